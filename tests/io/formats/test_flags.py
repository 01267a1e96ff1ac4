"""Quality flags by the providers' tables, bands on one grid, and a drone's captures."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from support import write_raster

from napari_kerneldetect import io
from napari_kerneldetect.io.schemas import has_digest

TILE = "s2/T33UUP_20240601T100000"
LOSSLESS = {"driver": "JP2OpenJPEG", "quality": 100, "reversible": True, "resolutions": 4}


@pytest.fixture(autouse=True)
def _inside(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("name", "mask", "flagged", "clear"),
    [
        (
            "LC08_L2SP_1_02_T1_QA_PIXEL",
            "clouds",
            [22280, 23888, 54596, 21826],
            [21824, 21952, 30048],
        ),
        ("LT05_L2SP_1_02_T1_QA_PIXEL", "clouds", [5896, 7440, 5442], [5440, 5504, 13664]),
        ("LC09_L1TP_1_02_T1_QA_RADSAT", "bad pixels", [1, 32, 64, 256, 2048], [0]),
        ("LC08_L2SP_1_02_T1_QA_RADSAT", "bad pixels", [1, 32, 2048], [0, 256]),
        ("LE07_L1TP_1_02_T1_QA_RADSAT", "bad pixels", [1, 16, 64, 512], [0, 32, 256]),
        ("LC08_L1TP_1_01_T1_BQA", "clouds", [2800, 2976, 6816], [2720, 2724, 3744]),
        ("LC08_L1TP_1_01_T1_BQA", "snow", [3744], [2720, 2800]),
        ("LT05_L1TP_1_01_T1_BQA", "bad pixels", [674, 676, 684], [672, 752]),
        ("LC81930232014196LGN00_BQA", "clouds", [53248, 28672], [20480, 20512, 23552]),
        ("LC08_L1TP_1_01_T1_pixel_qa", "clouds", [328, 480, 834], [322, 324, 336]),
        ("T33_SCL_20m", "clouds", [3, 8, 9, 10], [2, 4, 5, 6, 7, 11]),
    ],
)
def test_published_codes(name, mask, flagged, clear):
    path = write_raster(f"{name}.tif", np.array([flagged + clear], "u2"))
    assert io.read_mask(path, variable=mask)[0].tolist() == [1] * len(flagged) + [0] * len(clear)


def test_codes_that_are_not_decoded_are_not_taken_for_a_mask():
    with pytest.raises(ValueError, match="quality codes"):
        io.read_mask(write_raster("LC08_L2SP_1_02_T1_SR_QA_AEROSOL.tif", np.full((2, 2), 66, "u1")))


@pytest.mark.parametrize("later", [[], ["SpecTf-Cloud Probability", "SpecTf-Cloud Flag"]])
def test_emit_keeps_water(later):
    names = ["Cloud flag", "Cirrus flag", "Water flag", "Spacecraft Flag", "Dilated Cloud Flag"]
    names += ["AOD550", "H2O (g cm-2)", "Aggregate Flag", *later]
    mask = np.eye(len(names), dtype="f4")[None].repeat(3, 0)
    mask[..., 7] = mask[..., :5].any(axis=2)
    with h5py.File("mask.nc", "w") as file:
        file["mask"], file["mask"].dims[2].label = mask, "bands"
        file["sensor_band_parameters/mask_bands"] = np.array(names, h5py.string_dtype())
    assert np.flatnonzero(io.read_mask("mask.nc")[0]).tolist() == [0, 1, 3, 4, *[9] * bool(later)]


def test_sentinel_bands_are_true_means_with_no_data_of_their_own(rng):
    fine = rng.integers(1000, 9000, (240, 240)).astype("u2")
    fine[:3] = 0
    classes = np.full((120, 120), 4, "u1")
    classes[31, 31] = 9
    write_raster(f"{TILE}_B08.jp2", fine, 10, **LOSSLESS)
    write_raster(f"{TILE}_SCL.jp2", classes, 20, **LOSSLESS)
    for band, metres in (("B8A", 20), ("B09", 60)):
        write_raster(
            f"{TILE}_{band}.jp2", fine[:: metres // 10, :: metres // 10] + 1, metres, **LOSSLESS
        )
    for step in (2, 6):
        contents = io.read("s2", variable=f"{step}0m")
        cells = np.where(fine, fine, np.nan).reshape(-1, step, 240 // step, step)
        assert_allclose(np.asarray(contents.cube)[..., 0], cells.mean(axis=(1, 3)), atol=0.5)
        assert np.argwhere(contents.maps["clouds"]).tolist() == [[62 // step] * 2]
        assert "resampled" in " ".join(contents.cube.notes)
    repeated = (fine[::6, ::6] + 1).repeat(6, 0).repeat(6, 1)
    assert_array_equal(io.read_cube("s2", variable="10m").data[7:50, 11:, 2], repeated[7:50, 11:])


@pytest.mark.parametrize("kind", ["project-2 ", "record-1 "])
def test_an_old_digest_of_averaged_bands_holds_only_for_the_same_product(kind):
    for band, step in (("B08", 1), ("B8A", 2), ("B05", 2)):
        write_raster(f"{TILE}_{band}.tif", np.ones((12 // step,) * 2, "u2"), 10 * step)
    values, then = io.read_cube("s2", variable="20m").data, r"D:\old\A.SAFE\MTD_MSIL2A.xml"
    with pytest.warns(UserWarning, match="by its name alone"):
        assert has_digest(values, f"{kind}0", then, "new/A.SAFE")
    for now in ("new/B.SAFE/MTD_MSIL2A.xml", None):
        assert not has_digest(values, f"{kind}0", then, now)


def test_a_grid_in_degrees_is_named_in_degrees():
    for band, step in (("B04", 1), ("B8A", 2), ("B09", 6)):
        path = write_raster(f"{TILE}_{band}.tif", np.ones((12 // step,) * 2, "u2"))
        with rasterio.open(path, "r+") as file:
            file.crs, file.transform = (
                "EPSG:4326",
                rasterio.Affine(9e-5 * step, 0, 15, 0, -9e-5 * step, 50),
            )
    contents = io.read("s2")
    assert (contents.cube.shape, contents.variables[0]) == ((6, 6, 3), "0.00018deg")


def test_pace_widths():
    with h5py.File("pace.nc", "w") as file:
        for name, centres in (("blue", [400, 402.5]), ("SWIR", [1250, 940])):
            file[f"sensor_band_parameters/{name}_wavelength"] = centres
            file[f"observation_data/rhot_{name}"] = np.ones((2, 6, 7), "f4")
        file["sensor_band_parameters/SWIR_bandpass"] = [30, 45]
    assert io.read_cube("pace.nc").widths.tolist() == [5, 5, 45, 30]


@pytest.mark.parametrize("missing", [(0, 0), (1, 2), (2, 1)])
@pytest.mark.parametrize("identity", ["prefix", "untagged prefix", "decade", "tag", "none"])
def test_a_missing_file_mixes_no_captures(identity, missing):
    Path("flight").mkdir()
    for shot, band in set(np.ndindex(3, 3)) - {missing}:
        xmp = f"<d><C:CentralWavelength>{500 + 100 * band}</C:CentralWavelength>"
        xmp += f"<M:CaptureId>id{shot}</M:CaptureId>" * (identity == "tag")
        name = f"IMG_{shot:04}_{band + 1}" if "prefix" in identity else f"IMG_{3 * shot + band:04}"
        name = f"DJI_{shot + 1:03}{band + 1}" if identity == "decade" else name
        tags = {} if "untagged" in identity else {700: xmp.encode()}
        Image.fromarray(np.full((4, 5), 1000 + shot, "u2")).save(
            f"flight/{name}.tif", tiffinfo=tags
        )
    if identity == "none":
        with pytest.raises(ValueError, match="which belong together"):
            io.read("flight")
        return
    names = io.read("flight").variables
    assert len(names) == 3
    for shot, name in enumerate(names):
        cube = io.read_cube("flight", variable=name)
        assert cube.data[0, 0].tolist() == [1000 + shot] * (3 - (shot == missing[0]))
        assert ("lacks" in " ".join(cube.notes)) == (shot == missing[0])


@pytest.mark.parametrize("ending", ["MTL.txt", "MTL.json", "MTL.xml", "mtl.txt"])
def test_napari_offers_the_reader_for_a_landsat_scene(ending):
    from npe2 import PluginManager
    from npe2.io_utils import read

    scene = "LC08_L2SP_192023_20200601_20200824_02_T1"
    for band in (2, 3):
        write_raster(f"{scene}_SR_B{band}.TIF", np.ones((4, 5), "u2"))
    gains = (f"REFLECTANCE_{part}_BAND_{band} = 1" for part in ("MULT", "ADD") for band in (2, 3))
    Path(f"{scene}_{ending}").write_text("\n".join(gains))
    PluginManager.instance().discover()
    (layer,) = read([f"{scene}_{ending}"], stack=False, plugin_name="napari-kerneldetect")
    assert layer[0].shape == (2, 4, 5)
