"""Finding the cube, its wavelengths and its truth among a file's named arrays."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...core import Cube, Spectra
from ...core.internal import Array
from .._contents import Contents
from .._lazy import bands_last, check_shape, permute
from .._wavelengths import to_nanometres

_WAVELENGTHS = re.compile(r"wave.?len|^(wl|wvl|wv|waves?|lambdas?|band_?cent\w*)$")
_WIDTHS = re.compile(r"fwhm|band_?widths?$")
_GOOD = re.compile(r"^(bbl|good_\w+)$")
_SIZES = (
    ("nrow", "ncol"),
    ("nrows", "ncols"),
    ("rows", "cols"),
    ("h", "w"),
    ("height", "width"),
    ("lines", "samples"),
    ("nl", "nc"),
)
NODATA_ATTRIBUTES = ("data_ignore_value", "missing_value", "_fillvalue")
_MAX_MAP_PIXELS = 1 << 28
_PATCH = 32


def guess_band_axis(data: Any, count: int | None = None, otherwise: int = 2) -> int:
    """Return the likeliest band axis of a 3-D array; `count` is the number of bands if known."""
    shape = data.shape
    if fitting := [axis for axis in (2, 0, 1) if shape[axis] == count]:
        return fitting[0]
    if (shape[0] == shape[1]) != (shape[1] == shape[2]):
        return 2 if shape[0] == shape[1] else 0
    if min(shape) >= _PATCH // 2:
        first, last = _persistence(data)
        if max(first, last) > 0.35 and abs(first - last) > 0.15:
            return 0 if first > last else 2
    few = [at for at in (0, 2) if 4 * shape[at] <= min(shape[1], shape[2 - at])]
    return few[0] if few else otherwise


def _persistence(data: Any) -> tuple[float, float]:
    """Return how alike the edges of neighbouring slices are, along the first and the last axis.

    An edge in the scene shows in every band, but fades within a few rows or columns.
    """
    box = tuple(slice(max((size - _PATCH) // 2, 0), (size + _PATCH) // 2) for size in data.shape)
    with np.errstate(all="ignore"):
        signs = np.nan_to_num(np.sign(np.diff(np.asarray(data[box], float), axis=1)))
    return float((signs[1:] * signs[:-1]).mean()), float((signs[..., 1:] * signs[..., :-1]).mean())


def choose_variable(names: list[str], variable: str | None, notes: list[str]) -> str:
    """Return the variable asked for, or else the first of `names`."""
    if variable is None:
        if len(names) > 1:
            notes.append(
                f"The variable {names[0]!r} was taken; the others are {', '.join(names[1:9])}."
            )
        return names[0]
    for name in names:
        if variable.strip("/") in (name, name.rpartition("/")[2]):
            return name
    raise ValueError(f"It has no image called {variable!r}; choose from {', '.join(names[:20])}.")


def interpret(
    path: Path,
    arrays: Mapping[str, Any],
    variable: str | None,
    band_axis: int | None,
    *,
    matlab: bool = False,
) -> Contents:
    """Make sense of named arrays, which may be lazy and may have `attributes`."""
    notes: list[str] = []
    arrays = {name: _squeezed(a) for name, a in arrays.items() if a.dtype.kind in "buif" and a.size}
    size = _image_size(arrays)
    flat = [n for n, a in arrays.items() if size and a.ndim == 2 and size[0] * size[1] in a.shape]
    solid = [name for name, array in arrays.items() if array.ndim == 3]
    names = sorted(solid + flat, key=lambda name: -arrays[name].size)
    planes = [name for name, a in arrays.items() if a.ndim == 2 and min(a.shape) > 1]
    if not names and variable is None and (library := _library(path, arrays)):
        return Contents(spectra=library)
    if not names or variable in set(planes) - set(names):
        return _single_image(path, arrays, planes, variable)
    name = choose_variable(names, variable, notes)
    data, attributes = arrays[name], getattr(arrays[name], "attributes", {})
    if size and name in flat:
        # The files that say H and W come from Python's unmixing packages.
        by_columns = matlab and not {"h", "w"} <= set(map(_leaf, arrays))
        data, band_axis = _unflattened(np.asarray(data), size, by_columns, notes), None
    else:
        if band_axis is None:
            listed = _vector(arrays, _WAVELENGTHS, data.shape)
            count = None if listed is None else listed.size
            band_axis = attributes.get("band axis", guess_band_axis(data, count))
            stated = data.shape.count(count) == 1 or "band axis" in attributes
            if mapped := _axis_beside_map(data.shape, [arrays[n].shape for n in planes]):
                band_axis, stated = band_axis if stated else mapped[0], True
            if not stated:
                notes.append(
                    f"Axis {band_axis} of the shape {tuple(data.shape)} was taken as the bands."
                )
        data = bands_last(data, band_axis)
        if attributes.get("columns first"):
            data = permute(data, (1, 0, 2))
    check_shape(data.shape)
    if attributes.get("first of"):
        notes.append(f"The first of {attributes['first of']} times was taken.")
    metadata = _band_metadata(arrays, attributes, data.shape[2], notes)
    files = (str(path),)
    cube = Cube(data, **metadata, files=files, notes=tuple(notes))
    maps = {n: arrays[n] for n in planes if arrays[n].shape == data.shape[:2]}
    others = (name, *(other for other in names if other != name))
    return Contents(cube, _class_maps(maps), _spectra(arrays, cube), others, band_axis)


def _squeezed(array: Any) -> Any:
    return array.squeeze() if array.ndim > 3 and isinstance(array, np.ndarray) else array


def _unflattened(flat: Array, size: tuple[int, int], by_columns: bool, notes: list[str]) -> Array:
    """Return a list of pixels as an image, in the usual order unless the other is far smoother."""
    pixels = flat.T if flat.shape[1] == size[0] * size[1] else flat
    band = np.nan_to_num(pixels[:, pixels.shape[1] // 2].astype(float), posinf=0, neginf=0)
    usual, other = (
        sum(np.abs(np.diff(band.reshape(size, order=order), axis=axis)).mean() for axis in (0, 1))
        for order in (("F", "C") if by_columns else ("C", "F"))
    )
    by_columns ^= bool(other < 0.8 * usual)
    notes.append(f"The pixels were taken to run {'down columns' if by_columns else 'along rows'}.")
    return pixels.reshape(*size, -1, order="F" if by_columns else "C")


def _axis_beside_map(shape: tuple[int, ...], planes: list[tuple[int, ...]]) -> list[int]:
    """Return the one axis that an image of the same scene lacks, or nothing if it is unclear."""
    fitting = [axis for axis in range(3) if shape[:axis] + shape[axis + 1 :] in planes]
    return fitting if len(fitting) == 1 else []


def _leaf(name: str) -> str:
    return re.split(r"[/.]", name)[-1].lower()


def _image_size(arrays: Mapping[str, Any]) -> tuple[int, int] | None:
    scalars = {_leaf(n): float(np.asarray(a).item()) for n, a in arrays.items() if a.size == 1}
    for pair in _SIZES:
        rows, cols = (scalars.get(name, 0.0) for name in pair)
        if rows > 1 and cols > 1 and rows.is_integer() and cols.is_integer():
            return int(rows), int(cols)
    # A truth map beside a list of pixels gives the size too.
    planes = [a.shape for a in arrays.values() if a.ndim == 2 and min(a.shape) > 1]
    return next((p for p in planes if any(p[0] * p[1] in other for other in planes)), None)


def _is_vector(array: Any, lengths: tuple[int, ...]) -> bool:
    return array.size in lengths and array.size in array.shape


def _vector(arrays: Mapping[str, Any], pattern: re.Pattern[str], lengths: tuple[int, ...]) -> Any:
    named = (n for n in sorted(arrays, key=len) if pattern.search(_leaf(n)))
    named = (n for n in named if pattern is _GOOD or not _GOOD.search(_leaf(n)))
    return next((arrays[name] for name in named if _is_vector(arrays[name], lengths)), None)


def _band_metadata(
    arrays: Mapping[str, Any], attributes: Mapping[str, Any], bands: int, notes: list[str]
) -> dict[str, Any]:
    listed = {
        **arrays,
        **{
            n: a
            for n, a in attributes.items()
            if isinstance(a, np.ndarray) and a.dtype.kind in "buif"
        },
    }
    centres, widths, good = (
        _vector(listed, kind, (bands,)) for kind in (_WAVELENGTHS, _WIDTHS, _GOOD)
    )
    if centres is None and attributes.get("band coordinate") in arrays:
        centres = arrays[attributes["band coordinate"]]
    unit = getattr(centres, "attributes", {}).get("units") or attributes.get("wavelength_units")
    centres, widths = to_nanometres(
        _unpacked(centres), _unpacked(widths), None if unit is None else str(unit), notes
    )
    metadata = {"wavelengths": centres, "widths": widths, "good_bands": good}
    for name in NODATA_ATTRIBUTES:
        if name in attributes:
            metadata["nodata"] = float(np.ravel(attributes[name])[0])
    return metadata | {
        "scale": attributes.get("scale_factor", 1),
        "offset": attributes.get("add_offset", 0),
    }


def _unpacked(vector: Any) -> Any:
    attributes = getattr(vector, "attributes", {})
    scale, offset = attributes.get("scale_factor", 1), attributes.get("add_offset", 0)
    return None if vector is None else np.asarray(vector, float) * scale + offset


def is_class_map(values: Array) -> bool:
    """Whether an image holds a few whole numbers, as a truth map does."""
    known = values[np.isfinite(values)]
    whole = bool(known.size and known.min() >= 0 and known.max() < 2**31 and not (known % 1).any())
    return whole and (known.max() < 64 or len(np.unique(known)) <= 32)


def _class_maps(planes: Mapping[str, Any]) -> dict[str, Array]:
    loaded = {n: np.asarray(plane) for n, plane in planes.items() if plane.size < _MAX_MAP_PIXELS}
    return {n: np.nan_to_num(v).astype(np.int32) for n, v in loaded.items() if is_class_map(v)}


def _spectra(arrays: Mapping[str, Any], cube: Cube) -> Spectra | None:
    """Return the other vectors with a value for each band, such as a supplied target."""
    found = {
        name: np.ravel(array)
        for name, array in arrays.items()
        if _is_vector(array, cube.shape[2:]) and array.dtype.kind == "f" and array.size > 1
        if re.search(r"spec|sig|target|tgt|endmember|^d$", _leaf(name))
    }
    if not found:
        return None
    return Spectra(
        list(found.values()), wavelengths=cube.wavelengths, names=list(found), files=cube.files
    )


def _library(path: Path, arrays: Mapping[str, Any]) -> Spectra | None:
    """Return the spectra of a file that has wavelengths and no cube."""
    listed = _vector(arrays, _WAVELENGTHS, tuple(a.size for a in arrays.values() if a.size > 1))
    if listed is None:
        return None
    notes: list[str] = []
    metadata, values, names = _band_metadata(arrays, {}, listed.size, notes), [], []
    for name, array in arrays.items():
        describes = any(kind.search(_leaf(name)) for kind in (_WAVELENGTHS, _WIDTHS, _GOOD))
        if array.ndim <= 2 and listed.size in array.shape and not describes:
            rows = np.atleast_2d(_unpacked(array))
            values.append(rows := rows if rows.shape[1] == listed.size else rows.T)
            names += [f"{name} {at + 1}" for at in range(len(rows))] if len(rows) > 1 else [name]
    if not values:
        return None
    bands = {key: metadata[key] for key in ("wavelengths", "widths")}
    return Spectra(np.vstack(values), **bands, names=names, files=(str(path),), notes=tuple(notes))


def _single_image(
    path: Path, arrays: Mapping[str, Any], planes: list[str], variable: str | None
) -> Contents:
    if not planes or (variable is None and any(array.ndim > 3 for array in arrays.values())):
        shapes = ", ".join(f"{name} {tuple(a.shape)}" for name, a in list(arrays.items())[:6])
        raise ValueError(f"It holds no cube ({shapes or 'no numbers at all'}); save a 3-D array.")
    notes: list[str] = []
    name = choose_variable(sorted(planes, key=lambda name: -arrays[name].size), variable, notes)
    cube = Cube(np.asarray(arrays[name])[..., None], files=(str(path),), notes=tuple(notes))
    return Contents(cube, _class_maps({name: arrays[name]}))
