"""A picture of the scores, for a first look."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ...core import Cube, Detections
from ...core.analysis import as_scores
from ...core.display import highest_in_cells
from ..files import PathLike
from ..pictures import picture, score_limits
from ._output_set import OutputSet

_QUICKLOOK_SIDE = 1000

# Black through purple and orange to pale yellow, with lightness rising all the way.
_RAMP = np.array([(0, 0, 5), (85, 15, 110), (190, 55, 85), (250, 140, 10), (250, 255, 165)])


def write_quicklook(
    path: PathLike,
    scores: ArrayLike,
    *,
    like: Cube | None = None,
    detections: Detections | None = None,
) -> None:
    """Write a PNG of the scores, atomically.

    Parameters
    ----------
    path : str or Path
        The file to write.
    scores : array, shape (rows, cols)
        A score map.
    like : Cube, optional
        The scene, shown to the left.
    detections : Detections, optional
        The best 50 are ringed.

    Raises
    ------
    ValueError
        If the scores are not a map, or an input or other data would be replaced.
    OSError
        If it cannot be written. Any earlier file is then left whole.

    Examples
    --------
    >>> write_quicklook("scores.png", np.eye(20))
    """
    from PIL import Image, ImageDraw

    values = as_scores(scores)
    step = -(-max(values.shape) // _QUICKLOOK_SIDE)
    zoom = max(_QUICKLOOK_SIDE // 2 // max(values.shape), 1)
    low, high = score_limits(values)
    level = np.nan_to_num((highest_in_cells(values, step) - low) / (high - low)).clip(0, 1)
    stops = np.linspace(0, 1, len(_RAMP))
    panels = [
        np.stack([np.interp(level, stops, channel) for channel in _RAMP.T], 2).astype(np.uint8)
    ]
    if like is not None:
        panels.insert(0, picture(like, (slice(None, None, step),) * 2))
    image = Image.fromarray(np.hstack(panels).repeat(zoom, 0).repeat(zoom, 1))
    if detections is not None:
        draw, table = ImageDraw.Draw(image), detections.table
        for row, col, area in zip(table["row"][:50], table["col"], table["area"], strict=False):
            radius = 6 + area**0.5 * zoom / step
            for panel in range(len(panels)):
                x = ((col + 0.5) / step + panel * level.shape[1]) * zoom
                y = (row + 0.5) / step * zoom
                draw.ellipse((x - radius, y - radius, x + radius, y + radius), outline="cyan")
    with OutputSet(path, inputs=like.files if like else ()).writing() as draft:
        image.save(draft(path), "PNG")
