"""Georeferencing of an image that is still in its sensor's geometry."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..types import Array
from ._cube import Georeference


@dataclass(frozen=True, kw_only=True)
class Swath(Georeference):
    """A lookup table from the cells of a map's `grid` to the pixels of an image of `shape`.

    `lookup` holds flat pixel indices, or -1. The inherited transform is only the best affine fit.
    """

    grid: Georeference
    shape: tuple[int, int]
    lookup: Array = field(repr=False, compare=False)

    @classmethod
    def of(cls, grid: Georeference, lookup: Array, shape: tuple[int, int]) -> "Swath":
        """Return the swath of a lookup table."""
        cells = np.flatnonzero(lookup >= 0)
        cells = cells[:: 1 + len(cells) // 100_000]
        rows, cols = np.divmod(lookup.flat[cells], shape[1])
        pixels = np.stack([cols + 0.5, rows + 0.5, np.ones(len(cells))], axis=1)
        places = np.stack(grid.to_map(*np.divmod(cells, lookup.shape[1])), axis=1)
        fit = np.linalg.lstsq(pixels, places)[0].T
        return cls(tuple(fit.ravel().tolist()), grid.crs, grid=grid, shape=shape, lookup=lookup)

    @cached_property
    def cells(self) -> Array:
        """A flat cell index for each pixel. One missing from the table takes its neighbour's."""
        from scipy.ndimage import distance_transform_edt

        shown, cells = np.flatnonzero(self.lookup >= 0), np.full(self.shape, -1)
        cells.flat[self.lookup.flat[shown]] = shown
        nearest = distance_transform_edt(cells < 0, return_distances=False, return_indices=True)
        return np.asarray(cells[tuple(nearest)])

    def to_map(self, rows: ArrayLike, cols: ArrayLike) -> tuple[Array, Array]:
        """Return the map positions of pixels, by the lookup table."""
        row, col = (
            np.rint(coordinate).astype(int).clip(0, size - 1)
            for coordinate, size in zip((rows, cols), self.shape, strict=True)
        )
        cells = self.cells[row, col]
        x, y = self.grid.to_map(*np.divmod(cells, self.lookup.shape[1]))
        row, col = np.divmod(self.lookup.flat[cells], self.shape[1])
        a, b, _, d, e, _ = self.transform
        down, across = np.subtract(rows, row), np.subtract(cols, col)
        return x + a * across + b * down, y + d * across + e * down


class MapGrid:
    """The regular grid on which an image is written, and on which other maps are compared with it.

    Here each cell is a pixel. `map_grid` gives the right kind for any image.
    """

    #: Whether the cells differ from the pixels, so that some cells lie outside the image.
    resampled = False

    def __init__(self, place: Georeference, size: tuple[int, ...]) -> None:
        self.place, self.size = place, size

    def describe(self) -> str:
        """Say where the image lies."""
        a, _, x, d, _, y = self.place.transform
        return f"corner {x:.10g}, {y:.10g}; pixel {np.hypot(a, d):g}"

    def values_on_cells(self, image: Any, fill: float, rows: slice = slice(None)) -> Array:
        """Return an image on these `rows` of the grid, with `fill` outside it."""
        return np.asarray(image[rows])

    def labels_on_cells(self, labels: Array, fill: int) -> tuple[Array, int]:
        """Return labels on the grid, and the number of objects that got no cell."""
        return labels, 0

    def nearest_cell(self, pixel: int) -> tuple[int, int]:
        """Return the row and the column of the cell for a flat pixel index."""
        return divmod(pixel, self.size[1])

    def on_pixels(self, cells: Array) -> Array:
        """Resample a map from the grid to the image's pixels."""
        return cells

    def marks_on_pixels(self, cells: Array, *, areas: bool) -> Array:
        """Resample marks (-1 for none) to the pixels. Unless `areas`, a cell marks one pixel."""
        return cells


class _SwathGrid(MapGrid):
    resampled = True

    def __init__(self, swath: Swath) -> None:
        super().__init__(swath.grid, swath.lookup.shape)
        self.swath = swath

    def describe(self) -> str:
        return "by a lookup table of {} x {} cells".format(*self.size)

    def values_on_cells(self, image: Any, fill: float, rows: slice = slice(None)) -> Array:
        lookup = self.swath.lookup[rows]
        values = np.asarray(image[np.divmod(lookup.clip(0), self.swath.shape[1])])
        values[lookup < 0] = fill
        return values

    def labels_on_cells(self, labels: Array, fill: int) -> tuple[Array, int]:
        from skimage.measure import label

        objects = label(np.where(labels == fill, 0, labels), connectivity=2)
        shown = self.values_on_cells(objects, 0)
        mapped = self.values_on_cells(labels, fill)
        # The table skips some pixels. An object made only of such pixels is drawn on the nearest
        # cells, where they show no other object.
        hidden = (objects > 0) & ~np.isin(objects, shown)
        cells = self.swath.cells[hidden]
        free = shown.flat[cells] == 0
        mapped.flat[cells[free]] = labels[hidden][free]
        shown.flat[cells[free]] = objects[hidden][free]
        return mapped, len(np.setdiff1d(objects[hidden], shown))

    def nearest_cell(self, pixel: int) -> tuple[int, int]:
        return divmod(int(self.swath.cells.flat[pixel]), self.size[1])

    def on_pixels(self, cells: Array) -> Array:
        return np.asarray(cells.ravel()[self.swath.cells])

    def marks_on_pixels(self, cells: Array, *, areas: bool) -> Array:
        lookup, labels = self.swath.lookup, np.full(self.swath.shape, -1, np.int32)
        shown = (cells >= 0) & (lookup >= 0)
        labels.flat[lookup[shown]] = cells[shown]
        if areas:
            # A pixel missing from the table takes its neighbour's label, to avoid holes.
            nearest = lookup.flat[self.swath.cells]
            hidden = nearest != np.arange(labels.size).reshape(labels.shape)
            labels[hidden] = labels.flat[nearest[hidden]]
        return labels


def map_grid(place: Georeference, shape: tuple[int, ...]) -> MapGrid:
    """Return the map grid of an image with this georeference and ``(rows, cols, ...)`` shape."""
    return _SwathGrid(place) if isinstance(place, Swath) else MapGrid(place, shape[:2])
