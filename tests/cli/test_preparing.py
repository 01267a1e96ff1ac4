import os
import subprocess
import sys

import numpy as np
import pytest
from support import assert_same, landscape, listed, write_envi

from napari_kerneldetect import cli, core, io

CLEAN, MATERIAL = landscape()
BAD = CLEAN.copy()
BAD[:, 7, 12], BAD[20, 30, 5], BAD[:6] = 0, 2, 0
CENTRES = np.linspace(400, 900, 48)
INSIDE = np.tri(70, 80, 20, dtype=bool)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, cube in {"bad": BAD, "clean": CLEAN}.items():
        write_envi(tmp_path / f"{name}.img", cube, extra=listed("wavelength", CENTRES))
    np.save("inside.npy", INSIDE)

    def call(line, code=0):
        assert cli.main(line.split()) == code, capsys.readouterr().err
        return "".join(capsys.readouterr())

    return call


def values(path):
    return np.squeeze(io.read_cube(path).data[:])


def test_check_prints_the_findings_and_saves_the_cube(run):
    checked = core.screen(BAD)
    text = run("check bad.hdr clean.hdr")
    assert len(checked.findings) == 3
    assert all(str(finding) in text for finding in checked.findings)
    assert text.endswith("No damage was found.\n")
    run("check bad.hdr -o mended.tif")
    assert_same(values("mended.tif"), checked.cube.data, 1e-6)
    assert "left as it is" in run("check bad.hdr --no-repair spikes -o mended.hdr")
    assert values("mended.hdr")[20, 30, 5] == 2
    assert "is an input" in run("check bad.hdr -o bad.img", 1)


def test_detect_warns_or_repairs_and_its_recipe_remembers(run):
    assert "--repair" in run("detect bad.hdr -o a.tif")
    assert "predicted from" in run("detect bad.hdr --repair --save-recipe a.json -o a.tif")
    assert_same(values("a.tif"), core.detect(core.screen(BAD).cube, "krx"))
    run("detect bad.hdr --recipe a.json -o b.tif")
    np.testing.assert_array_equal(values("b.tif"), values("a.tif"))
    run("detect bad.hdr --recipe a.json --no-repair all --nodata off -o b.tif")
    assert np.isfinite(values("b.tif")).all()


@pytest.mark.parametrize(("flag", "region"), [("--region", INSIDE), ("--outside", ~INSIDE)])
def test_regions(run, flag, region):
    run(f"detect clean.hdr {flag} inside.npy -o a.tif")
    np.testing.assert_array_equal(values("a.tif"), core.detect(CLEAN, "krx", region=region))
    np.save(
        "train.npy",
        np.eye(70, 80, 25, dtype=int)
        + np.eye(70, 80, dtype=int) * 2
        + np.eye(70, 80, 40, dtype=int) * 2
        + np.eye(70, 80, -9, dtype=int),
    )
    run(f"classify bad.hdr --repair --method lda --training train.npy {flag} inside.npy -o c.tif")
    np.testing.assert_array_equal(io.read_labels("c.tif")[6:] > 0, region[6:])


def test_calibration_and_stated_units(run, tmp_path):
    gain = np.linspace(1000, 3000, 48, dtype="f4")
    true, masks = CLEAN.copy(), np.zeros((2, 70, 80), bool)
    masks[0, :3, :3] = masks[1, 9:12, :3] = True
    true[masks[0]], true[masks[1]] = 0.9, 0.1
    for name, cube in {
        "raw": true * gain + 50,
        "w": np.tile(gain + 50, (3, 80, 1)),
        "d": np.full((2, 80, 48), 50.0),
    }.items():
        write_envi(tmp_path / f"{name}.img", cube, extra=listed("wavelength", CENTRES))
    np.save("light.npy", masks[0])
    np.save("grey.npy", masks[1])
    for flags in (
        "--white w.hdr --dark d.hdr",
        "--white light.npy --white-reflectance 0.9 --dark d.hdr",
        "--panel light.npy 0.9 --panel grey.npy 0.1",
    ):
        run(f"check raw.hdr {flags} --no-repair all -o out.hdr")
        assert_same(values("out.hdr"), true)
    np.savetxt("t.csv", np.c_[CENTRES / 1000, MATERIAL * 50], delimiter=",")
    stated = "--scale 2 --target-unit um --target-scale 100"
    text = run(f"detect clean.hdr -d smf --target t.csv {stated} -o a.tif")
    assert "note" not in text
    assert_same(values("a.tif"), core.detect(CLEAN, "smf", target=MATERIAL))


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap is Linux's")
def test_a_cube_larger_than_the_heap_is_repaired_and_searched(tmp_path):
    part = landscape(100, 1000, 100)[0]
    part[:, 7, 12] = 0
    header = write_envi(tmp_path / "big.img", part, "bip")
    header.write_text(header.read_text().replace("lines = 100", "lines = 2400"))
    with open(tmp_path / "big.img", "ab") as file:
        for at in range(1, 24):
            file.write((part * np.float32(1 + at / 1000)).tobytes())
    code = (
        "import resource, sys; resource.setrlimit(resource.RLIMIT_DATA, (900 << 20,) * 2)\n"
        "from napari_kerneldetect.cli import main; sys.exit(main())"
    )
    line = [sys.executable, "-c", code, "check", "big.hdr", "--threads", "2", "-o", "out.hdr"]
    subprocess.run(line, cwd=tmp_path, env=os.environ | {"OPENBLAS_NUM_THREADS": "2"}, check=True)
    assert io.read_cube(tmp_path / "out.hdr").data[2300:, 7, 12].min() > 0.1
    io.write_spectra(tmp_path / "l.csv", core.Spectra(part[[5, 50], 5] ** 2, names=["a", "b"]))
    line[3:] = (
        "find",
        "out.hdr",
        "--threads",
        "2",
        "--target",
        "l.csv",
        "--no-repair",
        "all",
        "-o",
        ".",
    )
    subprocess.run(line, cwd=tmp_path, env=os.environ | {"OPENBLAS_NUM_THREADS": "2"}, check=True)
    assert io.read_cube(tmp_path / "out-scores.tif").shape == (2400, 1000, 2)
    for name in ("big.img", "out.img"):
        (tmp_path / name).unlink()
