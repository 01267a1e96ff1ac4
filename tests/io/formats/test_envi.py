import gzip
import shutil

import numpy as np
import pytest
from support import ENVI_TYPES, gdal_read, listed, write_envi

from napari_kerneldetect import core, io

CUBE = np.arange(4 * 5 * 3, dtype="<i2").reshape(4, 5, 3)
REAL = ["corn-kernel.raw", "headwall-dark", "aviris-ng-radiance-a", "aviris-ng-radiance-b"]
REAL += ["emit-reflectance", "misi-16band.img", "classification-map.img", "tiny-wl-fwhm.bsq"]
REAL += ["tiny-wl-implicit_um.bsq", "resonon-mean.spec"]


@pytest.mark.parametrize("name", REAL)
def test_real_files_equal_gdal(data, name):
    values, transform, crs, _ = gdal_read(data / "formats/envi" / name)
    cube = io.read_cube(data / "formats/envi" / name)
    np.testing.assert_array_equal(cube.data, values)
    np.testing.assert_array_equal(io.read_cube(cube.files[0]).data, values)
    assert isinstance(cube.data, np.memmap)
    if not transform.is_identity:
        np.testing.assert_allclose(cube.georeference.transform, transform[:6])
        assert crs == cube.georeference.crs or crs.to_epsg() is None


def test_real_headers_agree_with_spectral_python(data, tmp_path):
    from spectral.io.envi import read_envi_header

    for header in (data / "formats/envi-headers-only").glob("[ar]*.hdr"):
        fields = read_envi_header(header)
        with open(tmp_path / header.stem, "wb") as file:
            file.truncate(
                np.prod([int(fields[name]) for name in ("lines", "samples", "bands")]) * 4
            )
        cube = io.read_cube(shutil.copy(header, tmp_path))
        centres = np.array(fields["wavelength"], float)
        np.testing.assert_allclose(cube.wavelengths, centres * (1000 if centres[0] < 10 else 1))
        assert cube.good_bands.tolist() == [
            float(b) > 0 for b in fields.get("bbl", [1] * len(centres))
        ]


@pytest.mark.parametrize("interleave", ["bsq", "bil", "bip"])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("kind", ENVI_TYPES)
def test_every_layout(tmp_path, interleave, order, kind):
    header = write_envi(tmp_path / "a.img", CUBE.astype(order + kind), interleave, offset=7)
    np.testing.assert_array_equal(io.read_cube(header).data, CUBE)
    np.testing.assert_array_equal(io.read_cube(header, as_dask=True).data.compute(), CUBE)


@pytest.mark.parametrize(
    ("values", "header"),
    [
        ("a", "a.hdr"),
        ("a.bip", "a.bip.hdr"),
        ("A.IMG", "A.HDR"),
        ("a.dat", "A.Hdr"),
        ("a.b.c", "a.b.hdr"),
        ("é [1].raw", "é [1].hdr"),
    ],
)
def test_either_file_of_the_pair_opens(tmp_path, values, header):
    write_envi(tmp_path / values, CUBE).rename(tmp_path / header)
    for name in (values, header):
        np.testing.assert_array_equal(io.read_cube(str(tmp_path / name)).data, CUBE)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "latin-1", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_untidy_headers(tmp_path, encoding, newline):
    header = write_envi(tmp_path / "a.img", CUBE, "bil")
    text = """ENVI
        ; samples = 99
        description = {made by a tool,
          bands = 7}
        SAMPLES=5
        Lines   = 4
        bands = 3
        sensor type =
        Data Type = 2
        interleave = Bil
        wavelength units = µm
        Wavelength = {
          0.45, 0.55,
          0.65 }
        fwhm = {0.01,0.01,0.02}
        bbl = {1.0, 0.0, 1.0}
        default bands = {3, 2, 1}
    """
    header.write_bytes(text.replace("\n", newline).encode(encoding))
    cube = io.read_cube(header)
    np.testing.assert_array_equal(cube.data, CUBE)
    assert (cube.wavelengths.tolist(), cube.widths.tolist()) == ([450, 550, 650], [10, 10, 20])
    assert (cube.good_bands.tolist(), cube.default_bands) == ([True, False, True], (2, 1, 0))


@pytest.mark.parametrize(
    ("unit", "values"),
    [
        ("Nanometers", [500, 1000, 2000]),
        ("Unknown", [0.5, 1, 2]),
        ("", [0.5, 1, 2]),
        ("Nanometers", [0.5, 1, 2]),
        ("Millimeters", [5e-4, 1e-3, 2e-3]),
        ("Angstroms", [5e3, 1e4, 2e4]),
        ("Wavenumber", [2e4, 1e4, 5e3]),
    ],
)
def test_wavelength_units(tmp_path, unit, values):
    header = write_envi(
        tmp_path / "a", CUBE, extra=f"wavelength units = {unit}\n" + listed("wavelength", values)
    )
    np.testing.assert_allclose(io.read_cube(header).wavelengths, [500, 1000, 2000])


@pytest.mark.parametrize(
    ("extra", "expected"),
    [
        ("reflectance scale factor = 100", CUBE[1, 1] / 100),
        (
            "data gain values = {1, 2, 3}\ndata offset values = {5, 5, 0}",
            CUBE[1, 1] * [1, 2, 3] + [5, 5, 0],
        ),
    ],
)
def test_scale_and_no_data_are_both_honoured(tmp_path, extra, expected):
    cube = io.read_cube(write_envi(tmp_path / "a", CUBE, extra=f"data ignore value = 4\n{extra}"))
    np.testing.assert_allclose(core.extract_spectra(cube, CUBE[..., 0] == 18).values[0], expected)
    assert np.argwhere(np.isnan(core.detect(cube, "rx"))).tolist() == [[0, 1]]


@pytest.mark.parametrize("name", ["a.img", "a.img.gz"])
def test_gzip(tmp_path, name):
    header = write_envi(tmp_path / "a.img", CUBE, extra="file compression = 1", offset=3)
    packed = gzip.compress((tmp_path / "a.img").read_bytes())
    (tmp_path / "a.img").unlink()
    (tmp_path / name).write_bytes(packed)
    for path in (header, tmp_path / name):
        np.testing.assert_array_equal(io.read_cube(path).data, CUBE)


@pytest.mark.parametrize(
    "place",
    [
        "UTM, 1, 1, 500000, 4000000, 2, 2, 11, North, WGS-84, units=Meters, rotation=37.5",
        "UTM, 2.5, 3, 500000, 4000000, 2, 3, 33, South, WGS-84, rotation=-75",
        "Geographic Lat/Lon, 1.5, 1.5, -117, 34, 0.001, 0.002, WGS-84",
        "Geographic Lat/Lon, 1, 1, 36000, 180000, 1, 1, WGS-84, units=Seconds",
        "UTM, 1, 1, 500000, 4000000, 2, 2, 59, North, North America 1983",
        "UTM, 1, 1, 440720, 3751320, 60, 60, 11, North, North America 1927",
        "Albers Conical Equal Area, 1, 1, -936408, 2423902, 28.5, 28.5, North America 1983}\n"
        "projection info = {9, 6378137, 6356752.3, 23, -96, 0, 0, 29.5, 45.5, "
        "North America 1983, Albers",
    ],
)
def test_map_info_agrees_with_gdal(tmp_path, place):
    found = io.read_cube(
        write_envi(tmp_path / "a.img", CUBE, extra=f"map info = {{{place}}}")
    ).georeference
    _, transform, crs, _ = gdal_read(tmp_path / "a.img")
    np.testing.assert_allclose(found.transform, transform[:6])
    assert crs == found.crs or f"EPSG:{crs.to_epsg()}" == found.crs


@pytest.mark.parametrize(
    ("zone", "northing", "latitude", "doubtful"),
    [
        ("11, S", 3_762_000, 34, True),
        ("19, S", 4_128_000, -53, True),
        ("34, S", 6_238_000, -34, False),
        ("34, H", 6_238_000, -34, False),
        ("33, U", 5_539_000, 50, False),
    ],
)
def test_a_zones_letter_gives_the_hemisphere(tmp_path, zone, northing, latitude, doubtful):
    from rasterio.warp import transform

    place = f"map info = {{UTM, 1, 1, 500000, {northing}, 2, 2, {zone}, WGS-84}}"
    cube = io.read_cube(write_envi(tmp_path / "a.img", CUBE, extra=place))
    assert round(transform(cube.georeference.crs, 4326, [500_000], [northing])[1][0]) == latitude
    assert any("latitude band" in note for note in cube.notes) == doubtful


def test_a_classification_opens_as_a_map(data):
    contents = io.read(data / "formats/envi/classification-map.hdr")
    expected = gdal_read(data / "formats/envi/classification-map.img")[0][..., 0]
    np.testing.assert_array_equal(contents.maps["classification-map"], expected)
    assert contents.classes[0][0] == "Unclassified"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("lines = 4", "lines = 5", r"a.img: it holds 120 bytes where its header implies 150; copy"),
        ("lines = 4", "lines = 9000000", "implies 270000000"),
        ("lines = 4", "lines = 1e18", "outside the limits"),
        ("lines = 4", "lines = -4", "'lines' is -4"),
        ("bands = 3", "", "'bands' is missing"),
        ("type = 2", "type = 6", "complex"),
        ("= bsq", "= zigzag", "write bsq, bil or bip"),
        ("= bsq", "= bsq\nbbl = {1, 0}", "2 usable values for 3 bands"),
        ("= bsq", "= bsq\nwavelength = {1, 2", "never closed"),
    ],
)
def test_faulty_headers(tmp_path, old, new, message):
    header = write_envi(tmp_path / "a.img", CUBE)
    header.write_text(header.read_text().replace(old, new))
    with pytest.raises(ValueError, match=message):
        io.read_cube(header)


def test_foreign_and_lonely_headers(data):
    with pytest.raises(
        ValueError, match=r"esri-not-envi.hdr: it is an ESRI header.*gdal_translate"
    ):
        io.read_cube(data / "formats/envi-headers-only/esri-not-envi.hdr")
    with pytest.raises(OSError, match=r"enmap-berlin.hdr: its data file is missing"):
        io.read_cube(data / "formats/envi-headers-only/enmap-berlin.hdr")


@pytest.mark.parametrize("description", ["{a {b} c\nsamples = 3\n}", "{a { stray}", "{a\n} }"])
def test_braces_in_a_description(tmp_path, description):
    extra = f"description = {description}\ndata ignore value = 7\n" + listed("bbl", [1, 0, 1])
    cube = io.read_cube(write_envi(tmp_path / "a.img", CUBE, extra=extra))
    assert (cube.shape, cube.nodata, cube.good_bands.tolist()) == (CUBE.shape, 7, [1, 0, 1])


def test_gains_of_one_do_not_hide_reflectance_gains(tmp_path):
    extra = listed("data gain values", [1] * 3) + listed("data reflectance gain values", [0.5] * 3)
    assert io.read_cube(write_envi(tmp_path / "a.img", CUBE, extra=extra)).scale == 0.5
