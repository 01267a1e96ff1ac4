"""Reading a file as a cube, a map or spectra, whatever its format."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..core import Cube, Spectra
from ..core.internal import Job, Pixels, check_choice, check_integer, check_number
from ._contents import Contents
from ._lazy import Mapped, to_dask
from ._text import PathLike, blaming, existing, is_text
from .formats import TEXT_SUFFIXES, format_of
from .spectra import read_text_spectra

UNITS = ("nm", "um", "cm-1")
_MAX_IMAGE_SPECTRA = 10_000


def _contents(path: Path, variable: str | None, band_axis: int | None) -> Contents | None:
    found = format_of(path)
    return found.read(path, variable, band_axis) if found else None


def read(
    path: PathLike,
    *,
    variable: str | None = None,
    band_axis: int | None = None,
    as_dask: bool = False,
) -> Contents:
    """Read all that an image file holds: its cube, truth maps and spectra.

    Parameters
    ----------
    path : str or Path
        As in `read_cube`.
    variable, band_axis, as_dask : optional
        As in `read_cube`.

    Returns
    -------
    Contents
        The parts that the file lacks are empty.

    Raises
    ------
    ValueError
        If the file is damaged or of another kind.
    OSError
        If it cannot be opened.

    Examples
    --------
    >>> np.savez("scene.npz", cube=np.ones((4, 4, 3)), truth=np.eye(4))
    >>> list(read("scene.npz").maps)
    ['truth']
    """
    file = existing(path)
    if band_axis is not None:
        band_axis = check_integer("band_axis", band_axis, -3, 2) % 3
    with blaming(file):
        contents = _contents(file, variable, band_axis)
        if contents is None:
            raise ValueError(
                "It is not ENVI, TIFF, MATLAB, HDF5 or NumPy; if it is raw data, put its ENVI "
                f"header beside it as {file.stem}.hdr."
            )
    if contents.cube is None:
        return contents
    data = contents.cube.data
    data = to_dask(data) if as_dask else data.memmap() if isinstance(data, Mapped) else data
    return replace(contents, cube=replace(contents.cube, data=data))


def read_cube(
    path: PathLike,
    *,
    variable: str | None = None,
    band_axis: int | None = None,
    as_dask: bool = False,
) -> Cube:
    """Open a hyperspectral image, lazily where its format allows.

    Parameters
    ----------
    path : str or Path
        An ENVI header or data file, a TIFF, a folder of one-band TIFFs, or a MATLAB, HDF5,
        netCDF-4 or NumPy file.
    variable : str, optional
        Which array to take from a file that holds several. By default, the largest.
    band_axis : int, optional
        Which stored axis holds the bands, where the format does not say.
    as_dask : bool
        Give a Dask array whose workers read their own blocks from the file.

    Returns
    -------
    Cube
        Its `notes` say what had to be assumed.

    Raises
    ------
    ValueError
        If the file is damaged or of another kind.
    OSError
        If it cannot be opened.

    Examples
    --------
    >>> np.save("scene.npy", np.ones((3, 9, 9)))
    >>> read_cube("scene.npy", band_axis=0).shape
    (9, 9, 3)
    """
    cube = read(path, variable=variable, band_axis=band_axis, as_dask=as_dask).cube
    if cube is None:
        with blaming(path):
            raise ValueError("It is a spectral library, not an image; use it as a target instead.")
    return cube


def read_spectra(
    path: PathLike,
    *,
    wavelengths: PathLike | None = None,
    unit: str | None = None,
    scale: float | None = None,
) -> Spectra:
    """Read a spectral library or a spectrometer's file.

    Parameters
    ----------
    path : str or Path
        An ENVI library or plot file; ECOSTRESS, USGS splib07, SVC or Spectral Evolution
        text; a table with spectra in rows or columns; or a scene that holds its own target.
    wavelengths : str or Path, optional
        The wavelengths file of a USGS spectrum, if it is not in its usual place.
    unit : {"nm", "um", "cm-1"}, optional
        The unit of a text file's wavelengths, instead of its caption or a guess.
    scale : float, optional
        The value that stands for a reflectance of 1, such as 100 for percent. It is not needed,
        and not used, where the file itself says.

    Returns
    -------
    Spectra
        With wavelengths in nanometres. Its `notes` say what had to be assumed.

    Raises
    ------
    ValueError
        If the file is damaged or of another kind.
    OSError
        If it cannot be opened.

    Examples
    --------
    >>> np.savetxt("soil.csv", [[400, 0.1], [500, 0.2], [600, 0.4]], delimiter=",")
    >>> read_spectra("soil.csv").values.tolist()
    [[0.1, 0.2, 0.4]]
    """
    spectra = _spectra(existing(path), wavelengths, unit and check_choice("unit", unit, UNITS))
    if scale is None or spectra.reflectance:
        return spectra
    values = spectra.values / check_number("scale", scale, 0, above=True)
    return replace(spectra, values=values, reflectance=True, scene_level=None)


def _spectra(file: Path, wavelengths: PathLike | None, unit: str | None) -> Spectra:
    with blaming(file):
        if file.suffix.lower() in (".xlsx", ".xls", ".ods", ".asd"):
            raise ValueError("It is a workbook or an instrument's binary file; export it as CSV.")
        contents = _contents(file, None, None)
        if contents is None:
            return read_text_spectra(
                file, None if wavelengths is None else existing(wavelengths), unit
            )
        if unit is not None:
            raise ValueError(
                "Its wavelengths' unit is in its header; correct it there, and give none."
            )
        cube = contents.cube
        if contents.spectra is not None:
            return contents.spectra
        assert cube is not None
        rows, cols, _ = cube.shape
        if min(rows, cols) > 1 or rows * cols > _MAX_IMAGE_SPECTRA:
            raise ValueError("It is an image, not a library; draw on it and export the spectra.")
        values = Pixels(cube).at(np.arange(rows * cols), Job())
        values[:, ~cube.good_bands] = np.nan
        return Spectra(values, wavelengths=cube.wavelengths, widths=cube.widths, files=cube.files)


def is_image(path: PathLike) -> bool:
    """Whether a file is for `read`, and not text for `read_spectra`."""
    file = existing(path)
    if file.is_file() and file.suffix.lower() in TEXT_SUFFIXES:
        return False
    with blaming(file):
        if format_of(file):
            return True
        with file.open("rb") as stream:
            return not is_text(stream.read(4096))


def read_reflectance(text: str) -> float | Spectra:
    """Return a panel's reflectance as a user typed it: a number, or a file of one spectrum."""
    with suppress(ValueError):
        return float(text)
    spectra = read_spectra(text)
    if len(set(spectra.names)) > 1 and spectra.scene_level is None:
        raise ValueError(
            f"{Path(text).name} holds {len(spectra)} spectra; give a file of the panel's alone."
        )
    return spectra
