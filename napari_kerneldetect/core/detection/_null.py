"""The distribution of a linear detector's scores on a Gaussian background."""

from typing import Any

import numpy as np

from ..data import Moments
from ._detectors import Detector
from ._scorer import Scorer


def null_distribution(detector: Detector, scorer: Scorer, moments: Moments, drawn: bool) -> Any:
    """Return a frozen `scipy.stats` distribution, or None where none is known."""
    from scipy import stats

    count, matrix = moments.count, scorer.matrix.astype(float)
    trimmed = not drawn and (detector.trim or detector.trim_targets)
    if detector.contrast or trimmed or count <= len(matrix) + 1:
        return None
    # An inverse covariance suits its own samples better than the other pixels, by about this
    # factor in spread.
    inverted = drawn and scorer.statistic.metric == "inverse" and not detector.ridge
    loss = 1 - len(matrix) / count if inverted else 1.0
    variances = np.einsum("ij,ij->j", matrix, moments.covariance @ matrix)
    if not scorer.statistic.energy:
        # Any linear filter of a Gaussian is Gaussian, however it was regularised.
        mean = (moments.mean - scorer.centre) @ matrix[:, 0] + scorer.bias[0]
        return stats.norm(mean / scorer.length, np.sqrt(variances[0]) / scorer.length / loss)
    if detector.inverse != "ridge" or detector.ridge:
        return None
    rank = round(variances[: len(scorer.signs)].sum())
    if scorer.directions:
        return stats.beta(scorer.directions / 2, loss * (rank - scorer.directions) / 2)
    # Hotelling's distribution for a new pixel, which tends to chi-squared.
    return stats.f(rank, count - rank, scale=rank * (count**2 - 1) / (count * (count - rank)))
