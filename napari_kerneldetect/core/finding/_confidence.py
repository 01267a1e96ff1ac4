"""From a candidate's features to the probability that it is right.

There is one logistic model for each kind of search. `benchmarks/confidence.py` fits them.
"""

import json
from collections.abc import Mapping
from functools import cache
from importlib.resources import files

import numpy as np

from .._types import Array
from ..runs import FIND_REVISION

# At the usual sensitivity a candidate is listed above this probability. F1 is highest a little
# under a half, and absent materials begin to be listed there.
_USUAL = 0.45
#: In log odds: no sensitivity lists a candidate below this.
WORTH_A_LOOK = float(np.log(_USUAL / (1 - _USUAL) / 100))


@cache
def models() -> dict[str, dict[str, float]]:
    """Return each model's coefficients by the names of their features, and its intercept."""
    text = files(__package__).joinpath(f"confidence-{FIND_REVISION}.json").read_text("utf-8")
    return dict(json.loads(text)["models"])


def log_odds(model: str, features: Mapping[str, Array]) -> Array:
    """Return the ``(n,)`` log odds that candidates are right."""
    weights = dict(models()[model])
    intercept = weights.pop("intercept")
    return np.asarray(intercept + sum(weight * features[name] for name, weight in weights.items()))


def least_log_odds(sensitivity: float) -> float:
    """Return the log odds from which candidates are listed. Twice as sensitive is a quarter."""
    return float(np.log(_USUAL / (1 - _USUAL) / sensitivity**2))


def probability(odds: Array | float) -> Array:
    """Return the probabilities that some log odds stand for."""
    return np.asarray((1 + np.tanh(np.divide(odds, 2))) / 2)
