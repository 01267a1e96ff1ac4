"""The distribution of a linear detector's scores on a Gaussian background."""

from typing import Any

import numpy as np

from ..data import Moments
from ._scorer import Scorer
from ._settings import Settings


def null_distribution(settings: Settings, scorer: Scorer, moments: Moments) -> Any:
    """Return a frozen `scipy.stats` distribution, or None where none is known."""
    from scipy import stats

    count, matrix = moments.count, scorer.matrix.astype(float)
    if settings.contrast or settings.trimmed or count <= len(matrix) + 1:
        return None
    # An inverse covariance suits its own samples better than the other pixels, by about this
    # factor in spread.
    inverted = settings.drawn and scorer.statistic.metric == "inverse" and not settings.ridge
    loss = 1 - len(matrix) / count if inverted else 1.0
    variances = np.einsum("ij,ij->j", matrix, moments.covariance @ matrix)
    if not scorer.statistic.energy:
        # Any linear filter of a Gaussian is Gaussian, however it was regularised.
        mean = (moments.mean - scorer.centre) @ matrix[:, 0] + scorer.bias[0]
        return stats.norm(mean / scorer.length, np.sqrt(variances[0]) / scorer.length / loss)
    if settings.inverse != "ridge" or settings.ridge:
        return None
    rank = round(variances[: len(scorer.signs)].sum())
    if scorer.directions:
        return stats.beta(scorer.directions / 2, loss * (rank - scorer.directions) / 2)
    # Hotelling's distribution for a new pixel, which tends to chi-squared.
    return stats.f(rank, count - rank, scale=rank * (count**2 - 1) / (count * (count - rank)))
