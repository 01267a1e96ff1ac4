"""From scores to a level that separates detections from the rest."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array, check_choice, check_number
from ..data import as_mask

RULES = ("value", "top-percent", "false-alarm-rate", "analytic-rate")


def as_scores(scores: ArrayLike) -> Array:
    """Return a ``(rows, cols)`` floating-point score map."""
    array = np.asarray(scores)
    if array.ndim != 2 or array.dtype.kind not in "buif":
        raise ValueError(f"Scores must be numbers of the shape (rows, cols), not {array.shape}.")
    array = array if array.dtype.kind == "f" else array.astype(float)
    return np.where(scores.mask, np.nan, array) if isinstance(scores, np.ma.MaskedArray) else array


@dataclass(frozen=True)
class Threshold:
    """A rule for the lowest score that counts as a detection.

    Parameters
    ----------
    by : {"value", "top-percent", "false-alarm-rate", "analytic-rate"}
        A score; a percentage of all pixels; the share of the background's pixels that may
        pass; or the share that would pass if the background were Gaussian.
    amount : float

    Examples
    --------
    >>> scores = np.arange(100.0).reshape(10, 10)
    >>> int((scores >= Threshold("top-percent", 3).level(scores)).sum())
    3
    """

    by: str = "top-percent"
    amount: float = 0.5

    def __post_init__(self) -> None:
        check_choice("threshold rule", self.by, RULES)
        low, high = {"value": (-np.inf, np.inf), "top-percent": (0, 100)}.get(self.by, (0, 1))
        above = self.by == "analytic-rate"
        vars(self)["amount"] = check_number(f"The {self.by}", self.amount, low, high, above=above)

    def level(
        self, scores: ArrayLike, *, background: ArrayLike | None = None, null: Any = None
    ) -> float:
        """Return the level; pixels at or above it are detections.

        Tied pixels stay together, so a share is never exceeded.

        Parameters
        ----------
        scores : array, shape (rows, cols)
        background : bool array, shape (rows, cols), optional
            Where a false-alarm rate is measured. By default, everywhere.
        null : distribution, optional
            `Model.null_distribution`, for the analytic rate.
        """
        if self.by == "value":
            return self.amount
        if self.by == "analytic-rate":
            if null is None:
                raise ValueError(
                    "These scores have no known null distribution: that takes rx, smf, cem, osp "
                    "or asd, with a global background and no ridge, trimming, size prior or "
                    "marked false alarms. Use the empirical false-alarm rate instead."
                )
            return float(null.isf(self.amount))
        values = as_scores(scores)
        share = self.amount / 100 if self.by == "top-percent" else self.amount
        if background is not None and self.by == "false-alarm-rate":
            values = values[as_mask(background, values.shape, "background")]
        values = values[np.isfinite(values)]
        if not values.size:
            raise ValueError("No pixel there has a score; choose pixels that hold data.")
        refused = len(values) - int(share * len(values) + 1e-9)
        if not refused:
            return float(values.min())
        values.partition(refused - 1)
        return float(np.nextafter(values[refused - 1], values.dtype.type(np.inf)))
