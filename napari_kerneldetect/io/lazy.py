"""Arrays that stay on disk until they are sliced, and that reopen in another process."""

from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np

from ..core.data import MAX_BANDS
from ..core.engine import LazyArray
from ..core.errors import InputError
from ..core.types import Array

# Beyond these, a header is damaged, and tables of its rows or bands would fill the memory.
MAX_SIDE, MAX_TABLE_BANDS = 10_000_000, 100_000


def check_shape(shape: Sequence[int]) -> None:
    """Refuse a declared ``(rows, cols, bands)`` that no instrument produces."""
    # A short table of finely resolved spectra, such as a gas's absorption, is stored as an image.
    max_bands = MAX_BANDS if min(shape[:2]) > 1 else MAX_TABLE_BANDS
    if min(shape) < 1 or max(shape[:2]) > MAX_SIDE or shape[2] > max_bands:
        raise InputError(
            f"It declares {' x '.join(map(str, shape))} values, outside the limits of 1 to "
            f"{MAX_SIDE} a side and {max_bands} bands; correct its dimensions."
        )


class Mapped(LazyArray):
    """Raw values in a file; `axes` gives the stored axes that are rows, columns and bands.

    Any other axes are read at their `position`, or else at their first.
    """

    position: tuple[int, ...] = ()

    def __init__(
        self, path: str, dtype: np.dtype, offset: int, stored: Sequence[int], axes: Sequence[int]
    ) -> None:
        self.path, self.dtype, self.offset = path, dtype, offset
        self.stored, self.axes = tuple(stored), tuple(axes)
        self.shape = tuple(stored[axis] for axis in axes)

    def memmap(self) -> Array:
        """Map the whole file."""
        whole = np.memmap(self.path, self.dtype, "r", self.offset, self.stored)
        others = [axis for axis in range(whole.ndim) if axis not in self.axes]
        box: Array = whole.transpose(*others, *self.axes)[self.position or (0,) * len(others)]
        return box

    def rows_of_pass(self, rows: slice) -> Array:
        """Return whole rows, as a view of the file."""
        return np.asarray(self.memmap()[rows])

    def read(self, rows: slice, cols: slice, bands: slice) -> Array:
        """Return a box."""
        return np.array(self.memmap()[rows, cols, bands])


class Permuted(LazyArray):
    """Another array with its axes in the order `axes`."""

    def __init__(self, source: Any, axes: Sequence[int]) -> None:
        self.source, self.axes, self.dtype = source, tuple(axes), source.dtype
        self.shape = tuple(source.shape[axis] for axis in axes)
        chunks = getattr(source, "chunks", None)
        self.costly = getattr(source, "costly", False)
        self.chunks = (
            tuple(chunks[axis] for axis in axes) if chunks and isinstance(chunks[0], int) else None
        )

    def read(self, rows: slice, cols: slice, bands: slice) -> Array:
        """Return a box."""
        box = tuple((rows, cols, bands)[axis] for axis in np.argsort(self.axes))
        return np.asarray(self.source[box]).transpose(self.axes)


class Sliced(LazyArray):
    """Three axes of a larger array; `index` holds None for those, and a position for the rest."""

    def __init__(self, source: Any, index: Sequence[int | None]) -> None:
        self.source = source
        self.index = tuple(index)
        self.dtype = np.dtype(source.dtype)
        self.shape = tuple(
            size for size, position in zip(source.shape, index, strict=False) if position is None
        )

    def read(self, rows: slice, cols: slice, bands: slice) -> Array:
        """Return a box."""
        box = iter((rows, cols, bands))
        return np.asarray(
            self.source[
                tuple(next(box) if position is None else position for position in self.index)
            ]
        )


class Stacked(LazyArray):
    """Several arrays of one size, joined along the bands and put in the given `order`."""

    def __init__(self, parts: Sequence[Any], order: Array | None = None) -> None:
        self.parts = list(parts)
        counts = [part.shape[2] for part in parts]
        order = np.arange(sum(counts)) if order is None else order
        self.owners = np.repeat(np.arange(len(counts)), counts)[order]
        self.places = np.concatenate([np.arange(count) for count in counts])[order]
        self.shape = (*parts[0].shape[:2], len(order))
        self.dtype = np.result_type(*{part.dtype for part in parts})
        self.chunks = getattr(parts[0], "chunks", None)
        self.costly = any(getattr(part, "costly", False) for part in parts)

    def read(self, rows: slice, cols: slice, bands: slice) -> Array:
        """Return a box."""
        owners, places = self.owners[bands], self.places[bands]
        box = np.empty((rows.stop - rows.start, cols.stop - cols.start, len(owners)), self.dtype)
        for owner in np.unique(owners):
            box[..., owners == owner] = self.parts[owner][rows, cols, places[owners == owner]]
        return box


class Regridded(LazyArray):
    """An image on a finer or coarser grid of the same ground: repeated, or by the mean.

    A coarse pixel is `nodata` if any of its fine ones is. GDAL's own resampling is not used, as it
    takes a file's overviews, which in JPEG 2000 are wavelets and not means.
    """

    def __init__(self, source: Any, shape: Sequence[int], nodata: float | None = None) -> None:
        self.source, self.nodata, self.dtype = source, nodata, source.dtype
        self.shape, self.costly = (*shape[:2], source.shape[2]), getattr(source, "costly", False)

    def read(self, rows: slice, cols: slice, bands: slice) -> Array:
        """Return a box."""
        starts, box = [], []
        for part, old, new in zip((rows, cols), self.source.shape, self.shape, strict=False):
            cells = np.arange(part.start, part.stop + 1)
            # The pixel under each cell's centre, or else the first pixel of each cell.
            edges = (2 * cells + 1) * old // (2 * new) if old < new else cells * old // new
            starts.append(edges[:-1] - edges[0])
            box.append(slice(int(edges[0]), int(edges[-2] + 1 if old < new else edges[-1])))
        values = np.asarray(self.source[*box, bands])
        if np.all(np.less_equal(self.source.shape, self.shape)):
            return values[np.ix_(*starts)]
        values = np.where(values == self.nodata, np.nan, values.astype(np.float32))
        for axis, first in enumerate(starts):
            counts = np.diff(first, append=values.shape[axis]).clip(1)
            values = np.add.reduceat(values, first, axis) / np.expand_dims(counts, (1 - axis, 2))
        values = values if self.dtype.kind == "f" else np.rint(values)
        if self.nodata is not None:
            values[np.isnan(values)] = self.nodata
        return values.astype(self.dtype)


def has_averaged_bands(data: Any) -> bool:
    """Whether some of an array's bands are means of a finer image."""
    parts = getattr(data.source if isinstance(data, Permuted) else data, "parts", ())
    return any(isinstance(p, Regridded) and p.source.shape[0] > p.shape[0] for p in parts)


def changed(array: Any, **attributes: Any) -> Any:
    """Return a copy of a lazy array, with other values for some attributes."""
    other = copy(array)
    vars(other).update(attributes)
    return other


def permute(data: Any, axes: Sequence[int]) -> Any:
    """Reorder an array's axes without reading it."""
    if tuple(axes) == (0, 1, 2):
        return data
    if isinstance(data, Mapped):
        shape = tuple(data.shape[axis] for axis in axes)
        return changed(data, axes=tuple(data.axes[axis] for axis in axes), shape=shape)
    if isinstance(data, Permuted):
        return permute(data.source, [data.axes[axis] for axis in axes])
    as_numpy = isinstance(data, np.ndarray) or hasattr(data, "dask")
    return (
        data.transpose(tuple(axes))
        if as_numpy and not hasattr(data, "dims")
        else Permuted(data, axes)
    )


def bands_last(data: Any, band_axis: int) -> Any:
    """Move one axis of a 3-D array to the end without reading it."""
    return permute(data, [axis for axis in range(3) if axis != band_axis] + [band_axis])
