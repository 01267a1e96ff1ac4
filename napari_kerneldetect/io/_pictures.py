"""Cubes and scores as pictures: contrast and colour composites."""

from colorsys import hsv_to_rgb

import numpy as np
from numpy.typing import ArrayLike

from ..core import Cube
from ..core.internal import Array, Decoder

_TRUE_COLOUR = (640, 550, 460)
_COLOUR_TOLERANCE = 45
# Bright enough to show as thin lines on any scene, and apart from one another.
_COLOURS = ("#00e5ff", "#ff4fd8", "#ffe119", "#ff7f0e", "#7cff4f", "#b48cff", "#ff5050", "#ffffff")


def material_colours(count: int) -> list[str]:
    """Return a colour for each material, as ``#rrggbb``."""
    more = (hsv_to_rgb(0.618 * at % 1, 0.65, 1) for at in range(count - len(_COLOURS)))
    return [*_COLOURS[:count], *("#" + bytes(int(255 * v) for v in rgb).hex() for rgb in more)]


def rgb_of(colour: str) -> tuple[int, ...]:
    """Return the three bytes of ``#rrggbb``."""
    return tuple(bytes.fromhex(colour[1:7]))


def limits(values: Array, low: float, high: float) -> tuple[float, float]:
    """Return two percentiles of the finite values, widened until they differ."""
    known = values[np.isfinite(values)]
    if not known.size:
        return 0.0, 1.0
    for pair in ((low, high), (0, 100)):
        bottom, top = map(float, np.percentile(known, pair))
        if top > bottom:
            return bottom, top
    return bottom, bottom + max(abs(bottom), 1.0)


def score_limits(scores: Array) -> tuple[float, float]:
    """Return contrast limits that leave the background dark and detections bright."""
    step = max(int((scores.size / 250_000) ** 0.5), 1)
    return limits(scores[::step, ::step], 50, 99.9)


def colour_bands(cube: Cube) -> tuple[int, ...] | None:
    """Return the red, green and blue bands: true colour if possible, or the file's choice."""
    if cube.wavelengths is not None:
        distance = np.abs(cube.wavelengths[:, None] - _TRUE_COLOUR)
        distance[~cube.good_bands] = np.inf
        chosen = tuple(map(int, distance.argmin(axis=0)))
        if distance.min(axis=0).max() <= _COLOUR_TOLERANCE and len(set(chosen)) == 3:
            return chosen
    return cube.default_bands if len(cube.default_bands or ()) == 3 else None


def stored_values(cube: Cube, stored: ArrayLike) -> Array:
    """Return stored values of any shape as floats, with NaN where there is no data."""
    return Decoder(cube.nodata)(np.reshape(stored, (-1, 1))).reshape(np.shape(stored))


def glimpse(cube: Cube) -> Array:
    """Return a few rows from across the cube, as `stored_values`, for setting the contrast."""
    rows, cols, _ = cube.shape
    picked = np.unique(np.linspace(0, rows - 1, 10).astype(int)[1:-1])
    return stored_values(cube, [np.asarray(cube.data[row, :: cols // 256 + 1]) for row in picked])


def stretch(channels: Array, bounds: ArrayLike) -> Array:
    """Turn ``(rows, cols, 3)`` values into bytes between ``(3, 2)`` limits; NaN is black."""
    low, high = np.transpose(bounds)
    return np.asarray(np.nan_to_num((channels - low) / (high - low)).clip(0, 1) * 255, np.uint8)
