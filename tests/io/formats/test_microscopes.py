"""Microscopes' files, against what their libraries read whole."""

import pickle
import shutil
import struct

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from napari_kerneldetect import core, io


def values(cube):
    return np.asarray(pickle.loads(pickle.dumps(cube.data))[:, :, :])


def test_a_zeiss_lambda_stack(data):
    cube = io.read_cube(path := data / "formats/microscopy/zeiss-lambda.lsm")
    assert_array_equal(values(cube), np.moveaxis(tifffile.imread(path), 0, 2))
    assert_allclose(cube.wavelengths[[0, -1]], [415, 691], atol=0.6)
    assert np.isfinite(core.detect(cube, "rx")).any()


def test_a_leica_file_by_the_names_of_its_images(data):
    import liffile

    path = data / "formats/microscopy/leica-sweep.lif"
    cube = io.read_cube(path)
    assert_allclose(cube.wavelengths, np.arange(550, 741, 10))
    assert_array_equal(values(cube), np.moveaxis(liffile.imread(path, 0), 0, 2))
    deep = io.read_cube(path, variable="x_y_z_t_lambdaEmi")
    assert_array_equal(values(deep), np.moveaxis(liffile.imread(path, 2)[0, :, 0], 0, 2))
    excited = io.read_cube(path, variable="x_y_lambdaExc")
    assert excited.wavelengths is None
    assert "excitation" in " ".join(excited.notes)
    with pytest.raises(ValueError, match="choose from x_y_lambdaEmi"):
        io.read_cube(path, variable="other")


def test_a_nikon_file(data):
    import nd2

    whole = nd2.imread(path := data / "formats/microscopy/nikon-two-channels.nd2")
    cube = io.read_cube(path)
    assert cube.wavelengths.tolist() == [525, 700]
    assert_array_equal(values(cube), np.moveaxis(whole[0, 0], 0, 2))
    assert_array_equal(cube.data[3:9, 5:20, 1], whole[0, 0, 1, 3:9, 5:20])
    depths = io.read_cube(path, band_axis=1)
    assert depths.wavelengths is None
    assert_array_equal(values(depths), np.moveaxis(whole[0, :, 0], 0, 2))


def test_a_czi_file_plain_and_as_zen_compresses_it(data, tmp_path):
    import czifile
    from imagecodecs import zstd_encode

    path = shutil.copyfile(data / "formats/microscopy/zeiss-two-channels.czi", tmp_path / "a.czi")
    # Only old releases of czifile keep the axes of length 1.
    expected = np.moveaxis(np.squeeze(czifile.imread(path))[0, :, 0], 0, 2)
    cube = io.read_cube(path)
    assert cube.wavelengths.tolist() == [568, 517]
    assert_array_equal(values(cube), expected)
    assert_array_equal(cube.data[30:90, 5:20, 1], expected[30:90, 5:20, 1])
    raw = bytearray(path.read_bytes())
    with czifile.CziFile(path) as file:
        for entry in file.subblock_directory:
            if not hasattr(entry, "data_segment"):
                # Since 2026, czifile unpacks Zstandard itself, and our own code for it is idle.
                return
            segment, place = entry.data_segment(), struct.pack("<qii", entry.file_position, 0, 0)
            split = np.frombuffer(segment.data(raw=True), "u1").reshape(-1, 2).T.tobytes()
            packed = b"\x03\x01\x01" + zstd_encode(split)
            raw[segment.data_offset : segment.data_offset + len(packed)] = packed
            struct.pack_into("<q", raw, entry.file_position + 40, len(packed))
            start = b"DV" + struct.pack("<i", 1)
            raw = raw.replace(start + place, start + place[:-4] + struct.pack("<i", 6))
    path.write_bytes(raw)
    assert_array_equal(values(io.read_cube(path)), expected)


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("axes", ["YXC", "CYX", "YCX", "XYC"])
@pytest.mark.parametrize("planar", [None, "contig", "separate"])
def test_stated_axes_hold(tmp_path, rng, axes, planar, compression):
    cube = rng.integers(0, 999, (12, 9, 7), "u2")
    stored = cube.transpose(["YXC".index(letter) for letter in axes])
    options = {"photometric": "minisblack", "planarconfig": planar, "compression": compression}
    tifffile.imwrite(tmp_path / "a.tif", stored, metadata={"axes": axes}, **options)
    assert_array_equal(values(io.read_cube(tmp_path / "a.tif")), cube)


def test_ome_images_by_name_and_modulo(tmp_path, rng, data):
    first, second = rng.integers(0, 99, (2, 5, 8, 9), "u2")
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        for name, image, start in (("overview", first, 400), ("cell", second, 500)):
            channels = {"EmissionWavelength": [*range(start, start + 50, 10)]}
            file.write(image, metadata={"axes": "CYX", "Name": name, "Channel": channels})
    cube = io.read_cube(tmp_path / "a.ome.tif", variable="cell")
    assert_array_equal(values(cube), np.moveaxis(second, 0, 2))
    assert cube.wavelengths[0] == 500
    assert io.read(tmp_path / "a.ome.tif").variables == ("overview", "cell")
    modulo = io.read_cube(data / "formats/built/modulo.ome.tif")
    assert_allclose(modulo.wavelengths, np.arange(420, 611, 10))


@pytest.mark.parametrize(
    ("label", "expected"),
    [
        ("z={i} um", None),
        ("{i} um", None),
        ("t={i} s", None),
        ("Ex {w} nm", None),
        ("{w}nm_900nm", None),
        ("405nm_{w}nm", [500, 520, 540]),
        ("z={i} um, {w} nm", [500, 520, 540]),
        ("{w}-{v} nm", [505, 525, 545]),
        ("Band_{w}", [500, 520, 540]),
        ("Band_00{i}", None),
    ],
)
def test_only_emission_is_a_wavelength(tmp_path, label, expected):
    labels = [label.format(i=i + 1, w=500 + 20 * i, v=510 + 20 * i) for i in range(3)]
    metadata = {"axes": "ZYX", "Labels": labels}
    tifffile.imwrite(tmp_path / "a.tif", np.ones((3, 8, 9), "u2"), imagej=True, metadata=metadata)
    found = io.read_cube(tmp_path / "a.tif").wavelengths
    assert (None if found is None else found.tolist()) == expected


@pytest.mark.parametrize(("suffix", "mode"), [("png", "I;16"), ("png", "RGB"), ("jpg", "L")])
def test_a_folder_of_pictures(tmp_path, suffix, mode):
    for at in (2, 10, 1):
        plane = np.full((8, 9), 20 * at, "u2" if mode == "I;16" else "u1")
        Image.fromarray(plane).convert(mode).save(tmp_path / f"toys_{at}.{suffix}")
    Image.new("RGB", (9, 8), "red").save(tmp_path / f"toys_RGB.{suffix}")
    cube = io.read_cube(tmp_path)
    assert values(cube)[4, 4].tolist() == [20, 40, 200]
    assert "toys_RGB" in cube.notes[0]


def test_a_folder_of_several_captures(scenes):
    cube = io.read_cube(scenes / "mucad", variable="hedge_0")
    names = ("blue", "green", "red", "eir", "nir", "lwir")
    expected = np.dstack([Image.open(scenes / f"mucad/hedge_0_{name}.png") for name in names])
    assert_array_equal(values(cube), expected)
