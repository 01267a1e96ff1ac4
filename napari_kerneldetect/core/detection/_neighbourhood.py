"""Quantiles of a map around each place, which do not depend on what lies far away."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..engine import allocate, batches, column_strips, row_strips
from ..kernels import TILE, Texture
from ..types import Array

#: The standard deviation in pixels of the Gaussian that weighs a neighbourhood.
REACH = 40
# The bins of the histograms are even in asinh(value / _BIN_SCALE). Each is then about an eighth
# as wide as its value, from _BIN_SCALE to 30 on either side of 0.
_BIN_SCALE, _BINS, _BINS_PER_UNIT = 0.1, 104, 8
# The histograms of this many tiles are smoothed at one time.
_TILES_AT_ONCE = 1 << 14


@dataclass(frozen=True, eq=False)
class TileMap:
    """A value for each square tile of `side` pixels, which is interpolated between the centres."""

    values: Array
    side: int

    def at(self, rows: Array, cols: Array) -> Array:
        """Return the values at some pixels."""
        from scipy.ndimage import map_coordinates

        places = (np.array([rows, cols]) + 0.5) / self.side - 0.5
        return np.asarray(map_coordinates(self.values, places, order=1, mode="nearest"))

    def image(self, shape: tuple[int, ...]) -> Array:
        """Return the values at every pixel."""
        image = allocate(shape[:2], self.values.dtype)
        for rows, cols in product(row_strips(shape), column_strips(shape)):
            first = max(rows.start // self.side - 1, 0)
            tiles = self.values[first : rows.stop // self.side + 2]
            across = self._interpolated(tiles.T, np.arange(cols.start, cols.stop)).T
            down = np.arange(rows.start, rows.stop) - first * self.side
            image[rows, cols] = self._interpolated(np.ascontiguousarray(across), down)
        return image

    def _interpolated(self, values: Array, pixels: Array) -> Array:
        """Interpolate along the first axis, at some pixels of it."""
        places = ((pixels.astype(np.float32) + 0.5) / self.side - 0.5).clip(0, len(values) - 1)
        below, share = places.astype(int), (places % 1)[:, None]
        lower, upper = values[below], values[np.minimum(below + 1, len(values) - 1)]
        lower *= 1 - share
        lower += np.multiply(upper, share, out=upper)
        return np.asarray(lower)


def local_quantiles(
    image: Array, texture: Texture, shares: Sequence[float], cell: int = 1
) -> list[TileMap]:
    """Return a map of each local quantile, with the pixels weighted by their `texture`.

    The image's values are of the order of 1, with NaN for no-data. Each of its pixels stands for
    a square of `cell` pixels, and its neighbourhoods are that much wider.
    """
    from scipy.ndimage import gaussian_filter

    tiles = [-(-size // TILE) for size in image.shape]
    quantiles = np.empty((len(shares), *tiles), np.float32)
    margin = round(2.4 * REACH / TILE)
    width = max(_TILES_AT_ONCE // tiles[0], math.isqrt(_TILES_AT_ONCE))
    for down, across in product(
        batches(tiles[0], _TILES_AT_ONCE // min(width, tiles[1])), batches(tiles[1], width)
    ):
        top, left = (max(part.start - margin, 0) for part in (down, across))
        rows = range(len(image))[top * TILE : (down.stop + margin) * TILE]
        cols = np.arange(image.shape[1])[left * TILE : (across.stop + margin) * TILE]
        counts = _histograms(image, texture, cell, rows, cols)
        counts = gaussian_filter(counts, REACH / TILE, mode="constant", radius=margin, axes=(0, 1))
        inside = counts[
            down.start - top : down.stop - top, across.start - left : across.stop - left
        ]
        below = np.cumsum(inside, axis=2)
        quantiles[:, down, across] = [_quantile(below, share) for share in shares]
    return [TileMap(values, TILE) for values in quantiles]


def _histograms(image: Array, texture: Texture, cell: int, rows: range, cols: Array) -> Array:
    """Return the weighted ``(down, across, bins)`` counts of the tiles in a box."""
    first_bins = (cols - cols[0]) // TILE * (_BINS + 1)
    counts = np.empty((-(-len(rows) // TILE), -(-len(cols) // TILE), _BINS), np.float32)
    box = image[rows.start : rows.stop, cols[0] : cols[-1] + 1]
    for tile, part in enumerate(batches(len(box), TILE)):
        bins = np.arcsinh(box[part] / _BIN_SCALE) * _BINS_PER_UNIT + _BINS / 2
        # No-data goes to one more bin, which is dropped.
        bins = np.fmin(bins.clip(0, _BINS - 1), _BINS).astype(np.intp) + first_bins
        weights = texture.weights[np.array(rows[part]) * cell // TILE][:, cols * cell // TILE]
        sums = np.bincount(bins.ravel(), weights.ravel(), first_bins[-1] + _BINS + 1)
        counts[tile] = sums.reshape(-1, _BINS + 1)[:, :_BINS]
    return counts


def _quantile(below: Array, share: float) -> Array:
    """Read a quantile from ``(down, across, bins)`` cumulative counts."""
    wanted = share * below[..., -1:]
    index = (below < wanted).sum(axis=2, keepdims=True)
    start = np.take_along_axis(below, np.maximum(index - 1, 0), 2) * (index > 0)
    within = (wanted - start) / np.maximum(np.take_along_axis(below, index, 2) - start, 1e-30)
    return np.asarray(_BIN_SCALE * np.sinh((index + within - _BINS / 2) / _BINS_PER_UNIT)[..., 0])
