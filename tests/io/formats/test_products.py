"""Satellites' products, netCDF and MATLAB, against GDAL, netCDF4 and the stored numbers."""

import json
import shutil

import h5py
import netCDF4
import numpy as np
import pytest
import rasterio
import rasterio.shutil
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat, savemat
from scipy.ndimage import gaussian_filter
from support import gdal_read

from napari_kerneldetect import core, io


@pytest.fixture
def built(data):
    return data / "formats/built"


def test_enmap_and_wyvern(built, tmp_path):
    cube = io.read_cube(built / "ENMAP01-L2A-SPECTRAL_IMAGE.TIF")
    assert cube.wavelengths.tolist() == [420, 425, 430]
    assert_allclose(cube.scale, 1e-4)
    assert cube.widths is not None
    assert cube.files[1].endswith("METADATA.XML")
    alone = shutil.copy(built / "ENMAP01-L2A-SPECTRAL_IMAGE.TIF", tmp_path)
    assert "METADATA.XML is not beside" in io.read_cube(alone).notes[0]
    assert io.read_cube(built / "wyvern.tif").wavelengths.tolist() == [503, 510, 519]


def test_tanager_neon_and_pace(built):
    place = io.read_cube(built / "tanager_ortho.h5").georeference
    assert place == core.Georeference((30, 0, 300000, 0, -30, 4000000), "EPSG:32611")
    with h5py.File(built / "neon_radiance.h5") as file:
        parts = [file[f"SERC/Radiance/Radiance{name}Part"][:] for name in ("Integer", "Decimal")]
    cube = io.read_cube(built / "neon_radiance.h5")
    assert_allclose(cube.data[:] * cube.scale, parts[0] + parts[1] / 50000, rtol=1e-6)
    with h5py.File(built / "pace_l1b.nc") as file:
        names = ("blue", "red", "SWIR")
        bands = np.concatenate([file[f"observation_data/rhot_{name}"] for name in names])
        centres = np.concatenate([file[f"sensor_band_parameters/{n}_wavelength"] for n in names])
    cube, order = io.read_cube(built / "pace_l1b.nc"), np.argsort(centres, kind="stable")
    assert_allclose(cube.wavelengths, centres[order])
    assert_array_equal(cube.data[:], np.moveaxis(bands[order], 0, 2))


@pytest.mark.parametrize("kind", ["NC", "NC4"])
def test_netcdf_as_gdal_writes_it(built, tmp_path, kind):
    for name in ("scene", "truth"):
        rasterio.shutil.copy(built / f"{name}.tif", tmp_path / f"{name}.nc", "netCDF", FORMAT=kind)
    cube, tiff = io.read_cube(tmp_path / "scene.nc"), io.read_cube(built / "scene.tif")
    assert_array_equal(cube.data[:], tiff.data[:])
    assert_array_equal(cube.data[3:11, 2:9, 4], tiff.data[3:11, 2:9, 4])
    assert cube.georeference.transform == tiff.georeference.transform
    assert_array_equal(io.read_labels(tmp_path / "truth.nc"), io.read_labels(built / "truth.tif"))


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize(
    "stated",
    [{"missing_value": [-1, 7]}, {"valid_range": [2, 8]}, {"valid_min": 3}, {"valid_max": 4}],
)
@pytest.mark.parametrize(("dtype", "fill"), [("i2", 0), ("i2", None), ("f4", None)])
def test_what_is_missing_is_what_netcdf4_masks(tmp_path, rng, form, stated, dtype, fill):
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format=form) as file:
        for name, size in (("band", 4), ("y", 6), ("x", 7)):
            file.createDimension(name, size)
        file.createVariable("band", "f8", ("band",))[:] = [450, 550, 650, 850]
        image = file.createVariable("r", dtype, ("band", "y", "x"), fill_value=fill)
        image[:] = rng.integers(-1, 10, (4, 6, 7))
        image.setncatts({name: np.array(value, dtype) for name, value in stated.items()})
        expected = np.moveaxis(image[:].mask, 0, 2)
    cube = io.read_cube(tmp_path / "a.nc")
    assert_array_equal((cube.data[:] == cube.nodata) | np.isnan(cube.data[:]), expected)
    assert cube.wavelengths.tolist() == [450, 550, 650, 850]


def test_a_time_series_and_a_mask_stored_northwards(data, tmp_path):
    cube = io.read_cube(data / "formats/products/time-series.nc")
    assert (cube.shape, cube.wavelengths) == ((61, 101, 333), None)
    x, y = (
        cube.georeference.to_map(np.arange(61), np.zeros(61))[1],
        cube.georeference.to_map(0, np.arange(101))[0],
    )
    mask = np.zeros((61, 101), "u1")
    mask[2:5, 3:9] = 1
    with netCDF4.Dataset(tmp_path / "mask.nc", "w") as file:
        for name, axis in (("time", [0]), ("y", x[::-1]), ("x", y)):
            file.createDimension(name, len(axis))
            file.createVariable(name, "f8", (name,))[:] = axis
        stored = np.where(np.arange(101) > 90, 255, mask)[None, ::-1]
        file.createVariable("m", "u1", ("time", "y", "x"), fill_value=255)[:] = stored
    with pytest.warns(UserWarning, match="aligned|share"):
        assert_array_equal(io.read_labels(tmp_path / "mask.nc", like=cube), mask)


@pytest.mark.filterwarnings("ignore:.*aligned")
def test_emit_results_are_placed_through_the_lookup_table(data, tmp_path):
    cube = io.read_cube(path := data / "formats/products/emit-obs.nc")
    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        row, col, lat, lon = (file[f"location/{n}"][:] for n in ("glt_y", "glt_x", "lat", "lon"))
        grid = rasterio.Affine.from_gdal(*file.geotransform)
    scores = np.arange(40000, dtype="f4").reshape(200, 200)
    expected = np.where(row > 0, scores[row - 1, col - 1], np.nan)
    io.write_image(tmp_path / "a.tif", scores, like=cube)
    io.write_cube(
        tmp_path / "b.hdr", core.Cube(scores[..., None] + [0, 1], georeference=cube.georeference)
    )
    for name in ("a.tif", "b.img"):
        with rasterio.open(tmp_path / name) as file:
            assert_array_equal(file.read(1), expected)
            assert file.transform.almost_equals(grid, 1e-9)
    x, y = cube.georeference.to_map(*np.mgrid[:200, :200])
    assert np.percentile(np.hypot(x - lon, y - lat), 99) < 1.5 * grid.a
    mask = np.zeros((200, 200), bool)
    mask[50:60, 120:135] = True
    fitted = core.Georeference(cube.georeference.transform, cube.georeference.crs)
    objects = core.find_objects(mask * 5.0, 1, georeference=fitted)
    io.write_detections(tmp_path / "o.geojson", objects, like=cube, outlines=True)
    ring = np.array(
        json.loads((tmp_path / "o.geojson").read_text())["features"][0]["geometry"]["coordinates"][
            0
        ]
    )
    assert_allclose(ring.mean(axis=0), [lon[mask].mean(), lat[mask].mean()], atol=2 * grid.a)
    io.write_image(tmp_path / "m.tif", mask, like=cube)
    assert gdal_read(tmp_path / "m.tif")[0].size == row.size
    for name in ("m.tif", "o.geojson"):
        assert (io.read_mask(tmp_path / name, like=cube) != mask).sum() <= 4
    flags = data / "formats/products/emit-mask.nc"
    assert_array_equal(io.read_mask(flags, like=cube), io.read_mask(flags))


@pytest.mark.parametrize(
    "size",
    [
        {"lines": 30, "cols": 40},
        {"n_lig": 30, "n_col": 40},
        {"Nr": 30, "Nc": 40, "L": 12, "p": 3},
        {"imgSize": [30, 40]},
        {"A": np.ones((30, 40, 3))},
    ],
)
def test_bands_by_pixels_with_the_size_under_any_name(tmp_path, rng, size):
    cube, centres = gaussian_filter(rng.random((30, 40, 12)), (2, 2, 0)), np.linspace(410, 990, 12)
    savemat(tmp_path / "a.mat", {"Y": cube.reshape(-1, 12, order="F").T, "Lambd": centres, **size})
    found = io.read_cube(tmp_path / "a.mat")
    assert_array_equal(found.data, cube)
    assert_allclose(found.wavelengths, centres)


def test_real_matlab_scenes_and_a_square_one_with_no_size(data, tmp_path):
    stored = loadmat(data / "scenes/jasper.mat")["Y"]
    expected = stored.T.reshape(100, 100, -1, order="F")
    assert_array_equal(io.read_cube(data / "scenes/jasper.mat").data, expected)
    savemat(tmp_path / "bare.mat", {"Y": stored})
    bare = io.read_cube(tmp_path / "bare.mat")
    assert_array_equal(bare.data, expected)
    assert "100 x 100" in bare.notes[0]
    contents = io.read(data / "formats/products/misspelt-wavelengths.mat")
    assert contents.cube.wavelengths[0] == pytest.approx(367.7, abs=0.1)
    assert "Trees" in contents.spectra.names


@pytest.mark.parametrize(
    ("name", "start", "said"),
    [
        ("a.hdf", b"\x0e\x03\x13\x01", "HDF4"),
        ("a.jp2", b"\0\0\0\x0cjP  ", "JPEG 2000"),
        ("a.img", b"EHFA_HEADER_TAG", "ERDAS"),
        ("a.mat", b"version https://git-lfs.github.com", "LFS pointer"),
        ("a.tif", b"<!DOCTYPE html>", "web page"),
        ("a.oib", b"\xd0\xcf\x11\xe0", "Olympus"),
        ("a.spc", b"\0K\x02", "Galactic"),
    ],
)
def test_a_refusal_names_the_real_format(tmp_path, name, start, said):
    (tmp_path / name).write_bytes(start + bytes(99))
    for read in (io.read_cube, io.read_spectra):
        with pytest.raises(ValueError, match=said):
            read(tmp_path / name)
