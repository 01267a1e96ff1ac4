"""From a thresholded score map to a list of objects."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..data import Georeference
from ..display import Displayed, counted, table_html
from ..errors import check_integer, check_number
from ..types import Array
from ._threshold import as_scores

EIGHT_CONNECTED = np.ones((3, 3), bool)


@dataclass(frozen=True, eq=False, repr=False)
class Detections(Displayed):
    """Objects, numbered from 1 by falling peak score, or in `find` by falling confidence.

    Parameters
    ----------
    labels : int32 array, shape (rows, cols)
        Each pixel's object, or 0.
    table : dict of arrays, each of shape (objects,)
        The ``id``; ``row`` and ``col`` of the peak, counted from 0; its map ``x`` and ``y``
        where there is a georeference; ``area`` in pixels; ``peak`` and ``mean`` score.
    georeference : Georeference, optional
        That of the scores.
    pixel_size : (float, float), optional
        As in `Cube`. The table then has each object's ``area_um2`` too.
    """

    labels: Array
    table: dict[str, Array]
    georeference: Georeference | None = None
    _: KW_ONLY
    pixel_size: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if self.pixel_size is not None:
            # The area in square micrometres stands right after that in pixels.
            table = {}
            for name, column in self.table.items():
                if name != "area_um2":
                    table[name] = column
                if name == "area":
                    table["area_um2"] = column * np.prod(self.pixel_size)
            vars(self)["table"] = table

    def _summary(self) -> str:
        return counted(len(self), "object") + " in {} x {} pixels".format(*self.labels.shape)

    def _figures(self) -> list[str]:
        return [table_html(self.table)]

    def __len__(self) -> int:
        return len(self.table["id"])


def find_objects(
    scores: ArrayLike,
    level: float,
    *,
    min_area: int = 1,
    max_area: int | None = None,
    georeference: Georeference | None = None,
) -> Detections:
    """List the 8-connected objects that score at least `level`.

    Parameters
    ----------
    scores : array, shape (rows, cols)
        A score map.
    level : float
        See `Threshold`.
    min_area, max_area : int, optional
        The sizes to keep, in pixels.
    georeference : Georeference, optional
        Adds map positions to the table.

    Returns
    -------
    Detections
        The objects, best first.

    Raises
    ------
    ValueError
        If the scores are not a map, or the sizes are out of order.

    Examples
    --------
    >>> find_objects([[2, 0, 0], [0, 0, 5], [0, 0, 4]], 1).table["area"].tolist()
    [2, 1]
    """
    from scipy.ndimage import label

    values = as_scores(scores)
    check_integer("min_area", min_area, 1)
    largest = values.size if max_area is None else check_integer("max_area", max_area, min_area)
    regions, count = label(values >= check_number("level", level, -np.inf), EIGHT_CONNECTED)
    pixels = np.flatnonzero(regions)
    pixels = pixels[np.argsort(-values.ravel()[pixels], kind="stable")]
    owners, ranked = regions.ravel()[pixels], values.ravel()[pixels]
    area = np.bincount(owners, minlength=count + 1)
    peaks = np.sort(np.unique(owners, return_index=True)[1])
    peaks = peaks[(area[owners[peaks]] >= min_area) & (area[owners[peaks]] <= largest)]
    region_ids = owners[peaks]
    numbers = np.zeros(count + 1, np.int32)
    numbers[region_ids] = np.arange(1, len(region_ids) + 1)
    rows, cols = np.divmod(pixels[peaks], values.shape[1])
    table = {"id": numbers[region_ids], "row": rows, "col": cols}
    if georeference is not None:
        table["x"], table["y"] = georeference.to_map(rows, cols)
    mean = (np.bincount(owners, ranked, count + 1)[region_ids] / area[region_ids]).astype(
        values.dtype
    )
    table |= {"area": area[region_ids], "peak": ranked[peaks], "mean": mean}
    return Detections(numbers[regions], table, georeference)
