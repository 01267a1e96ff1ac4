"""Growing objects from seeds, where several materials may touch."""

import numpy as np

from .._types import Array
from ._objects import EIGHT_CONNECTED

# An object grows over pixels of this share of the threshold.
_GROWTH = 0.7
# A pixel below this share of its highest neighbour is only that neighbour's blur.
_BLUR = 0.45


def segments(strength: Array, owner: Array, peaks: Array, level: float) -> tuple[Array, int]:
    """Label the pieces of objects, and count them.

    `strength` is the best material's score over its threshold, `owner` that material, and
    `peaks` where its own score is a local maximum. A piece holds a peak of at least `level`.
    """
    from scipy.ndimage import find_objects, label, maximum_filter
    from skimage.measure import label as label_equal
    from skimage.segmentation import watershed

    grown = (strength >= _GROWTH * level) & (strength >= _BLUR * maximum_filter(strength, 3))
    seeds = grown & peaks & (strength >= level)
    wholes, count = label(grown, EIGHT_CONNECTED)
    seeded = np.zeros(count + 1, np.int32)
    seeded[wholes[seeds]] = 1
    total, wholes = int(seeded.sum()), (seeded * seeded.cumsum(dtype=np.int32))[wholes]
    low, high = np.full(total + 1, owner.max(initial=0)), np.zeros(total + 1, owner.dtype)
    np.minimum.at(low, wholes[seeds], owner[seeds])
    np.maximum.at(high, wholes[seeds], owner[seeds])
    boxes = find_objects(wholes)
    for number in np.flatnonzero(low[1:] != high[1:]) + 1:
        inside = wholes[box := boxes[number - 1]] == number
        pieces = label_equal(np.where(inside, owner[box] + 1, 0), connectivity=2)
        kept = np.unique(pieces[seeds[box] & inside])
        markers = np.where(np.isin(pieces, kept), np.searchsorted(kept, pieces) + 1, 0)
        spread = watershed(-strength[box], markers, connectivity=2, mask=inside)
        wholes[box][spread > 1] = spread[spread > 1] + total - 1
        total += len(kept) - 1
    return wholes, total


def touching(regions: Array) -> Array:
    """Return the ``(n, 2)`` pairs of different regions that touch, even at a corner."""
    pairs = []
    for first, second in (
        (regions[:, :-1], regions[:, 1:]),
        (regions[:-1], regions[1:]),
        (regions[:-1, :-1], regions[1:, 1:]),
        (regions[:-1, 1:], regions[1:, :-1]),
    ):
        edge = (first != second) & (first > 0) & (second > 0)
        pairs.append(np.column_stack([first[edge], second[edge]]))
    return np.asarray(np.unique(np.vstack(pairs), axis=0))


def joined(regions: Array, count: int, pairs: Array) -> tuple[Array, int]:
    """Make one region of each chain of ``(n, 2)`` pairs."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(count + 1, count + 1))
    total, numbers = connected_components(links, directed=False)
    return numbers[regions], total - 1
