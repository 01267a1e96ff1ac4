"""One TIFF: a GeoTIFF or a stack of pages, with any ENVI header beside it."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from ...core import Cube
from ...core.internal import Array
from .._contents import Contents
from .._lazy import Mapped, bands_last, check_shape, permute
from .._text import blaming
from ._arrays import is_class_map
from ._envi import data_beside, describes_tiff, header_beside
from ._envi_header import Header
from ._envi_map import read_map_info
from ._geotiff import GdalArray, gdal_metadata, tiff_classes
from ._tiff_pages import opened, read_pages

# The bits that mark a page as an overview or a mask.
_AUXILIARY = 0b101
_MAX_MAP_PIXELS = 1 << 26

# tifffile misjudges GDAL's no-data tag, which is read through GDAL here.
logging.getLogger("tifffile").addFilter(lambda record: "GDAL_NODATA" not in record.getMessage())


def read_tiff(path: Path, variable: str | None, band_axis: int | None) -> Contents:
    """Read a TIFF, with the metadata of an ENVI header beside it."""
    notes: list[str] = []
    metadata: dict[str, Any] = {}
    settings = None
    with opened(path) as file:
        series = file.series[0]
        _check_complete(path, series)
        if (count := sum(not each.keyframe.subfiletype & _AUXILIARY for each in file.series)) > 1:
            notes.append(f"The first of the file's {count} images was taken.")
        if series.size == series.keyframe.size:
            data: Any = GdalArray(path)
            metadata, settings = gdal_metadata(data, notes)
            stored_axis = series.axes.find("S")
        else:
            data, stored_axis, metadata = read_pages(path, file, band_axis, notes)
        if (
            series.dataoffset is not None
            and series.ndim == 3
            and not getattr(data, "masked", False)
            and series.keyframe.bitspersample == 8 * series.dtype.itemsize
        ):
            dtype = series.dtype.newbyteorder(file.byteorder)
            data = bands_last(
                Mapped(str(path), dtype, series.dataoffset, series.shape, (0, 1, 2)), stored_axis
            )
        # Plain writers put any array's first axis on pages, whatever it means.
        unlabelled = series.ndim == 3 and series.axes[0] in "QI"
        if band_axis is None and unlabelled:
            rows, cols, _ = series.shape
            band_axis = 2 if rows == cols != series.shape[2] else 0
            notes.append(f"Axis {band_axis} of the shape {series.shape} was taken as the bands.")
        if band_axis is not None and series.ndim == 3 and band_axis != stored_axis:
            as_stored = np.argsort(
                [axis for axis in range(3) if axis != stored_axis] + [stored_axis]
            )
            data, metadata = bands_last(permute(data, as_stored.tolist()), band_axis), {}
    check_shape(data.shape)
    files = [str(path)]
    if sidecar := header_beside(path):
        with blaming(sidecar):
            if extra := _sidecar(sidecar, data.shape, notes):
                kept = {n: metadata[n] for n in ("georeference", "nodata") if n in metadata}
                metadata = metadata | extra | kept
                files.append(str(sidecar))
    cube = Cube(data, **metadata, files=tuple(files), notes=tuple(notes))
    maps = _as_map(path, cube, settings)
    classes = tiff_classes(path) if maps else {}
    return Contents(cube, maps, band_axis=band_axis, classes=classes, settings=settings)


def _check_complete(path: Path, series: Any) -> None:
    size = path.stat().st_size
    pages = [page for page in series if page is not None and page.parent is series.parent]
    needed = max(max(np.add(page.dataoffsets, page.databytecounts)) for page in pages)
    if series.dataoffset is not None:
        needed = max(
            needed,
            series.dataoffset
            + series.nbytes * series.keyframe.bitspersample // (8 * series.dtype.itemsize),
        )
    declared = (series.parent.imagej_metadata or {}).get("images", 1)
    shaped = series.parent.shaped_metadata or [{}]
    cut = (
        declared * series.keyframe.size > series.size
        or np.prod(shaped[0].get("shape", 0)) > series.size
    )
    if size < needed or cut:
        raise ValueError(f"It ends at {size} bytes, before its image does; copy it again.")


def _sidecar(path: Path, shape: tuple[int, ...], notes: list[str]) -> dict[str, Any]:
    try:
        header = Header.read(path)
        declared = tuple(header.integer(name) for name in ("lines", "samples", "bands"))
    except ValueError:
        notes.append(f"{path.name} is not a readable ENVI header, and was ignored.")
        return {}
    if data_beside(path, header).suffix.lower() not in (".tif", ".tiff"):
        # The header belongs to a raw image of the same name, whose scale may be another.
        return {}
    if declared != tuple(shape):
        if describes_tiff(header):
            raise ValueError(
                f"It describes {declared} values and the TIFF holds {tuple(shape)}; "
                "correct or remove it."
            )
        return {}
    return header.band_metadata(shape[2], notes) | {"georeference": read_map_info(header, notes)}


def _as_map(path: Path, cube: Cube, settings: object) -> dict[str, Array]:
    if cube.shape[2] > 1 or np.prod(cube.shape) > _MAX_MAP_PIXELS:
        return {}
    values = np.asarray(cube.data[:, :, 0])
    if settings is not None and values.dtype.kind == "f":
        return {}
    values = np.where(values == cube.nodata, 0, np.nan_to_num(values))
    return {path.stem: values.astype(np.int32)} if is_class_map(values) else {}
