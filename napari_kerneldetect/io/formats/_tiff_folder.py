"""A folder of one-band TIFFs, as the bands of one cube."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ...core import Cube
from .._contents import Contents
from .._lazy import Stacked
from .._text import blaming
from .._wavelengths import from_names
from ._geotiff import GdalArray, gdal_metadata

_SHARED = {"nodata": "no-data value", "georeference": "place on the map"}


def _in_natural_order(files: list[Path]) -> list[Path]:
    # A point is a decimal mark, unless that would make "scan.1" and "scan.10" the same.
    for number in (r"(\d+(?:\.\d+)?)", r"(\d+)"):
        parts = (re.split(number, file.stem.lower()) for file in files)
        keys = [tuple(float(p) if at % 2 else p for at, p in enumerate(each)) for each in parts]
        if len(set(keys)) == len(keys):
            break
    return [file for _, file in sorted(zip(keys, files, strict=True))]


def read_folder(path: Path) -> Contents:
    """Read a folder of one-band TIFFs as the bands of a cube, in natural order."""
    listed = (file for file in path.iterdir() if file.suffix.lower() in (".tif", ".tiff"))
    files = _in_natural_order([file for file in listed if not file.name.startswith(".")])
    if len(files) < 2:
        raise ValueError("It holds fewer than two TIFFs; choose a folder with one for each band.")
    parts, each = [], []
    for file in files:
        with blaming(file):
            parts.append(GdalArray(file))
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
    notes: list[str] = []
    metadata = {name: v for name, v in each[0].items() if name in _SHARED}
    metadata["wavelengths"] = from_names([file.stem for file in files], notes)
    for name, usual in (("wavelengths", None), ("widths", None), ("scale", [1]), ("offset", [0])):
        values: list[Any] = [found.get(name, usual) for found in each]
        if all(value is not None for value in values):
            metadata[name] = np.concatenate(values)
    return Contents(
        Cube(Stacked(parts), **metadata, files=tuple(map(str, files)), notes=tuple(notes))
    )
