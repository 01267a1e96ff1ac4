"""The one pipeline: settings -> background -> fitted detector -> scores.

`detect`, `fit`, recipes, tuning and cross-validation enter it at different stages.
"""

from ._model import Model, detect, fit
from ._recipe import SAMPLE_ROLES, Recipe, Result, compare, run_all
from ._tuning import Tuning, tune

__all__ = [
    "SAMPLE_ROLES", "Model", "Recipe", "Result", "Tuning", "compare", "detect", "fit", "run_all",
    "tune",
]  # fmt: skip
