"""`Pixels`, the one reader of a cube's usable spectra."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from .._types import Array
from ..engine import BATCH_PIXELS, Block, Job, batches, map_blocks
from ._cube import Cube
from ._decoder import Decoder
from ._units import Brightness

T = TypeVar("T")

SAMPLES = 5000
# Rows with no data are redrawn for, but never more than this many at once.
_MAX_DRAW = 100_000
_GLIMPSE = 500


@dataclass(frozen=True, eq=False)
class Rows:
    """One block of a cube, as the work on it sees it."""

    block: Block
    _stored: Array
    _decoder: Decoder

    @property
    def shape(self) -> tuple[int, ...]:
        """The rows that were read, and the columns."""
        return self._stored.shape[:2]

    def batches(
        self, size: int = BATCH_PIXELS, mask: Array | None = None
    ) -> Iterator[tuple[slice, Array, Array]]:
        """Yield a run of pixels, the spectra of those that hold data, and which those are.

        With a ``(rows, cols)`` mask of the whole image, only its pixels are counted.
        """
        pixels = self._stored.reshape(-1, self._stored.shape[2])
        if mask is not None:
            pixels = pixels[mask[self.block.first : self.block.last].ravel()]
        for part in batches(len(pixels), size) or [slice(0)]:
            yield part, *self._decoder.whole(pixels[part])

    def columns(self, part: slice) -> tuple[Array, Array]:
        """Return the spectra in some columns, and the ``(rows, columns)`` mask of their pixels."""
        stored = self._stored[:, part]
        spectra, valid = self._decoder.whole(stored.reshape(-1, stored.shape[2]))
        return spectra, valid.reshape(stored.shape[:2])

    def with_gaps(self, key: Any) -> Array:
        """Return the ``(n, bands)`` spectra at an index of rows and columns, with NaN in gaps."""
        return self._decoder(self._stored[key].reshape(-1, self._stored.shape[2]))


@dataclass(frozen=True, eq=False)
class Pixels:
    """Reads a cube as calibrated spectra. Nothing else looks at its stored values."""

    cube: Cube

    @cached_property
    def decoder(self) -> Decoder:
        """Turns stored values of all the bands into spectra."""
        return Decoder(self.cube.nodata, self.cube.scale, self.cube.offset)

    @cached_property
    def brightness(self) -> Brightness:
        """How large the values are, from a small sample."""
        return Brightness.of(self.sample(None, _GLIMPSE, 0, Job()), self.cube.good_bands)

    def __getstate__(self) -> dict[str, Any]:
        # A stored model keeps what matching new spectra needs, but not the image.
        cube = replace(self.cube, data=_Absent(self.cube.shape, np.dtype(self.cube.data.dtype)))
        return {**vars(self), "cube": cube, "brightness": self.brightness}

    def reads(self, cube: Cube) -> bool:
        """Whether `cube` has the very array and the same description as ours."""
        facts = ("good_bands", "nodata", "scale", "offset", "wavelengths", "widths")
        pairs = ((getattr(each, name) for each in (cube, self.cube)) for name in facts)
        return cube.data is self.cube.data and all(a is b or np.array_equal(a, b) for a, b in pairs)

    def map(
        self, work: Callable[[Rows], T], bands: Array | None, job: Job, **options: Any
    ) -> Iterator[T]:
        """Yield ``work(rows)`` for each block, on a mask of bands or on all; see `map_blocks`."""
        decoder = self.decoder if bands is None else self.decoder.on(bands)
        return map_blocks(partial(_on_rows, work, decoder), self.cube.data, job, **options)

    def image(self, work: Callable[[Rows], Array], bands: Array, job: Job, span: int = 1) -> Array:
        """Join what `work` makes of each block into one ``(rows, cols, ...)`` image."""
        whole, at = np.empty(0), 0
        for part in self.map(work, bands, job, span=span):
            if not at:
                whole = np.empty((self.cube.shape[0], *part.shape[1:]), part.dtype)
            whole[at : (at := at + len(part))] = part
        return whole

    def at(self, positions: Array, job: Job) -> Array:
        """Return the ``(n, bands)`` spectra at sorted flat `positions`, with NaN in gaps."""
        rows, cols = np.divmod(positions, self.cube.shape[1])
        return np.concatenate(list(self.map(partial(_pick, rows, cols), None, job, only_rows=rows)))

    def sample(self, mask: Array | None, count: int, seed: int, job: Job) -> Array:
        """Return up to `count` seeded spectra from the mask or the whole scene."""
        good = self.cube.good_bands
        if not good.any():
            raise ValueError("Every band is marked bad or excluded; leave at least one in.")
        where = None if mask is None else np.flatnonzero(mask)
        total = self.cube.shape[0] * self.cube.shape[1] if where is None else len(where)
        asked = count
        while True:
            chosen = draw(total, asked, seed)
            spectra = self.at(chosen if where is None else where[chosen], job)
            spectra = spectra[np.isfinite(spectra[:, good]).any(axis=1)]
            if 2 * len(spectra) >= count or asked >= total:
                return spectra[draw(len(spectra), count, seed)]
            job = job.part(1, 1)
            asked = asked * count // max(len(spectra), 1)
            if asked > _MAX_DRAW:
                holding = self.image(_holding_data, good, job)
                where = np.flatnonzero(holding if mask is None else holding & mask)
                if not where.size:
                    return spectra
                total = asked = len(where := where[draw(len(where), count, seed)])


@dataclass(frozen=True)
class _Absent:
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, key: Any) -> Any:
        raise ValueError(
            "A stored model holds no cube to read; give spectra of all its bands, or fit again."
        )


def _on_rows(work: Callable[[Rows], T], decoder: Decoder, stored: Array, block: Block) -> T:
    return work(Rows(block, stored, decoder))


def _pick(down: Array, across: Array, rows: Rows) -> Array:
    inside = slice(*np.searchsorted(down, (rows.block.start, rows.block.stop)))
    return rows.with_gaps((down[inside] - rows.block.first, across[inside]))


def _holding_data(rows: Rows) -> Array:
    return np.array([np.isfinite(rows.with_gaps(row)).any(axis=1) for row in range(rows.shape[0])])


def draw(total: int, count: int, seed: int) -> Array:
    """Return at most `count` sorted, distinct, seeded indices below `total`."""
    if total <= count:
        return np.arange(total)
    return np.asarray(np.sort(np.random.default_rng(seed).choice(total, count, replace=False)))


def usable_bands(cube: Cube, spectra: Array, name: str) -> Array:
    """Return the ``(bands,)`` mask of good bands that hold data in most of `spectra`."""
    known = np.isfinite(spectra) & cube.good_bands
    bands = 2 * known.sum(axis=0) > known.any(axis=1).sum()
    if not bands.any():
        raise ValueError(f"The {name} holds only no-data pixels; choose pixels that hold data.")
    return np.asarray(bands)


def complete(spectra: Array, bands: Array, name: str) -> Array:
    """Return the chosen bands of those spectra that have no gap in them."""
    # Row-major, so that BLAS sums in one order however the spectra were given.
    chosen = np.ascontiguousarray(spectra if bands.all() else spectra[:, bands])
    whole = np.isfinite(chosen).all(axis=1)
    if not whole.any():
        raise ValueError(
            f"Every {name} sample has no-data in some band; choose other pixels or exclude "
            "the bands with gaps."
        )
    return chosen if whole.all() else chosen[whole]
