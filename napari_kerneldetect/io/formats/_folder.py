"""A folder of one-band images, as the bands of one cube."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ...core import Cube
from .._contents import Contents
from .._lazy import Stacked, check_shape
from .._text import blaming, natural_order
from .._wavelengths import from_names, telling_names
from ._arrays import choose_variable
from ._geotiff import GdalArray, gdal_metadata

_TIFFS, _PICTURES = (".tif", ".tiff"), (".png", ".jpg", ".jpeg")
# What cameras call their bands, in rising wavelength.
_COLOURS = (
    "uv|ultraviolet", "coastal", "b|blu|blue", "g|gre|green", "yellow", "r|red",
    "re|reg|eir|red.?edge", "n|nir|ir", "swir", "mwir", "lwir|tir|thermal",
)  # fmt: skip
_SHARED = {"nodata": "no-data value", "georeference": "place on the map"}


def _in_natural_order(files: list[Path]) -> list[Path]:
    by_name = {str(file.with_suffix("")) + f" {file.suffix}": file for file in files}
    return [by_name[name] for name in natural_order(by_name)]


def band_files(folder: Path) -> list[Path]:
    """Return a folder's TIFFs, or else its PNGs and JPEGs."""
    listed = [file for file in folder.iterdir() if not file.name.startswith(".")]
    tiffs, pictures = (
        [f for f in listed if f.suffix.lower() in ends] for ends in (_TIFFS, _PICTURES)
    )
    return tiffs if len(tiffs) > 1 or len(pictures) < 2 else pictures


def _parted(file: Path) -> tuple[str, str]:
    """Return a file's name as that of its capture and that of its band."""
    found = re.fullmatch(r"(.*?)[_ -](red.?edge|[^_ -]+)", file.stem, re.IGNORECASE)
    return (found[1], found[2].lower()) if found else ("", file.stem.lower())


def _one_capture(
    files: list[Path], variable: str | None, notes: list[str]
) -> tuple[list[Path], tuple[str, ...]]:
    """Return the bands of one capture in order, and the captures' names if there are several."""
    captures: dict[str, list[Path]] = {}
    for file in files:
        captures.setdefault(_parted(file)[0], []).append(file)
    # A file that is named as a whole capture is its preview or its labels.
    captures = {
        n: kept
        for n, own in captures.items()
        if (kept := [f for f in own if len(captures.get(f.stem, ())) < 2])
    }
    bands = {tuple(_parted(file)[1] for file in own) for own in captures.values()}
    names: tuple[str, ...] = ()
    if len(captures) > 1 and len(bands) == 1 and len(bands.pop()) > 1:
        name = choose_variable(list(captures), variable, notes)
        names, captures = (name, *(n for n in captures if n != name)), {name: captures[name]}
    elif extra := [f.name for f in files if not any(f in own for own in captures.values())]:
        notes.append(f"These are no bands, and were left out: {', '.join(extra[:8])}.")
    files = _in_natural_order([file for own in captures.values() for file in own])
    if files[0].suffix.lower() in _TIFFS:
        return files, names
    coloured = [file for file in files if GdalArray(file).shape[2] > 1]
    if coloured:
        listed = ", ".join(file.name for file in coloured[:8])
        notes.append(f"These are in colour, and were left out: {listed}.")
    files = [file for file in files if file not in coloured]
    ranks = [
        [at for at, words in enumerate(_COLOURS) if re.fullmatch(words, _parted(f)[1])]
        for f in files
    ]
    if files and all(ranks):
        files = [file for _, file in sorted(zip(ranks, files, strict=True))]
        notes.append(f"The bands are in the order {', '.join(_parted(f)[1] for f in files)}.")
    return files, names


def read_folder(path: Path, variable: str | None, band_axis: int | None) -> Contents:
    """Read a folder of one-band images as the bands of a cube, in natural order."""
    notes: list[str] = []
    if any((path / name).exists() for name in (".zgroup", ".zarray", "zarr.json")):
        raise ValueError("It is a Zarr store; open it with zarr, and give the array to core.Cube.")
    files = _in_natural_order(band_files(path))
    files, names = _one_capture(files, variable, notes) if files else ([], ())
    if len(files) < 2:
        raise ValueError(
            "It holds fewer than two TIFFs, or grey PNGs or JPEGs; choose a folder with one for "
            "each band."
        )
    parts, each = [], []
    for file in files:
        with blaming(file):
            parts.append(GdalArray(file))
            check_shape(parts[-1].shape)
            each.append(gdal_metadata(parts[-1], [])[0])
            if parts[-1].shape != (*parts[0].shape[:2], 1):
                raise ValueError(
                    f"It has the shape {parts[-1].shape}, not one band of {parts[0].shape[:2]}; "
                    "move it out of the folder."
                )
            for name, words in _SHARED.items():
                if repr(each[-1].get(name)) != repr(each[0].get(name)):
                    raise ValueError(
                        f"Its {words} differs from that of {files[0].name}; make them the same, "
                        "or move it out of the folder."
                    )
    metadata = {name: v for name, v in each[0].items() if name in _SHARED}
    metadata["wavelengths"] = from_names([file.stem for file in files], notes)
    metadata["band_names"] = telling_names([file.stem for file in files])
    for name, usual in (("wavelengths", None), ("widths", None), ("scale", [1]), ("offset", [0])):
        values: list[Any] = [found.get(name, usual) for found in each]
        if all(value is not None for value in values):
            metadata[name] = np.concatenate(values)
    return Contents(
        Cube(Stacked(parts), **metadata, files=tuple(map(str, files)), notes=tuple(notes)),
        variables=names,
    )
