"""Regions of an image, held as lists of pixels, and the regions around a map's peaks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..engine import allocate, map_strips, row_strips
from ..types import Array

# Measuring regions takes about ten numbers for each of their pixels, so it is done in batches.
_BATCH_PIXELS = 1 << 19


@dataclass(frozen=True, eq=False)
class Regions:
    """Numbered sets of pixels. Unlike those of a label image, they may overlap.

    Attributes
    ----------
    shape : (int, int)
        The image's.
    pixels, values : array, shape (total,)
        Flat positions and a value for each, region after region, each with its best pixel first.
    area : array, shape (n,)
        How many pixels each region has, which is at least 1.
    """

    shape: tuple[int, ...]
    pixels: Array
    values: Array
    area: Array

    @classmethod
    def of(cls, shape: tuple[int, ...], pixels: Array, values: Array, owners: Array) -> "Regions":
        """Group pixels by their region ids, `owners`. The highest-valued region is first."""
        order = _highest_first(values)
        owners = owners[order]
        # Each region is known by the place of its best pixel in that order.
        firsts = np.full(owners.max(initial=0) + 1, len(owners))
        np.minimum.at(firsts, owners, np.arange(len(owners)))
        area = np.bincount(owners)[np.argsort(firsts)[: np.count_nonzero(firsts < len(owners))]]
        # The narrowest type, as it is repeated for every pixel.
        firsts = firsts.astype(np.min_scalar_type(len(owners)))
        order = order[np.argsort(firsts[owners], kind="stable")]
        return cls(shape, pixels[order], values[order], area)

    @classmethod
    def of_labels(cls, labels: Array, values: Array) -> "Regions":
        """Return the regions of a label image, with their values in another image."""
        pixels = np.flatnonzero(labels)
        return cls.of(labels.shape, pixels, values.flat[pixels], labels.flat[pixels])

    @classmethod
    def joined(cls, parts: Sequence["Regions"]) -> "Regions":
        """Concatenate several sets of regions."""
        columns = zip(*((part.pixels, part.values, part.area) for part in parts), strict=True)
        return cls(parts[0].shape, *map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.area)

    @cached_property
    def starts(self) -> Array:
        """Where each region's pixels start."""
        return np.asarray(np.cumsum(self.area) - self.area)

    @property
    def owners(self) -> Array:
        """Each pixel's region, as an index."""
        return np.repeat(np.arange(len(self), dtype=np.int32), self.area)

    @property
    def peaks(self) -> tuple[Array, Array]:
        """The row and the column of each region's best pixel."""
        return np.divmod(self.pixels[self.starts], self.shape[1])

    def span(self, index: int) -> slice:
        """Return where one region lies in `pixels` and `values`."""
        return slice(self.starts[index], self.starts[index] + self.area[index])

    def select(self, which: Array) -> "Regions":
        """Return the regions at some indices, in that order."""
        area = self.area[which]
        shifts = self.starts[which] - (np.cumsum(area) - area)
        taken = np.repeat(shifts, area)
        taken += np.arange(len(taken))
        return Regions(self.shape, self.pixels[taken], self.values[taken], area)

    def best(self, counts: Array) -> "Regions":
        """Return at most the first ``(n,)`` `counts` pixels of each region."""
        keep = np.arange(len(self.pixels)) - np.repeat(self.starts, self.area) < np.repeat(
            counts, self.area
        )
        area = np.minimum(self.area, counts)
        return replace(self, pixels=self.pixels[keep], values=self.values[keep], area=area)

    def means(self, values: Array) -> Array:
        """Return each region's mean of ``(total,)`` values."""
        return np.asarray(np.bincount(self.owners, values, len(self)) / self.area)

    def labels(self, numbers: Array) -> Array:
        """Return an image with each region's number in its pixels, and 0 elsewhere."""
        image = allocate(self.shape, numbers.dtype)
        image.ravel()[self.pixels] = np.repeat(numbers, self.area)
        return image

    def _in_batches(self, measure: Callable[["Regions"], tuple[Array, ...]]) -> list[Array]:
        """Measure some whole regions at a time, and join each of the results."""
        firsts = np.flatnonzero(np.diff(self.starts // _BATCH_PIXELS)) + 1
        pixels, values = (
            np.split(part, self.starts[firsts]) for part in (self.pixels, self.values)
        )
        parts = map(partial(Regions, self.shape), pixels, values, np.split(self.area, firsts))
        return [np.concatenate(column) for column in zip(*map(measure, parts), strict=True)]

    def boxes(self) -> tuple[Array, Array]:
        """Return the ``(n, 2)`` first row and column of each region, and its height and width."""
        corners, sizes = self._in_batches(_boxes)
        return corners, sizes

    def second_moments(self) -> tuple[Array, Array, Array, Array]:
        """Return the ``(n, 2)`` centres, the variances down and across, and their covariance."""
        centres, down, across, covariance = self._in_batches(_second_moments)
        return centres, down, across, covariance

    def ellipses(self) -> tuple[Array, Array, Array]:
        """Return the ``(n, 2)`` centres, and the standard deviations along and across each."""
        centres, down, across, covariance = self.second_moments()
        # A pixel is a unit square, whose own variance is a twelfth.
        middle = (down + across) / 2 + 1 / 12
        half = np.hypot((down - across) / 2, covariance)
        return centres, np.sqrt(middle + half), np.sqrt(middle - half)


def _boxes(regions: Regions) -> tuple[Array, Array]:
    places = np.column_stack(np.divmod(regions.pixels, regions.shape[1]))
    corners = np.minimum.reduceat(places, regions.starts)
    return corners, np.maximum.reduceat(places, regions.starts) - corners + 1


def _second_moments(regions: Regions) -> tuple[Array, ...]:
    rows, cols = (part.astype(float) for part in np.divmod(regions.pixels, regions.shape[1]))
    centres = np.column_stack([regions.means(rows), regions.means(cols)])
    rows -= np.repeat(centres[:, 0], regions.area)
    cols -= np.repeat(centres[:, 1], regions.area)
    return centres, *map(regions.means, (rows**2, cols**2, rows * cols))


def peak_regions(
    image: Array, saddle: float, outline: float, wanted: Array | None = None
) -> Regions:
    """Return a region for each peak of an image that rises above 0, highest first.

    Two peaks merge if the path between them stays above the share `saddle` of the lower, and
    inside the outline of the higher. A region ends at the share `outline` of its peak. With a
    mask, only the patches above 0 that hold a `wanted` pixel are searched.
    """
    from scipy.ndimage import label

    if wanted is None:
        return _watershed(image, np.flatnonzero(image > 0), saddle, outline)
    patches, strips = allocate(image.shape, np.int32), row_strips(image.shape)
    count = label(map_strips(lambda strip: strip > 0, image), np.ones((3, 3)), patches)
    is_wanted, pending, parts = np.zeros(count + 1, bool), np.empty(0, int), []
    for rows in strips:
        is_wanted[patches[rows][wanted[rows]]] = True
    is_wanted[0] = False
    # No region reaches beyond its patch, so each patch is searched as soon as it has ended.
    for rows in strips:
        first = rows.start * image.shape[1]
        pending = np.append(pending, first + np.flatnonzero(is_wanted[patches[rows]]))
        goes_on = np.isin(patches.ravel()[pending], patches[rows.stop : rows.stop + 1])
        parts.append(_watershed(image, pending[~goes_on], saddle, outline))
        pending = pending[goes_on]
    regions = Regions.joined(parts)
    return regions.select(_highest_first(regions.values[regions.starts]))


def _watershed(image: Array, pixels: Array, saddle: float, outline: float) -> Regions:
    """Do the work of `peak_regions` on the pixels at some sorted flat positions."""
    # scikit-image's needs several float64 copies of the whole image, which may not fit in memory.
    top, bottom = pixels[[0, -1]] // image.shape[1] if pixels.size else (0, 0)
    pixels = pixels[_highest_first(image.ravel()[pixels])]
    values, count, width = image.ravel()[pixels], len(pixels), image.shape[1] + 2
    ranks = allocate((int(bottom - top + 3) * width,), np.int32)
    ranks[:] = count
    padded = pixels + 2 * (pixels // image.shape[1]) + (1 - top) * width + 1
    ranks[padded] = np.arange(count)
    # These lead to the four neighbours that come later in the image.
    steps = np.array([1, width - 1, width, width + 1])
    peaks = np.arange(count, dtype=np.int32)
    for step in (*steps, *-steps):
        np.minimum(peaks, ranks[padded + step], out=peaks)
    peaks = _roots(peaks)

    links = []
    for step in steps:
        neighbours = ranks[padded + step]
        here = np.flatnonzero(neighbours < count)
        here = here[peaks[here] != peaks[neighbours[here]]]
        links.append([np.maximum(here, neighbours[here]), peaks[here], peaks[neighbours[here]]])
    low, one, other = np.hstack(links)
    linked = np.flatnonzero(values[low] >= saddle * values[np.maximum(one, other)])
    # Sort the highest saddles first. Only the highest between two peaks can join them.
    linked = linked[np.lexsort((other[linked], one[linked], low[linked]))]
    pairs = np.minimum(one, other)[linked] * count + np.maximum(one, other)[linked]
    linked = linked[np.sort(np.unique(pairs, return_index=True)[1])]
    merged: dict[int, int] = {}
    # Python's own numbers are several times as quick to look up and compare as NumPy's.
    tops = np.unique(np.concatenate([one[linked], other[linked]]))
    needed = dict(zip(tops.tolist(), (saddle * values[tops]).tolist(), strict=True))
    edge = dict(zip(tops.tolist(), (outline * values[tops]).tolist(), strict=True))
    joins = values[low[linked]].tolist(), one[linked].tolist(), other[linked].tolist()
    for height, higher, lower in zip(*joins, strict=True):
        higher, lower = _root(merged, higher), _root(merged, lower)
        if higher > lower:
            higher, lower = lower, higher
        if higher != lower and height >= needed[lower] and height >= edge[higher]:
            merged[lower] = higher
    peaks[list(merged)] = list(merged.values())
    peaks = _roots(peaks)
    in_outline = values >= outline * values[peaks]
    return Regions.of(image.shape, pixels[in_outline], values[in_outline], peaks[in_outline])


def _highest_first(values: Array) -> Array:
    """Return the indices that sort values in descending order, keeping the order of ties."""
    # NumPy's stable sort takes several times as long as two unstable sorts.
    order = np.argsort(-values)
    ordered, keys = values[order], np.zeros(len(values), int)
    keys[1:] = ordered[1:] != ordered[:-1]
    # In place, as there may be millions: each value's rank, and then its index to break ties.
    np.cumsum(keys, out=keys)
    keys *= len(values)
    keys += order
    keys.sort()
    keys %= max(len(values), 1)
    return keys


def _root(parents: dict[int, int], node: int) -> int:
    while node in parents:
        node = parents[node]
    return node


def _roots(parents: Array) -> Array:
    """Follow each element's chain of parents to its end."""
    while not np.array_equal(further := parents[parents], parents):
        parents = further
    return parents
