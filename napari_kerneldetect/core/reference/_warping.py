"""One cube resampled lazily onto the pixels of another."""

from copy import copy
from dataclasses import dataclass

import numpy as np

from ..data import Cube, Georeference, Pixels, Swath, is_geographic, longitude_shift
from ..engine import LazyArray, batches, load_array
from ..errors import InputError
from ..types import Array

# Within a piece of this side, any change of projection is bilinear to a small part of a pixel.
_PIECE_ROWS, _PIECE_COLUMNS = 32, 512
# The cost of averaging finer pixels rises with the square of this ratio.
_MAX_SIZE_RATIO = 12
# Pixels that differ in size by less than this ratio are equally sharp.
_SIMILAR_SIZE = 1.25


@dataclass(frozen=True, eq=False)
class PixelMap:
    """Gives the row and column in a `source` image of each pixel of a `target` image."""

    target: Georeference | None = None
    source: Georeference | None = None
    shift: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def between(cls, target: Cube, source: Cube) -> "PixelMap":
        """Return the map that the georeferences give. Without both, pixels keep their places."""
        places = target.georeference, source.georeference
        if any(isinstance(place, Swath) for place in places):
            raise InputError(
                "A date is still in its sensor's geometry; save both with write_cube, which puts "
                "them on their map, and compare those."
            )
        mapping = cls() if None in places or places[0] == places[1] else cls(*places)
        if not 1 / _MAX_SIZE_RATIO < mapping.size_ratio(target.shape) < _MAX_SIZE_RATIO:
            raise InputError(
                f"One date's pixels are over {_MAX_SIZE_RATIO} times as wide as the other's, or "
                "the dates lie far apart; check their georeferences."
            )
        return mapping

    def __call__(self, rows: Array, cols: Array) -> Array:
        """Return the ``(2, n)`` positions in the source of ``(n,)`` pixels of the target."""
        rows, cols = rows - self.shift[0], cols - self.shift[1]
        if self.target is None or self.source is None:
            return np.array([rows, cols], float)
        x, y = self.target.to_map(rows, cols)
        if self.target.crs and self.source.crs and self.target.crs != self.source.crs:
            from rasterio.warp import transform

            x, y = np.array(transform(self.target.crs, self.source.crs, x, y))
        a, b, c, d, e, f = self.source.transform
        if is_geographic(self.source.crs):
            x = x + longitude_shift(c, float(np.mean(x)))
        return np.asarray(np.linalg.solve([[e, d], [b, a]], [y - f, x - c]) - 0.5)

    def size_ratio(self, shape: tuple[int, ...]) -> float:
        """Return how many of the source's pixels the side of one of the target's spans."""
        places = self(shape[0] / 2 + np.array([0, 1, 0]), shape[1] / 2 + np.array([0, 0, 1]))
        return float(np.sqrt(abs(np.linalg.det(places[:, 1:] - places[:, :1]))))

    def overlap(self, target: tuple[int, ...], source: tuple[int, ...]) -> tuple[slice, slice]:
        """Return a box around the pixels of the target that lie in the source."""
        axes = [np.unique(np.linspace(0, size - 1, 200).round().astype(int)) for size in target[:2]]
        grid = np.array(np.meshgrid(*axes, indexing="ij")).reshape(2, -1)
        places = self(*grid)
        inside = ((places > -0.5) & (places < np.array(source[:2])[:, None] - 0.5)).all(axis=0)
        if inside.sum() < 4:
            raise InputError("The two dates do not overlap; check their georeferences.")
        rows, cols = (slice(int(part.min()), int(part.max()) + 1) for part in grid[:, inside])
        return rows, cols


class Warped(LazyArray):
    """A cube's good bands on another grid, without detail finer than `blur` of its own pixels."""

    def __init__(
        self, pixels: Pixels, mapping: PixelMap, shape: tuple[int, ...], blur: float
    ) -> None:
        cube = pixels.cube
        self.source, self.decoder = cube.data, pixels.decoder.on(cube.good_bands)
        self.mapping, self.blur = mapping, blur if blur > _SIMILAR_SIZE else 1.0
        self.shape, self.dtype = (*shape[:2], int(cube.good_bands.sum())), np.dtype(np.float32)
        self.matrix: Array | None = None
        self.scale, self.offset = (
            np.full(self.shape[2], part, np.float32)
            for part in (self.decoder.scale, self.decoder.offset)
        )

    def times(self, matrix: Array, offset: Array | float = 0) -> "Warped":
        """Return ``values @ matrix + offset``. With few columns, that is much quicker to read."""
        product = copy(self)
        product.matrix = (self.scale[:, None] * matrix).astype(np.float32)
        product.offset = (self.offset @ matrix + offset).astype(np.float32)
        product.shape = (*self.shape[:2], matrix.shape[1])
        return product

    def read(self, rows: slice, cols: slice, bands: slice) -> Array:
        down, across = np.arange(rows.start, rows.stop), np.arange(cols.start, cols.stop)
        values = np.empty((len(down), len(across), bands.stop - bands.start), np.float32)
        for high in batches(len(down), max(int(_PIECE_ROWS / self.blur), 1)):
            for wide in batches(len(across), int(_PIECE_COLUMNS / self.blur)):
                values[high, wide] = self._piece(down[high], across[wide])[..., bands]
        return values

    def _piece(self, rows: Array, cols: Array) -> Array:
        from scipy.sparse import csr_array

        corners = self.mapping(rows[[0, 0, -1, -1]], cols[[0, -1, 0, -1]]).reshape(2, 2, 2)
        down, across = (np.linspace([1, 0], [0, 1], len(part)) for part in (rows, cols))
        # Rounding lets a shift by whole pixels read those pixels alone.
        places = (down @ corners @ across.T).reshape(2, -1).round(3)
        sizes = np.array(self.source.shape[:2])[:, None]
        inside = ((places >= -0.5) & (places <= sizes - 0.5)).all(axis=0)
        values = np.full((len(inside), self.shape[2]), np.nan, np.float32)
        if inside.any():
            (y, y_weights), (x, x_weights) = map(self._taps, places[:, inside], sizes[:, 0])
            stored = load_array(self.source[y.min() : y.max() + 1, x.min() : x.max() + 1])
            known = self.decoder.known(stored.reshape(-1, stored.shape[2]))
            known = known * self.scale if self.matrix is None else known @ self.matrix
            known += self.offset
            taps = ((y - y.min()) * stored.shape[1])[:, :, None] + (x - x.min())[:, None]
            weights = (y_weights[:, :, None] * x_weights[:, None]).astype(np.float32)
            starts = np.arange(len(taps) + 1) * taps[0].size
            matrix = csr_array((weights.ravel(), taps.ravel(), starts), (len(taps), len(known)))
            values[inside] = matrix @ known
        return values.reshape(len(rows), len(cols), -1)

    def _taps(self, places: Array, size: int) -> tuple[Array, Array]:
        """Return the ``(n, taps)`` pixels and weights of Keys's cubic kernel, along one axis."""
        reach = int(np.ceil(2 * self.blur))
        taps = np.floor(places).astype(int)[:, None] + np.arange(1 - reach, reach + 1)
        t = np.abs(taps - places[:, None]) / self.blur
        weights = np.where(
            t < 1, (1.5 * t - 2.5) * t * t + 1, -0.5 * (t - 1) * (t - 2) ** 2 * (t < 2)
        )
        used = np.abs(weights).max(axis=0) > 1e-6
        taps, weights = taps[:, used], weights[:, used] / weights.sum(axis=1, keepdims=True)
        # A value that leans on pixels beyond the image would be a guess, and would seem a change.
        weights[((taps < 0) | (taps >= size)) & (np.abs(weights) > 0.1)] = np.nan
        return taps.clip(0, size - 1), weights
