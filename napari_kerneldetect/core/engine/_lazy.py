"""Arrays whose values are read or computed only when they are sliced."""

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any, TypeAlias

import numpy as np

from ..types import Array
from ._blocks import batches, block_height, column_pieces, is_dask, load_array
from ._chunk_cache import ChunkCache
from ._spill import allocate

Box: TypeAlias = tuple[slice, slice]
_cache_lock = threading.Lock()


class LazyArray(ABC):
    """A read-only ``(rows, cols, bands)`` array. Subclasses read boxes, and must pickle."""

    ndim = 3
    shape: tuple[int, ...]
    dtype: np.dtype
    #: The shape of the pieces that the file decodes whole, if any.
    chunks: tuple[int, ...] | None = None
    #: Whether reading is so slow that rows are cached in a temporary file for the next pass.
    costly = False

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_kept"}

    def rows_of_pass(self, rows: slice) -> Array:
        """Return whole rows, which must not be changed."""
        if not self.costly:
            return self[rows]
        with _cache_lock:
            if "_kept" not in vars(self):
                self._kept = ChunkCache.where_worthwhile(self)
        box = (rows, *(slice(0, size) for size in self.shape[1:]))
        return self[rows] if self._kept is None else self._kept.box(box, self.read)

    @abstractmethod
    def read(self, rows: slice, cols: slice, bands: slice) -> Array:
        """Return a box; the slices lie inside the array, are not empty and have no step."""

    @property
    def size(self) -> int:
        """The number of values."""
        return math.prod(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)

    def __getitem__(self, key: Any) -> Array:
        keys = index_for_each_axis(key, 3)
        if len(keys) != 3 or any(part is None or np.ndim(part) > 1 for part in keys):
            return np.asarray(np.asarray(self)[key])
        box, inside = list[slice](), list[Any]()
        for part, length in zip(keys, self.shape, strict=True):
            chosen = np.arange(length)[part]
            low, high = (int(chosen.min()), int(chosen.max())) if chosen.size else (0, 0)
            box.append(slice(low, high + 1))
            if isinstance(part, slice):
                inside.append(slice(None, None, part.step) if chosen.size else slice(0))
            else:
                inside.append(chosen - low)
        cache = vars(self).get("_kept")
        if cache and cache.holds(box[0]):
            return np.array(cache.box(tuple(box), self.read)[tuple(inside)])
        return np.asarray(self.read(*box)[tuple(inside)])


def index_for_each_axis(key: Any, ndim: int) -> list[Any]:
    """Return a key's indices, with whole slices for an ellipsis or for missing last axes."""
    keys = list(key) if isinstance(key, tuple) else [key]
    gap = next((place for place, part in enumerate(keys) if part is Ellipsis), len(keys))
    rest = keys[gap + 1 :]
    return keys[:gap] + [slice(None)] * (ndim - gap - len(rest)) + rest


def to_dask(data: Any) -> Any:
    """Return a Dask array of row blocks, each of which its worker reads for itself."""
    import dask.array

    meta = np.empty((0, 0, 0), data.dtype)
    chunks = (block_height(data), -1, -1)
    return dask.array.from_array(data, chunks, name=False, meta=meta, inline_array=True)


class _Selection(LazyArray):
    def __init__(self, source: Any, rows: range, cols: range, bands: Array) -> None:
        self.source, self.rows, self.cols, self.bands = source, rows, cols, bands
        self.dtype, self.shape = np.dtype(source.dtype), (len(rows), len(cols), len(bands))
        chunks = getattr(source, "chunks", None)
        self.chunks = chunks if chunks and isinstance(chunks[0], int) and rows.step == 1 else None
        # Bands that the file decodes together are read together.
        self.together = chunks[2] if chunks and isinstance(chunks[0], int) else 1

    def read(self, rows: slice, cols: slice, bands: slice) -> Array:
        down, across, wanted = self.rows[rows], self.cols[cols], self.bands[bands]
        if abs(down.step) > 1 < len(down):
            lines = (slice(row, row + 1) for row in range(rows.start, rows.stop))
            return np.concatenate([self.read(line, cols, bands) for line in lines])
        box = [slice(min(part[0], part[-1]), max(part[0], part[-1]) + 1) for part in (down, across)]
        needed = np.unique(wanted)
        joined = (np.diff(needed) == 1) | (np.diff(needed // self.together) == 0)
        parts = []
        for run in np.split(needed, np.flatnonzero(~joined) + 1):
            values = load_array(self.source[*box, int(run[0]) : int(run[-1]) + 1])
            values = values[:: down.step, :: across.step]
            parts.append(values if len(run) == values.shape[2] else values[..., run - run[0]])
        values = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)
        return (
            values if np.array_equal(needed, wanted) else values[..., needed.searchsorted(wanted)]
        )


def lazy_select(data: Any, rows: range, cols: range, bands: Array) -> Any:
    """Return some rows, columns and bands of an array, without reading any."""
    all_bands = np.array_equal(bands, np.arange(data.shape[2]))
    if not (is_dask(data) or isinstance(data, np.ndarray)):
        return _Selection(data, rows, cols, bands)
    down, across = (slice(r.start, r.stop if r.stop >= 0 else None, r.step) for r in (rows, cols))
    view = data[down, across]
    if all_bands or is_dask(data):
        return view if all_bands else view[..., bands]
    return _Selection(view, range(len(rows)), range(len(cols)), bands)


def lazy_crop(data: Any, box: Box) -> Any:
    """Return a box of an array, without reading it."""
    rows, cols = (range(part.start, part.stop) for part in box)
    return lazy_select(data, rows, cols, np.arange(data.shape[2]))


class _Derived(LazyArray):
    def __init__(
        self, work: Callable[..., Array], source: Any, margin: int, by_band: bool, bands: int
    ) -> None:
        self.work, self.source, self.margin, self.by_band = work, source, margin, by_band
        self.shape, self.dtype = (*source.shape[:2], bands), np.dtype(np.float32)
        self.chunks = (
            (block_height(source), *self.shape[1:]) if getattr(source, "chunks", None) else None
        )

    def around(self, box: Box) -> Box:
        rows, cols = (
            slice(max(part.start - self.margin, 0), min(part.stop + self.margin, size))
            for part, size in zip(box, self.shape, strict=False)
        )
        return rows, cols

    def read(self, rows: slice, cols: slice, bands: slice) -> Array:
        if self.by_band:
            return np.asarray(
                self.work(load_array(self.source[rows, cols, bands]), (rows, cols), bands), "f4"
            )
        result = allocate(tuple(part.stop - part.start for part in (rows, cols, bands)), np.float32)
        height = block_height(self.source)
        read_shape = (
            min(height, len(result)) + 2 * self.margin,
            result.shape[1],
            self.source.shape[2],
        )
        for down, across in product(batches(len(result), height), column_pieces(read_shape)):
            box = _shifted(down, rows.start), _shifted(across, cols.start)
            around = self.around(box)
            result[down, across] = _derive(self.work, self.source[around], around, box)[..., bands]
        return result


def _shifted(part: slice, offset: int) -> slice:
    return slice(part.start + offset, part.stop + offset)


def _derive(work: Any, stored: Any, read: Box, wanted: Box) -> Array:
    inside = (slice(w.start - r.start, w.stop - r.start) for w, r in zip(wanted, read, strict=True))
    return np.asarray(work(load_array(stored), read)[tuple(inside)], np.float32)


def lazy_map(
    work: Callable[..., Array],
    data: Any,
    margin: int = 0,
    *,
    by_band: bool = False,
    bands: int = 0,
    costly: bool = False,
) -> Any:
    """Return a lazy float32 array of ``work(values, box)``. The box includes a `margin` of pixels.

    With `by_band`, `work` may be given only a slice of the bands, passed as a third argument.
    Otherwise it may return a different number of `bands`.
    A Dask array gives a Dask array, so that the work is done where the blocks are.
    """
    derived = _Derived(work, data, margin, by_band, bands or data.shape[2])
    derived.costly = costly or getattr(data, "costly", False)
    if not is_dask(data):
        return derived
    import dask.array

    # As a partial, the work is one task that Dask does not take apart.
    shared, parts = dask.delayed(partial(work), pure=False, traverse=False), []
    for rows in batches(data.shape[0], block_height(data)):
        box = (rows, slice(0, data.shape[1]))
        read = derived.around(box)
        task = dask.delayed(_derive)(shared, data[read], read, box)
        parts.append(
            dask.array.from_delayed(task, (rows.stop - rows.start, *derived.shape[1:]), np.float32)
        )
    return dask.array.concatenate(parts)
