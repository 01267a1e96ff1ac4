"""Reading a file as a cube, a map or spectra, whatever its format."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..core import Cube, Spectra
from ..core.data import Pixels
from ..core.engine import Job, to_dask
from ..core.errors import InputError, check_choice, check_integer, check_number
from .contents import Contents, positions_of
from .files import PathLike, errors_naming_file, existing_path, is_text
from .formats import (
    TEXT_SUFFIXES,
    band_files,
    format_of,
    is_product_folder,
    is_supported_file,
    read_image,
)
from .lazy import Mapped
from .placing import with_possible_place
from .positions import split_position
from .spectra import is_binary_spectra, read_collection, spectrum_files

UNITS = ("nm", "um", "cm-1")
_MAX_IMAGE_SPECTRA = 10_000


def _holds_spectra(path: Path) -> bool:
    """Whether it is a workbook, a spectrometer's file, or a folder of spectra."""
    if not path.is_dir():
        return is_binary_spectra(path)
    if is_product_folder(path):
        return False
    # Photographs often lie beside field spectra.
    images = len(band_files(path)) > 1 or (is_supported_file(path) and not band_files(path))
    return bool(spectrum_files(path, tables=not images))


def _read_contents(path: Path, variable: str | None, band_axis: int | None) -> Contents | None:
    if _holds_spectra(path) and not (path.is_dir() and is_supported_file(path)):
        return Contents(spectra=read_collection(path, None, None))
    return read_image(path, variable, band_axis)


def _at_position(contents: Contents, name: str | None) -> Contents:
    cube, positions = contents.cube, positions_of(contents)
    if name is not None and name not in contents.positions:
        known = " to ".join(
            f"#{n}" for n in contents.positions[:: len(contents.positions) - 1 or 1]
        )
        remedy = f"give one of {known}" if known else "leave that out"
        raise InputError(f"It has no position #{name}; {remedy}.")
    if cube is None or positions is None:
        return contents
    if name is None:
        return replace(contents, cube=replace(cube, notes=(*cube.notes, positions.note())))
    cube = replace(cube, data=positions.at(positions.indices[name]))
    return replace(contents, cube=cube, _positions=None)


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
    file, position = split_position(path)
    file = existing_path(file)
    if band_axis is not None:
        band_axis = check_integer("band_axis", band_axis, -3, 2) % 3
    with errors_naming_file(file):
        contents = _read_contents(file, variable, band_axis)
        if contents is None and file.suffix.lower() in (
            *TEXT_SUFFIXES,
            ".xml",
            ".json",
            ".geojson",
        ):
            raise InputError(
                "It is text, not an image; give spectra or vectors as a target instead."
            )
        if contents is None:
            raise InputError(
                "It is not in a supported image format; if it is raw data, put its ENVI "
                f"header beside it as {file.stem}.hdr."
            )
        contents = _at_position(contents, position)
    if contents.cube is None:
        return contents
    data = contents.cube.data
    if as_dask:
        data = to_dask(data)
    elif isinstance(data, Mapped):
        data = data.memmap()
    return replace(contents, cube=with_possible_place(replace(contents.cube, data=data)))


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
        An ENVI header or data file; a TIFF; a folder of one-band images; a MATLAB, HDF5, netCDF
        or NumPy file; a Zeiss, Leica or Nikon file; a satellite product's folder or metadata; or a
        VRT, JPEG 2000 or planetary image. An ending such as ``#t2z1`` picks a position of a time
        series or a z-stack.
    variable : str, optional
        Which array or image to take from a file that holds several. By default, the largest array.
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
        with errors_naming_file(path):
            raise InputError("It is a spectral library, not an image; use it as a target instead.")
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
        text; an ASD file; a table or a workbook with spectra in rows or columns; a folder of
        such files; a MATLAB library; or a scene that holds its own target.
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
    spectra = _read_spectra_file(
        existing_path(path), wavelengths, unit and check_choice("unit", unit, UNITS)
    )
    if scale is None or spectra.reflectance:
        return spectra
    values = spectra.values / check_number("scale", scale, 0, above=True)
    return replace(spectra, values=values, reflectance=True, scene_level=None)


def _read_spectra_file(file: Path, wavelengths: PathLike | None, unit: str | None) -> Spectra:
    with errors_naming_file(file):
        contents = None if _holds_spectra(file) else _read_contents(file, None, None)
        if contents is None:
            return read_collection(
                file, None if wavelengths is None else existing_path(wavelengths), unit
            )
        if unit is not None:
            raise InputError(
                "The unit of its wavelengths is in its header; correct it there, and give no unit."
            )
        cube = contents.cube
        if contents.spectra is not None:
            return contents.spectra
        assert cube is not None
        rows, cols, _ = cube.shape
        if min(rows, cols) > 1 or rows * cols > _MAX_IMAGE_SPECTRA:
            raise InputError("It is an image, not a library; draw on it and export the spectra.")
        values = Pixels(cube).at(np.arange(rows * cols), Job())
        values[:, ~cube.good_bands] = np.nan
        return Spectra(values, wavelengths=cube.wavelengths, widths=cube.widths, files=cube.files)


def is_image(path: PathLike) -> bool:
    """Whether a file is for `read`, and not text for `read_spectra`."""
    file = existing_path(split_position(path)[0])
    if file.is_file() and file.suffix.lower() in TEXT_SUFFIXES:
        return is_supported_file(file)
    with errors_naming_file(file):
        if _holds_spectra(file):
            return False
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
        raise InputError(
            f"{Path(text).name} holds {len(spectra)} spectra; give a file with only the "
            "panel's spectrum."
        )
    return spectra
