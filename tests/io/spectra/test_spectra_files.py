import numpy as np
import pytest

from napari_kerneldetect import io

CENTRES = np.array([400.5, 410.5, 420.5, 430.5, 440.5])
VALUES = np.array([[0.11, 0.32, 0.23, 0.54, 0.45], [0.91, 0.62, 0.73, 0.44, 0.05]])


@pytest.mark.parametrize(
    ("name", "skip", "column", "unit", "scale"),
    [
        ("ecostress-soil.spectrum.txt", 21, 1, 1000, 100),
        ("ecostress-a.spectrum.txt", 21, 1, 1000, 100),
        ("ecostress-b.spectrum.txt", 21, 1, 1000, 100),
        ("red-felt-resampled.txt", 0, 1, 1000, 1),
        ("asd-export.txt", 1, 1, 1, 1),
        ("asd-muufl-green-cloth.txt", 0, 1, 1, 1),
        ("svc.sig", None, 3, 1, 100),
        ("spectral-evolution.sed", 27, -1, 1, None),
    ],
)
def test_real_text_files(data, name, skip, column, unit, scale):
    path = data / "formats/spectra" / name
    lines = path.read_text("latin-1").replace(";", " ").replace(",", " ").splitlines()
    skip = [line.strip() for line in lines].index("data=") + 1 if skip is None else skip
    table = np.loadtxt(lines[skip:])
    table = table[::-1] if table[0, 0] > table[-1, 0] else table
    spectra = io.read_spectra(path)
    np.testing.assert_allclose(spectra.wavelengths, table[:, 0] * unit)
    np.testing.assert_allclose(
        spectra.values[0], table[:, column] / (scale or (100 if "%" in lines[skip - 1] else 1))
    )


def test_a_real_library_in_rows(data):
    path = data / "formats/spectra/emit-endmembers.csv"
    cells = np.loadtxt(path, str, delimiter=",", encoding="utf-8-sig")
    spectra = io.read_spectra(path)
    assert list(spectra.names) == cells[1:, 0].tolist()
    np.testing.assert_allclose(spectra.values, cells[1:, 1:].astype(float))


@pytest.mark.parametrize("name", ["berlin-urban", "small"])
def test_envi_libraries_equal_spectral_python(data, name):
    from spectral.io import envi

    expected = envi.open(data / f"formats/envi-libraries/{name}.hdr")
    spectra = io.read_spectra(data / f"formats/envi-libraries/{name}.sli")
    assert list(spectra.names) == expected.names
    np.testing.assert_allclose(
        spectra.values * float(expected.metadata.get("reflectance scale factor", 1)),
        expected.spectra,
    )
    np.testing.assert_allclose(spectra.wavelengths, np.multiply(expected.bands.centers, 1000))


def test_usgs_finds_its_wavelengths_and_leaves_out_gaps(tmp_path):
    (tmp_path / "ChapterM").mkdir()
    axis = " splib07a Record=1: Wavelengths ASD 0.35-2.5 microns\n 4.0e-001\n 5.0e-001\n 6.0e-001\n"
    (tmp_path / "splib07a_Wavelengths_ASD.txt").write_text(axis)
    path = tmp_path / "ChapterM/calcite.txt"
    path.write_text(" splib07a Record=9: Calcite WS272 ASDNGa AREF\n-1.2300000e+034\n 0.5\n 0.75\n")
    spectra = io.read_spectra(path)
    assert (spectra.names, spectra.wavelengths.tolist()) == (("Calcite WS272",), [400, 500, 600])
    np.testing.assert_array_equal(spectra.values, [[np.nan, 0.5, 0.75]])


def test_the_real_usgs_layout(data):
    folder = data / "formats/spectra"
    spectra = io.read_spectra(folder / "usgs-layout-values.txt")
    np.testing.assert_allclose(
        spectra.wavelengths, np.loadtxt(folder / "usgs-layout-wavelengths.txt", skiprows=1) * 1000
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    ("separator", "decimal"),
    [(",", "."), (";", ","), ("\t", "."), ("\t", ","), ("  ", "."), (" ", ",")],
)
@pytest.mark.parametrize("in_rows", [False, True])
@pytest.mark.parametrize("step", [1, -1])
def test_tables_as_people_save_them(tmp_path, encoding, separator, decimal, in_rows, step):
    cells = np.column_stack(
        [["Wavelength", "grès", "moss"], np.vstack([CENTRES, VALUES])[:, ::step]]
    )
    lines = [separator.join(row).replace(".", decimal) for row in (cells if in_rows else cells.T)]
    text = "\r\n".join(["Field day 3, site 12", "", *lines[:2], "", *lines[2:], "", ""])
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    spectra = io.read_spectra(tmp_path / "a.csv")
    assert spectra.names == ("grès", "moss")
    np.testing.assert_array_equal(spectra.values, VALUES)
    np.testing.assert_array_equal(spectra.wavelengths, CENTRES)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("just words\n", "no table"),
        ("400,1\n410,2\n420,oops\n430,4\n440,5\n", "Line 3|line 3"),
    ],
)
def test_faulty_tables(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ValueError, match=f"a.csv: .*({message})"):
        io.read_spectra(tmp_path / "a.csv")


def read_cells(tmp_path, *rows, separator=","):
    text = "\n".join(separator.join(map(str, row)) for row in rows)
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    return io.read_spectra(tmp_path / "a.csv")


def down(*columns):
    return zip(*columns, strict=False)


A, B = VALUES
LAYOUTS = {
    "numbered rows": ([["id", *CENTRES], [1, *A], [2, *B]], "12"),
    "rows from R": ([['""', *(f"X{c}" for c in CENTRES)], [1, *A], [2, *B]], "12"),
    "rows with places": ([["name", "x", *CENTRES], ["a", 5001, *A], ["b", 5008, *B]], "ab"),
    "rows ending in a name": ([[*CENTRES, "class"], [*A, "a"], [*B, "b"]], "ab"),
    "rows ending in a number": ([[*(f"{c} nm" for c in CENTRES), "id"], [*A, 1], [*B, 2]], "12"),
    "numbered columns": ([["wavelength", 701, 702], *down(CENTRES, A, B)], ["701", "702"]),
    "wavelengths last": ([["a", "b", "wavelength"], *down(A, B, CENTRES)], "ab"),
    "counters": ([["", "band", "wl", *"ab"], *down(range(5), range(7, 12), CENTRES, A, B)], "ab"),
    "a line of units": ([["centre", *"ab"], ["nm", "-", "(1)"], *down(CENTRES, A, B)], "ab"),
    "remarks": ([["wl", *"ab", "flag"], *down(CENTRES, A, B, ["ok", "", "wet", "ok", "ok"])], "ab"),
    "an empty column": ([["wl", *"abc"], *down(CENTRES, A, B, [""] * 5)], "ab"),
    "minerals": (
        [["x", "Microcline", "Wavellite"], *down(CENTRES, A, B)],
        ["Microcline", "Wavellite"],
    ),
    "long": ([["name", "wl", "r"], *down("a" * 5, CENTRES, A), *down("b" * 5, CENTRES, B)], "ab"),
    "long and shuffled": (
        [["name", "wl", "r"], *sorted([*down("a" * 5, CENTRES, A), *down("b" * 5, CENTRES, B)],
                                      key=lambda row: row[2] % 0.1)],
        "ab",
    ),
}  # fmt: skip


@pytest.mark.parametrize("layout", LAYOUTS)
def test_other_columns_are_not_taken_for_spectra(tmp_path, layout):
    rows, names = LAYOUTS[layout]
    spectra = read_cells(tmp_path, *rows)
    assert dict(zip(spectra.names, spectra.values.tolist(), strict=True)) == dict(
        zip(names, VALUES.tolist(), strict=True)
    )
    np.testing.assert_array_equal(spectra.wavelengths, CENTRES)


@pytest.mark.parametrize("spelt", ["1,100.5|0.3", "1.100,5|0,3", "1 100,5|0,3", "1'100.5|0.3"])
def test_separators_between_thousands(tmp_path, spelt):
    rows = [["900.5", "0.1"], ["950.5", "0.2"]]
    rows = [[cell.replace(".", spelt[-2]) for cell in row] for row in rows]
    spectra = read_cells(tmp_path, *rows, spelt.split("|"), separator="\t")
    assert spectra.wavelengths.tolist() == [900.5, 950.5, 1100.5]
    assert spectra.values.tolist() == [[0.1, 0.2, 0.3]]


def test_three_decimals_after_a_comma_are_not_thousands(tmp_path):
    spectra = read_cells(tmp_path, ["400,500", "12,250"], ["410,500", "13,250"], separator=";")
    assert spectra.values.tolist() == [[12.25, 13.25]]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([["wl", "a"], *down([800, 900, 990, "1.000", "1.100"], A)], "start again"),
        ([["wl", "a"], *down(CENTRES, A), *down(CENTRES[:3], B)], "start again"),
        ([["wl", *"ab"], *down(["oops", *CENTRES[1:]], A, B)], "'oops' where a number"),
        ([["wl", *"ab"], *down(["", *CENTRES[1:]], A, B)], "no wavelength"),
        ([*down([970, 980, 990], A), *down([1] * 5, range(100, 150, 10), B)], "between thousands"),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, rows, message):
    with pytest.raises(ValueError, match=message):
        read_cells(tmp_path, *rows)


@pytest.mark.parametrize("ours", [False, True])
@pytest.mark.parametrize("cell", ["#DIV/0!", "#N/A", "#REF!", "NaN", "inf"])
@pytest.mark.parametrize("at", [0, 2, 4])
def test_a_spoilt_wavelength_is_refused_and_its_band_not_dropped(tmp_path, ours, cell, at):
    rows = down([*CENTRES[:at], cell, *CENTRES[at + 1 :]], A, B)
    version = [["# kerneldetect_format_version: 1"]] * ours
    with pytest.raises(ValueError, match="no wavelength"):
        read_cells(tmp_path, *version, ["wavelength (nm)", *"ab"], *rows)


def test_a_spectrum_whose_name_is_a_spreadsheet_error_is_kept(tmp_path):
    rows = ["name", *CENTRES], ["a", *A], ["#N/A", *B], ["# a remark", *A], ["c", *A]
    assert read_cells(tmp_path, *rows).values.tolist() == np.array([A, B, A]).tolist()


def test_band_numbers_are_not_wavelengths(tmp_path):
    assert read_cells(tmp_path, ["Band Number", "a"], *down(range(5, 10), A)).wavelengths is None


def test_a_sed_file_with_channel_numbers(data, tmp_path):
    real = data / "formats/spectra/spectral-evolution.sed"
    head, body = real.read_text().split("Data:\n")
    lines = [f"{at or 'Chan.#'}\t{line}" for at, line in enumerate(body.splitlines())]
    (tmp_path / "a.sed").write_text(head + "Data:\n" + "\n".join(lines))
    found, expected = io.read_spectra(tmp_path / "a.sed"), io.read_spectra(real)
    np.testing.assert_array_equal(found.values, expected.values)
    np.testing.assert_array_equal(found.wavelengths, expected.wavelengths)
    (tmp_path / "a.sed").write_text(head + "Data:\n" + "\n".join(lines[:701]))
    with pytest.raises(ValueError, match="700 of its 2151"):
        io.read_spectra(tmp_path / "a.sed")
