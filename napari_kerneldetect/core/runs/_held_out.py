"""What background samples would score, had the detector not learned from them.

A model fits its own samples far better than their like, so a false-alarm rate that is
measured on them can be exceeded a hundredfold.
"""

from typing import Any

import numpy as np

from .._types import Array
from ..data import Cube, Selection, sample, selected
from ..detection import PixelScorer
from ..engine import Job
from ._model import Model, fit

_FOLDS = 10
# With this many samples, leaving out a fifth changes the model little.
_PLENTY = 2000
_REFERENCE = 1000


def held_out_scores(
    model: Model, spectra: Array, target: Selection, false_alarms: Selection
) -> Array:
    """Cross-validate on calibrated ``(n, bands)`` background spectra; those with gaps get NaN."""
    plan, job = model._plan, Job()
    cube, whole = plan.background.cube, np.isfinite(spectra[:, model.bands]).all(axis=1)
    if whole.sum() < _FOLDS:
        raise ValueError(
            f"A false-alarm rate cannot be measured on {whole.sum()} background samples; "
            "give more, or use another threshold."
        )
    given = {"target": target if model.detector.info.needs_target else None}
    samples: dict[str, Any] = {
        role: selected(cube, selection, role, [], job)
        for role, selection in (given | {"false_alarms": false_alarms}).items()
        if selection is not None
    }
    # With every sample in hand, the cube has only its bands and its maximum left to give.
    peak = plan.background.peak(model.bands, job) if model.detector.scaling == "max" else 1.0
    blank = Cube(np.full((1, 1, len(model.bands)), peak), good_bands=model.bands)
    count = _FOLDS if whole.sum() < _PLENTY else _FOLDS // 2
    folds = np.random.default_rng(0).permutation(len(spectra)) % count
    scores = np.full(len(spectra), np.nan, np.float32)
    # Each fit has a scale of its own, which shows on pixels that none of them has seen.
    mask = plan.background.mask
    unseen = sample(cube, None if mask is None or mask.all() else ~mask, _REFERENCE, 0, job)
    unseen = unseen[np.isfinite(unseen[:, model.bands]).all(axis=1)]

    def scored(by: Model, pixels: Array) -> Array:
        assert isinstance(by._scorer, PixelScorer)
        with np.errstate(all="ignore"):
            return by._scorer(pixels[:, model.bands])

    def size(by: Model) -> float:
        return float(np.median(np.abs(scored(by, unseen)))) if len(unseen) else 0.0

    usual = size(model)
    for fold in range(count):
        rest, own = whole & (folds != fold), whole & (folds == fold)
        partial = fit(blank, model.detector, background=spectra[rest], fill=plan.fill, **samples)
        gain = usual / own_size if usual and (own_size := size(partial)) else 1.0
        scores[own] = gain * scored(partial, spectra[own])
    return scores
