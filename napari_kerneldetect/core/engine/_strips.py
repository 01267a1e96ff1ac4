"""Work on images of a whole cube, in strips, so that no temporary array is as large as they are."""

from collections.abc import Callable
from itertools import product

import numpy as np

from ..types import Array
from ._blocks import batches
from ._job import raise_if_cancelled
from ._spill import allocate

# A dozen float64 copies of such a strip take 200 MiB.
_STRIP_PIXELS = 1 << 21


def row_strips(shape: tuple[int, ...], margin: int = 0) -> list[slice]:
    """Cut an image's rows into strips that are small enough to copy, yet taller than a `margin`."""
    return batches(shape[0], max(_STRIP_PIXELS // max(shape[1], 1), 2 * margin, 1))


def column_strips(shape: tuple[int, ...]) -> list[slice]:
    """Cut the columns of an image in which even one row is too large to copy."""
    return (
        batches(shape[1], _STRIP_PIXELS // 4) if shape[1] > _STRIP_PIXELS else [slice(0, shape[1])]
    )


def map_strips(work: Callable[..., Array], *images: Array, margin: int = 0) -> Array:
    """Return ``work(*images)``, on disk if it is large. The work looks `margin` pixels each way."""
    shape, result = images[0].shape, np.empty(0)
    boxes = [*product(row_strips(shape, margin), column_strips(shape))]
    if len(boxes) < 2:
        return np.asarray(work(*images))
    for rows, cols in boxes:
        raise_if_cancelled()
        top, left = max(rows.start - margin, 0), max(cols.start - margin, 0)
        part = work(
            *(image[top : rows.stop + margin, left : cols.stop + margin] for image in images)
        )
        if not (rows.start or cols.start):
            result = allocate((*shape[:2], *part.shape[2:]), part.dtype, alike=2)
        result[rows, cols] = part[
            rows.start - top : rows.stop - top, cols.start - left : cols.stop - left
        ]
    return result
