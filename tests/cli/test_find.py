import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyogrio.raw
import pytest
import rasterio
import rasterio.features
import rasterio.warp
import spectral
from support import assert_same, gdal_read, yard

from napari_kerneldetect import core, io
from napari_kerneldetect.cli import main


@pytest.fixture
def truth(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cube, library, truth = yard()
    io.write_cube("yard.tif", cube)
    io.write_spectra("library.sli", library)
    io.write_image("truth.tif", truth, like=cube, classes=["shed", "sheet"])
    return truth


def run(words):
    return main(words.split())


def table(path):
    with open(path, encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_the_files_of_a_search(truth, tmp_path):
    assert run("find yard.tif --target library.sli -o out --save-recipe r.json") == 0
    labels, transform, crs, _ = gdal_read("out/yard-labels.tif")
    np.testing.assert_array_equal(labels[..., 0], truth)
    classes = io.read("out/yard-labels.tif").classes
    with (
        rasterio.open("out/yard-labels.tif") as file,
        rasterio.open("out/yard-scores.tif") as scores,
    ):
        assert classes[2] == ("=tarp", file.colormap(1)[2][:3])
        assert scores.descriptions == ("roof", "=tarp", "absent")
    assert sorted(row["material"] for row in table("out/yard-objects.csv"))[:2] == ["'=tarp"] * 2
    features = json.loads((tmp_path / "out/yard-objects.geojson").read_text())["features"]
    shapes = [
        (
            rasterio.warp.transform_geom("EPSG:4326", crs, f["geometry"]),
            1 + (f["properties"]["material"] != "roof"),
        )
        for f in features
    ]
    np.testing.assert_array_equal(
        rasterio.features.rasterize(shapes, truth.shape, transform=transform), truth
    )

    assert run("find yard.tif --recipe r.json -o out --format envi --outlines gpkg") == 0
    image = spectral.open_image("out/yard-labels.hdr")
    assert image.metadata["class names"] == ["Unclassified", "roof", "=tarp", "absent"]
    np.testing.assert_array_equal(image.read_band(0), truth)
    facts, _, geometry, columns = pyogrio.raw.read("out/yard-objects.gpkg")
    assert (facts["crs"], len(geometry)) == ("EPSG:32633", 4)
    assert sorted(columns[list(facts["fields"]).index("area_m2")]) == [4, 36, 64, 64]
    assert not (tmp_path / "out/yard-objects.geojson").exists()


@pytest.mark.parametrize(
    ("flags", "names"),
    [
        ("--target truth.tif", {"shed", "sheet"}),
        ("--target library.sli --target-name roof --target-name abs", {"roof"}),
        ("--target library.sli --target-name absent --outlines gpkg", set()),
        ("--target library.sli --target-name absent", set()),
        ("--target library.sli --target-name roof -d ace --min-object 5", {"roof"}),
        ("", {"anomaly"}),
    ],
)
def test_choosing_the_materials(truth, flags, names):
    assert run(f"find yard.tif -o out {flags}") == 0
    assert {row["material"] for row in table("out/yard-objects.csv")} == names


def test_a_batch_goes_on_past_a_bad_file(truth, tmp_path, capsys):
    (tmp_path / "bad.tif").write_bytes(b"II*\0")
    assert run("find bad.tif yard.tif --target library.sli -o out") == 1
    assert "2 x roof" in capsys.readouterr().out


def test_a_gas(truth):
    cube = io.read_cube("yard.tif")
    gas = core.Spectra(
        -(np.cos(np.arange(48.0)) ** 2), wavelengths=cube.wavelengths, absorption=True
    )
    io.write_spectra("gas.csv", replace(gas, absorption=False))
    expected = core.detect(cube, core.Detector("auto", by_column=True), target=gas)
    flags = "yard.tif --target gas.csv --absorption --by-column"
    assert run(f"detect {flags} -o amounts.tif") == run(f"find {flags} --no-repair all -o out") == 0
    for path in ("amounts.tif", "out/yard-scores.tif"):
        assert_same(gdal_read(path)[0], expected)


def test_identify(truth):
    assert run("identify yard.tif --objects truth.tif --library library.sli --best 1 -o n.csv") == 0
    rows = table("n.csv")
    assert len(rows) == 4
    for row in rows:
        assert row["entry"] == ["roof", "'=tarp"][truth[int(row["row"]), int(row["col"])] - 1]


@pytest.mark.parametrize("name", ["mnf", "continuum", "mtmf", "unmix", "nnls"])
def test_transforms(truth, name):
    cube, library = io.read_cube("yard.tif"), io.read_spectra("library.sli")
    flags, expected = {
        "mnf": ("--count 3", lambda: core.mnf(cube, 3)),
        "continuum": ("", lambda: core.remove_continuum(cube)),
        "mtmf": (
            "--target library.sli --target-name roof",
            lambda: core.mtmf(cube, library.select(0)),
        ),
        "unmix": ("--count 4", lambda: core.unmix(cube, io.read_spectra("out-endmembers.csv"))),
        "nnls": ("--target library.sli", lambda: core.unmix(cube, library, sum_to_one=False)),
    }[name]
    assert run(f"transform {name} yard.tif -o out.tif {flags}") == 0
    assert_same(gdal_read("out.tif")[0], np.asarray(expected().data))


def test_geojson_is_valid_across_the_date_line(tmp_path):
    place = core.Georeference((1, 0, 178, 0, -1, 10), "EPSG:4326")
    found = core.find_objects([[5, 0, 0, 0, 4]], 1, georeference=place)
    for outlines in (False, True):
        io.write_detections(
            tmp_path / "o.geojson", found, columns={"n": [np.nan, 1]}, outlines=outlines
        )
        features = json.loads((tmp_path / "o.geojson").read_text(), parse_constant=pytest.fail)[
            "features"
        ]
        x = [np.reshape(f["geometry"]["coordinates"], (-1, 2))[:, 0] for f in features]
        assert [(own.min() + own.max()) / 2 for own in x] == [178.5, -177.5]


def test_ctrl_c_while_the_command_loads_leaves_no_traceback(monkeypatch, capsys):
    from napari_kerneldetect import _start

    def interrupted(*_):
        raise ImportError from KeyboardInterrupt()

    monkeypatch.setattr(_start, "import_module", interrupted)
    assert _start.command() == _start.demo() == 130
    assert capsys.readouterr().err == "kerneldetect: interrupted.\n" * 2


def test_the_objects_spectra_and_the_question(truth):
    assert run("find yard.tif --target library.sli --spectra --question rare -o out") == 0
    spectra, rows = io.read_spectra("out/yard-spectra.csv"), table("out/yard-objects.csv")
    at = [row["area"] for row in rows].index("9")
    np.testing.assert_allclose(
        spectra.values[at], gdal_read("yard.tif")[0][40:43, 20:23].mean((0, 1)), 1e-5
    )
    assert float(rows[at]["length"]) == pytest.approx(4 * (2 / 3) ** 0.5, 1e-4)
    assert io.read("out/yard-labels.tif").settings["question"] == "rare"
    assert run("find yard.tif --target library.sli --target-name absent --spectra -o out") == 0
    assert "roof" not in Path("out/yard-spectra.csv").read_text()


def test_a_search_that_was_saved_without_repairs_makes_none(truth):
    assert run("find yard.tif --no-repair all --save-recipe r.json -o first") == 0
    assert run("find yard.tif --recipe r.json -o again") == 0
    assert io.read("again/yard-labels.tif").settings["repairs"] == []
