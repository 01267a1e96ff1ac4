"""From stored values to usable spectra: no-data, calibration, bands and samples."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._types import Array
from ..engine import Block, Job, map_blocks
from ._cube import Cube

SAMPLES = 5000
# Files often mark gaps with +-1e34 or the largest float32 and do not declare it.
_ABSURD = 1e30
# So do the usual fills of remote sensing and of NumPy, where a pixel has one in every band.
_USUAL_FILLS = np.array([[-9999.0], [1e20], [float(np.float32(1e20))]])
# Rows with no data are redrawn for, but never more than this many at once.
_MAX_DRAW = 100_000


@dataclass(frozen=True, eq=False)
class PixelReader:
    """Turns stored pixels into calibrated spectra of the chosen bands."""

    bands: Array | slice
    nodata: float | None
    scale: Any
    offset: Any
    calibrates: bool

    @classmethod
    def of(cls, cube: Cube, bands: Array) -> "PixelReader":
        """Return a reader for the ``(bands,)`` mask of `cube`."""
        index = slice(None) if bands.all() else np.flatnonzero(bands)
        scale, offset = (v[index] if np.ndim(v) else v for v in (cube.scale, cube.offset))
        return cls(index, cube.nodata, scale, offset, bool(np.any(scale != 1) or np.any(offset)))

    def __call__(self, stored: Array) -> tuple[Array, Array]:
        """Return the spectra of ``(n, bands)`` pixels that hold data, and their ``(n,)`` mask."""
        values = stored[:, self.bands]
        valid = np.ones(len(values), bool)
        if values.dtype.kind == "f":
            # One product finds NaN, infinity and absurd fills faster than a test of each value.
            with np.errstate(all="ignore"):
                ones = np.ones(values.shape[1], np.result_type(values.dtype, np.float32))
                valid = np.abs(values @ ones) < _ABSURD
        if self.nodata is not None:
            valid &= ~_marked(values, self.nodata).any(axis=1)
        valid[_filled(values)] = False
        if not valid.all():
            values = values[valid]
        if self.calibrates:
            values = np.multiply(values, self.scale, dtype=float) + self.offset
        return values, valid


def _marked(stored: Array, nodata: float) -> Array:
    with np.errstate(over="ignore"):
        marked: Array = stored == float(nodata)
    if nodata == 0:
        # Dark pixels reach zero in some bands, so only a pixel that is zero throughout counts.
        marked &= marked.all(axis=-1, keepdims=True)
    return marked


def _filled(stored: Array) -> Array:
    """Return the indices of the ``(n, bands)`` pixels that hold a usual fill throughout."""
    # Fills down and pixels across: reducing along a short last axis is several times slower.
    rows = np.flatnonzero((stored[:, 0].astype(float) == _USUAL_FILLS).any(axis=0))
    return np.asarray(rows[(stored[rows] == stored[rows, :1]).all(axis=1)]) if rows.size else rows


def calibrate(cube: Cube, stored: Array) -> Array:
    """Return stored ``(n, bands)`` spectra in physical units, with NaN for missing values."""
    with np.errstate(all="ignore"):
        values = np.array(stored, dtype=float)
        values[~(np.abs(values) < _ABSURD)] = np.nan
    values[_filled(stored)] = np.nan
    if cube.nodata is not None:
        values[_marked(stored, cube.nodata)] = np.nan
    return np.asarray(values * cube.scale + cube.offset)


def gather(cube: Cube, positions: Array, job: Job) -> Array:
    """Return calibrated ``(n, bands)`` spectra at sorted flat `positions`."""
    rows, cols = np.divmod(positions, cube.shape[1])
    parts = map_blocks(partial(_pick, rows, cols), cube.data, job, only_rows=rows)
    return calibrate(cube, np.concatenate([part for _, part in parts]))


def _pick(rows: Array, cols: Array, data: Array, block: Block) -> Array:
    inside = slice(*np.searchsorted(rows, (block.start, block.stop)))
    return np.asarray(data[rows[inside] - block.first, cols[inside]])


def draw(total: int, count: int, seed: int) -> Array:
    """Return at most `count` sorted, distinct, seeded indices below `total`."""
    if total <= count:
        return np.arange(total)
    return np.asarray(np.sort(np.random.default_rng(seed).choice(total, count, replace=False)))


def sample(cube: Cube, mask: Array | None, count: int, seed: int, job: Job) -> Array:
    """Return up to `count` seeded, calibrated spectra from the mask or the whole scene."""
    where = None if mask is None else np.flatnonzero(mask)
    total = cube.shape[0] * cube.shape[1] if where is None else len(where)
    asked = count
    while True:
        chosen = draw(total, asked, seed)
        spectra = gather(cube, chosen if where is None else where[chosen], job)
        spectra = spectra[np.isfinite(spectra[:, cube.good_bands]).any(axis=1)]
        if 2 * len(spectra) >= count or asked >= total:
            return spectra[draw(len(spectra), count, seed)]
        job = job.part(1, 1)
        asked = asked * count // max(len(spectra), 1)
        if asked > _MAX_DRAW:
            holding = _holding_data(cube, job)
            where = np.flatnonzero(holding if mask is None else holding & mask)
            if not where.size:
                return spectra
            total = asked = len(where := where[draw(len(where), count, seed)])


def _holding_data(cube: Cube, job: Job) -> Array:
    # Only the metadata goes to the workers, not the data.
    blank = Cube(np.empty((1, 1, int(cube.good_bands.sum()))), nodata=cube.nodata)
    work = partial(_any_value, blank, cube.good_bands)
    return np.concatenate([part for _, part in map_blocks(work, cube.data, job)])


def _any_value(blank: Cube, bands: Array, data: Array, block: Block) -> Array:
    return np.array([np.isfinite(calibrate(blank, row[:, bands])).any(axis=1) for row in data])


def usable_bands(cube: Cube, spectra: Array, name: str) -> Array:
    """Return the ``(bands,)`` mask of good bands that hold data in most of `spectra`."""
    if not cube.good_bands.any():
        raise ValueError("Every band is marked bad or excluded; leave at least one in.")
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
