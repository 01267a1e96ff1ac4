"""ASD files, folders, workbooks, MATLAB libraries, and tables that hold more than spectra."""

import shutil
import struct

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from odf import opendocument, table
from scipy.io import loadmat, savemat

from napari_kerneldetect import core, io

ROWS = [[400, 0.1, 0.5], [410, 0.2, 0.6], [420, 0.4, 0.9], [430, 0.3, 0.7]]
VALUES = np.array(ROWS)[:, 1:].T


@pytest.fixture
def folder(data):
    return data / "formats/spectra"


def test_asd_gives_what_its_makers_program_exports(folder):
    own, exported = (io.read_spectra(folder / n) for n in ("ribb00003.asd", "asd-export.txt"))
    assert_allclose(own.values, exported.values, rtol=1e-9)
    assert_array_equal(own.wavelengths, exported.wavelengths)
    assert own.reflectance


@pytest.mark.parametrize("kind", [0, 1])
def test_the_first_version_of_asd(tmp_path, kind):
    header = bytearray(b"ASD".ljust(484, b"\0"))
    struct.pack_into("<B4xffB4xH", header, 186, kind, 350, 1.5, 0, 4)
    (tmp_path / "leaf.001").write_bytes(header + VALUES[0].astype("<f4").tobytes())
    spectra = io.read_spectra(tmp_path / "leaf.001")
    assert_allclose(spectra.values[0], VALUES[0], rtol=1e-6)
    assert spectra.wavelengths.tolist() == [350, 351.5, 353, 354.5]
    assert (spectra.reflectance, bool(spectra.notes)) == (kind == 1, kind == 0)


def test_a_folder_of_field_spectra(folder, tmp_path):
    for name in ("soil10.asd", "soil2.asd"):
        shutil.copy(folder / "ribb00003.asd", tmp_path / name)
    shutil.copy(folder / "svc.sig", tmp_path)
    (tmp_path / "cut.asd").write_bytes((folder / "ribb00003.asd").read_bytes()[:9000])
    (tmp_path / "README.txt").write_text("Plot 7")
    spectra, svc = io.read_spectra(tmp_path), io.read_spectra(folder / "svc.sig")
    assert spectra.names == ("soil2", "soil10", "svc")
    assert spectra.values[2, 300] == pytest.approx(
        np.interp(650, svc.wavelengths[:400], svc.values[0, :400])
    )
    assert "cut.asd" in " ".join(spectra.notes)


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Measured in May"])
    for name, titles in (("May", ["grass", 'a "b"']), ("June", ["sand", "clay"])):
        sheet = book.create_sheet(name)
        for row in [["Wavelength (nm)", *titles], *ROWS]:
            sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    spectra = io.read_spectra(tmp_path / "a.xlsx")
    assert spectra.names == ("grass", 'a "b"', "sand", "clay")
    assert_array_equal(spectra.values, [*VALUES, *VALUES])
    document, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="one")
    for row in ROWS:
        sheet.addElement(line := table.TableRow())
        for value in row:
            line.addElement(table.TableCell(valuetype="float", value=value))
    document.spreadsheet.addElement(sheet)
    document.save(tmp_path / "a.ods")
    assert_array_equal(io.read_spectra(tmp_path / "a.ods").values, VALUES)


def test_matlab_libraries(folder, tmp_path):
    usgs = io.read_spectra(folder / "usgs-1995.mat")
    assert usgs.names[0] == "Acmite NMNH133746"
    assert_array_equal(usgs.values[0], loadmat(folder / "usgs-1995.mat")["datalib"][:, 3])
    for names in (np.array(["tree", "water"], object), ["tree", "water"]):
        savemat(tmp_path / "a.mat", {"M": VALUES.T, "cood": names, "A": np.ones((2, 900))})
        spectra = io.read_spectra(tmp_path / "a.mat")
        assert spectra.names == ("tree", "water")
        assert_array_equal(spectra.values, VALUES)
    savemat(tmp_path / "lone.mat", {"d": VALUES[0]})
    assert_array_equal(io.read_spectra(tmp_path / "lone.mat").values, VALUES[:1])


def test_real_tables(folder):
    assert io.read_spectra(folder / "specchio.csv").names == ("bog_pine.000",)
    artmo = io.read_spectra(folder / "artmo.txt")
    assert_array_equal(artmo.values, np.loadtxt(folder / "artmo.txt", delimiter=",")[1:, 7:])
    assert artmo.wavelengths[0] == 400
    mean = io.read_spectra(folder / "mean-and-deviation.txt")
    assert_array_equal(mean.values[0], np.loadtxt(folder / "mean-and-deviation.txt")[:, 1])
    assert len(mean) == 1


COLUMNS = "".join(f"{w},{a},{b}\n" for w, a, b in ROWS)
A, B = (",".join(map(str, row)) for row in VALUES)


@pytest.mark.parametrize(
    "text",
    [
        "File Name,a,b\nGain,500,500\nFOV,25,25\n" + COLUMNS,
        "nm,a,b\n" + COLUMNS + "Total,1.0,2.7\n",
        "nm,a,a_std,b,SD\n" + "".join(f"{w},{a},0.01,{b},0.02\n" for w, a, b in ROWS),
        f"name,400,410,420,430\na,{A}\nb,{B}\nTotal,0.6,0.8,1.3,1\n",
        f"Sieved to 63 um\nname,400,410,420,430\na,{A}\nb,{B}\n",
        f"Wavelength scans at 63 um\nname,400,410,420,430\na,{A}\nb,{B}\n",
        f"name,Cab,LAI,400,410,420,430\na,40,2.5,{A}\nb,30,1.5,{B}\n",
        f"Site,Lat,Sample ID,Genus,LMA,400,410,420,430\nx,4.5,a,Acer,,{A}\nx,4.5,b,Acer,7,{B}\n",
        f'"54 um, sieved\nand dry",400,410,420,430\na,{A}\nb,{B}\n',
        f"Site,Name,Genus,400,410,420,430\nx,a,Acer,{A}\nx,b,Acer,{B}\nTotal,,,1,1,1,1\n",
        f"400,410,420,430,Site,Sample ID,Genus\n{A},x,a,Acer\n{B},x,b,Acer\n",
    ],
)
def test_only_spectra_are_spectra(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    spectra = io.read_spectra(tmp_path / "t.csv")
    assert spectra.names == ("a", "b")
    assert spectra.wavelengths.tolist() == [400, 410, 420, 430]
    assert_array_equal(spectra.values, VALUES)


@pytest.mark.parametrize("heading", ["", "nm,a,b\n"])
def test_a_spoilt_first_wavelength_is_not_a_heading(tmp_path, heading):
    (tmp_path / "t.csv").write_text(heading + "390*,12,15\n" + COLUMNS)
    with pytest.raises(ValueError, match="390"):
        io.read_spectra(tmp_path / "t.csv")
    (tmp_path / "t.csv").write_text(heading + "390,about 12,15\n" + COLUMNS)
    with pytest.raises(ValueError, match="has 'about"):
        io.read_spectra(tmp_path / "t.csv")


@pytest.mark.parametrize(
    "name", ["fwhm (nm)", "'quoted", "=1", "std", "Total", "400", "# a", "band"]
)
@pytest.mark.parametrize("widths", [None, [9, 9, 9, 9]])
def test_whatever_is_written_reads_back(tmp_path, name, widths):
    spectra = core.Spectra(
        VALUES, wavelengths=[400, 410, 420, 430], widths=widths, names=[name, "b"]
    )
    back = io.read_spectra(io.write_spectra(tmp_path / "a.csv", spectra)[0])
    assert back.names == spectra.names
    assert_array_equal(back.values, VALUES)
