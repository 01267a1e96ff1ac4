"""TIFFs with a page for each band, as microscopes write them."""

import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...core.internal import Array, LazyArray
from .._lazy import Mapped, Stacked
from .._text import blaming
from .._wavelengths import from_names, to_nanometres

# tifffile's letters for the axes that may be spectral, the likeliest first.
_SPECTRAL_AXES = "ECSQIZT"


def opened(path: Path) -> Any:
    """Return the `TiffFile`, in which like pages that were written one by one are one series."""
    import tifffile

    with tifffile.TiffFile(path) as file:
        shapes = [tuple(each["shape"]) for each in file.shaped_metadata or ()]
    joined = len(shapes) > 1 and len(set(shapes)) == 1 and len(shapes[0]) == 2
    return tifffile.TiffFile(path, is_shaped=False) if joined else tifffile.TiffFile(path)


class _Pages(LazyArray):
    """Chosen pages of a series as bands, decoding only the strips or tiles that are needed."""

    def __init__(self, path: Path, file: Any, pages: Array) -> None:
        series, self.shaped = file.series[0], file.is_shaped
        self.path, self.pages, self.dtype = str(path), pages, series.dtype
        self.shape = (*series.keyframe.shape[:2], len(pages))
        self.chunks = (*series.keyframe.chunks[:2], 1)

    def read(self, rows: slice, cols: slice, bands: slice) -> Array:
        import tifffile

        pages = self.pages[bands]
        box = np.zeros((len(pages), rows.stop - rows.start, self.shape[1]), self.dtype)
        with blaming(self.path), tifffile.TiffFile(self.path, is_shaped=self.shaped) as file:
            series = file.series[0]
            for plane, index in zip(box, pages, strict=True):
                if (page := series[int(index)]) is not None:
                    _decode_rows(page, rows, plane)
        return np.moveaxis(box[:, :, cols], 0, 2)


def _decode_rows(page: Any, rows: slice, plane: Array) -> None:
    key = page.keyframe
    height, across = key.chunks[0], key.chunked[1]
    wanted = range(rows.start // height * across, -(-rows.stop // height) * across)
    offsets, counts = (
        [listed[at] for at in wanted] for listed in (page.dataoffsets, page.databytecounts)
    )
    handle = page.parent.filehandle
    # In a series that spans several files, tifffile has closed the others.
    handle.open()
    for raw, at in handle.read_segments(offsets, counts, indices=list(wanted)):
        piece, (_, _, top, left, _), _ = key.decode(raw, at, jpegtables=key.jpegtables)
        if piece is not None:
            piece = piece[0, max(rows.start - top, 0) : rows.stop - top, : plane.shape[1] - left, 0]
            top = max(top - rows.start, 0)
            plane[top : top + len(piece), left : left + piece.shape[1]] = piece


def read_pages(
    path: Path, file: Any, band_axis: int | None, notes: list[str]
) -> tuple[Any, int, dict[str, Any]]:
    """Return the pages along the spectral axis, that axis, and any arguments of `Cube`."""
    series = file.series[0]
    if series.keyframe.samplesperpixel > 1:
        raise ValueError("It is a stack of colour images; save one grey page for each band.")
    outer = series.axes[:-2]
    axis = min(range(len(outer)), key=lambda at: (_SPECTRAL_AXES + outer).index(outer[at]))
    if len(outer) > 1:
        axis = axis if band_axis is None else band_axis
        if axis >= len(outer):
            raise ValueError(f"Its axes are {series.axes}; give a band axis before Y and X.")
        notes.append(
            f"Of the axes {series.axes} {series.shape}, {outer[axis]} was taken as the bands, "
            "at the first position of the others."
        )
    every = np.arange(np.prod(series.shape[:-2])).reshape(series.shape[:-2])
    pages = np.moveaxis(every, axis, -1).reshape(-1, every.shape[axis])[0]
    data: Any = _Pages(path, file, pages)
    if series.is_truncated:
        # Past 4 GB, ImageJ describes only the first page, and the rest follow it.
        dtype, stored = series.dtype.newbyteorder(file.byteorder), (every.size, *series.shape[-2:])
        data = Stacked([Mapped(str(path), dtype, series.dataoffset, stored, (1, 2, 0))], pages)
    labels = (file.imagej_metadata or {}).get("Labels", [])
    labels = [labels[at] for at in pages] if len(labels) == every.size else labels
    return data, axis, _wavelengths(file, labels, len(pages), notes)


def _wavelengths(file: Any, names: list[str], bands: int, notes: list[str]) -> dict[str, Any]:
    centres = None
    if file.is_ome and "<!ENTITY" not in file.ome_metadata:
        pixels = ElementTree.fromstring(file.ome_metadata).find(".//{*}Pixels")
        channels = [] if pixels is None else pixels.findall("{*}Channel")
        names = [channel.get("Name", "") for channel in channels]
        if len(channels) == bands and all(each.get("EmissionWavelength") for each in channels):
            values = [channel.get("EmissionWavelength") for channel in channels]
            unit = channels[0].get("EmissionWavelengthUnit", "nm")
            centres = to_nanometres(values, None, unit, notes)[0]
    if centres is None and len(names) == bands:
        bare = all(re.fullmatch(r"\d{3,4}(\.\d+)?", name) for name in names)
        centres = from_names([name + " nm" * bare for name in names], notes)
    return {} if centres is None else {"wavelengths": centres}
