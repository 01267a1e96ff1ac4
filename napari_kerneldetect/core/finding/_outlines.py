"""Improving outlines: a large object is made whole, and touching ones are parted."""

import numpy as np

from .._types import Array
from ._regions import Regions, peak_regions

# Below this many pixels an outline is mostly blur, and its shape says nothing.
_LARGE = 20
# Each of these costs some passes over a window, so only the strongest are outlined again.
_MAX_COMPLETED = 200
# The levels that are tried for a large object's outline, as shares of its own lowest value.
_LEVELS = 0.8 ** np.arange(10)
# An outline may hold this many times the pixels that it started from. Beyond, it has leaked.
_MAX_GROWTH = 12
# Two lobes are two objects if the neck between them is narrower than this share of the smaller.
_NECK = 0.8
# A lobe is compact if it fills this much of its ellipse, as discs (1) and rectangles (0.95) do,
# and is at most so many times as long as wide. The strokes of a letter are not.
_FILLED, _LONGEST = 0.88, 3.5
# In pixels. A smaller lobe has no shape, and a larger region's distances would take too long.
_SMALLEST_LOBE, _LARGEST_BOX = 9, 1 << 20
# An edge is measured over this many pixels to each side, since the scores are blurred by one.
_BLUR = 2
# Pixels touch by their sides, and not by their corners.
_SIDES = np.array([[0, 1, 0], [1, 1, 1], [0, 1, 0]], bool)


def grow_to_edges(regions: Regions, heights: Array, floor: float, *, logarithmic: bool) -> Regions:
    """Give each large object the outline at which the map falls most steeply.

    The surface of a car or a net scores unevenly, and so holds several peaks. Their regions
    become one, with the holes between them filled.
    """
    large = np.flatnonzero(regions.area >= _LARGE)[:_MAX_COMPLETED]
    if not large.size:
        return regions
    labels = regions.labels(np.arange(1, len(regions) + 1, dtype=np.int32))
    whole = np.zeros(len(regions) + 1, bool)
    for at in large:
        span = regions.span(at)
        if labels.flat[regions.pixels[span][0]] != at + 1:
            continue
        rows, cols = np.divmod(regions.pixels[span], heights.shape[1])
        reach = 8 + 2 * max(np.ptp(rows), np.ptp(cols))
        box = tuple(slice(max(own.min() - reach, 0), own.max() + reach + 1) for own in (rows, cols))
        near = labels[box]
        # Stronger objects keep their pixels.
        free = np.isfinite(heights[box]) & ((near == 0) | (near > at)) & ~whole[near]
        levels = floor + _LEVELS * (regions.values[span][-1] - floor)
        own = np.where(free, heights[box], 0)
        outline = _steepest(own, near == at + 1, levels, logarithmic)
        near[outline & free] = at + 1
        whole[at + 1] = True
    return Regions.of_labels(labels, heights)


def _steepest(heights: Array, start: Array, levels: Array, logarithmic: bool) -> Array:
    """Return the filled region around `start`, at the level across whose edge it falls most."""
    from scipy.ndimage import label

    best, sharpest = start, 0.0
    last_area, most = 0, _MAX_GROWTH * np.count_nonzero(start)
    for level in levels:
        parts, count = label(heights >= level, _SIDES)
        touched = np.zeros(count + 1, bool)
        touched[parts[start]] = True
        touched[0] = False
        inside = start | touched[parts]
        area = int(np.count_nonzero(inside))
        if area > most:
            break
        if area == last_area:
            continue
        last_area = area
        box = _box_around(inside, _BLUR)
        filled = _filled(inside[box])
        within = filled & _widened(~filled)
        beyond = _widened(filled) & ~filled
        if not (within.any() and beyond.any()):
            break
        inner = heights[box][within].mean()
        outer = max(heights[box][beyond].mean(), 0)
        # A difference of logarithms is a ratio already.
        contrast = (inner - outer) / (1 if logarithmic else inner + outer)
        if contrast > sharpest:
            inside[box] = filled
            best, sharpest = inside, contrast
    return best


def _box_around(mask: Array, margin: int) -> tuple[slice, ...]:
    spans = (np.flatnonzero(mask.any(axis=axis)) for axis in (1, 0))
    return tuple(slice(max(span[0] - margin, 0), span[-1] + margin + 1) for span in spans)


def _filled(mask: Array) -> Array:
    """Return a mask without holes. SciPy's function takes a pass for each pixel of distance."""
    from scipy.ndimage import label

    outside = np.ones((mask.shape[0] + 2, mask.shape[1] + 2), bool)
    outside[1:-1, 1:-1] = ~mask
    parts = label(outside, _SIDES)[0]
    return np.asarray(parts[1:-1, 1:-1] != parts[0, 0])


def _widened(mask: Array) -> Array:
    """Return a mask that reaches `_BLUR` pixels farther. On small ones, SciPy's is far slower."""
    wide = mask.copy()
    for view in (wide, wide.T):
        for _ in range(_BLUR):
            view[1:] |= view[:-1]
            view[:-1] |= view[1:]
    return wide


def split_touching(regions: Regions) -> Regions:
    """Split each region that is a chain of compact lobes, such as seeds that touch."""
    _, along, across = regions.ellipses()
    # A round, filled region is one object, and most are that.
    single = (_filling(regions.area, along, across) > 0.97) & (along < 1.3 * across)
    owners, count = regions.owners, len(regions)
    for at in np.flatnonzero((regions.area >= _LARGE) & ~single).tolist():
        span = regions.span(at)
        # What covers much of the image and runs out of it is the ground, whose necks mean nothing.
        sides = np.ptp(np.divmod(regions.pixels[span], regions.shape[1]), axis=1) + 1
        if (sides == regions.shape).any() and regions.area[at] > 0.3 * np.prod(regions.shape):
            continue
        lobes = _lobes(*np.divmod(regions.pixels[span], regions.shape[1]))
        if lobes is not None:
            owners[span] = count + lobes
            count += int(lobes.max()) + 1
    if count == len(regions):
        return regions
    return Regions.of(regions.shape, regions.pixels, regions.values, owners)


def _filling(area: Array, along: Array, across: Array) -> Array:
    """Return the share that regions fill of the ellipses with the same second moments."""
    return np.asarray(area / (4 * np.pi * along * across))


def _lobes(rows: Array, cols: Array) -> Array | None:
    """Return the lobe of each of a region's pixels, or None if it is not made of compact ones."""
    from scipy.ndimage import distance_transform_edt, gaussian_filter

    rows, cols = rows - rows.min() + 1, cols - cols.min() + 1
    if rows.max() * cols.max() > _LARGEST_BOX:
        return None
    inside = np.zeros((rows.max() + 2, cols.max() + 2), bool)
    inside[rows, cols] = True
    # The blur removes the ridges that a square grid puts into the distances.
    depth = inside * gaussian_filter(distance_transform_edt(inside), 0.7)
    lobes = peak_regions(depth, 0, _NECK, 0)
    _, along, across = lobes.ellipses()
    compact = (_filling(lobes.area, along, across) > _FILLED) & (along < _LONGEST * across)
    compact &= lobes.area >= _SMALLEST_LOBE
    if compact.sum() < 2 or lobes.area[compact].sum() < 0.9 * len(rows):
        return None
    return np.asarray(lobes.labels(np.arange(len(lobes)))[rows, cols])
