"""Samples as users give them: masks, bare spectra or `Spectra`."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from ..engine import Job
from ._cube import Cube
from ._masks import as_mask
from ._pixels import SAMPLES, calibrate, sample
from ._spectra import Spectra, extract_spectra, match_spectra, scene_level

Selection: TypeAlias = ArrayLike | Spectra | None


def is_mask(selection: Any, cube: Cube) -> bool:
    """Tell a mask from spectra."""
    if isinstance(selection, Spectra):
        return False
    array = np.asarray(selection)
    if array.dtype == bool:
        return True
    if array.shape != cube.shape[:2]:
        return False
    # With as many columns as bands the shape says nothing, but spectra are not all 0 and 1.
    return array.shape[1] != cube.shape[2] or bool(np.isin(array, (0, 1)).all())


def selected(cube: Cube, selection: Any, name: str, notes: list[str], job: Job) -> Array:
    """Return a selection as calibrated ``(n, bands)`` spectra."""
    if isinstance(selection, Spectra):
        matched = match_spectra(selection, cube)
        notes.extend(matched.notes)
        return np.asarray(matched.values)
    if is_mask(selection, cube):
        return sample(cube, as_mask(selection, cube.shape, name), SAMPLES, 0, job)
    array = np.atleast_2d(selection)
    if array.shape == (cube.shape[2], 1):
        array = array.T
    if array.dtype.kind not in "uif" or array.shape[1:] != cube.shape[2:] or not array.size:
        raise ValueError(
            f"The {name} has the shape {np.shape(selection)}; give a {cube.shape[:2]} boolean "
            f"mask, or spectra of {cube.shape[2]} bands."
        )
    return calibrate(cube, array)


def as_spectra(cube: Cube, selection: Any, name: str, limit: int) -> Spectra:
    """Return a selection in a form that no longer depends on `cube`."""
    if isinstance(selection, Spectra):
        return selection
    if is_mask(selection, cube):
        return extract_spectra(cube, selection, name=name, limit=limit)
    values = selected(cube, selection, name, [], Job())
    level = scene_level(cube)
    return Spectra(values, wavelengths=cube.wavelengths, widths=cube.widths, scene_level=level)
