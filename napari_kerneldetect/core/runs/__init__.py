"""The one pipeline: settings -> background -> fitted detector -> scores.

`detect`, `fit`, recipes, tuning and cross-validation enter it at different stages.
"""

from ._detect import compare, detect, fit, run_all, run_classifier, run_tuned
from ._model import Model
from ._recipe import SAMPLE_ROLES, Recipe, Result, level_of
from ._revising import completed, revised
from ._tuning import Tuning, tune

__all__ = [
    "SAMPLE_ROLES", "Model", "Recipe", "Result", "Tuning", "compare", "completed", "detect", "fit",
    "level_of", "revised", "run_all", "run_classifier", "run_tuned", "tune",
]  # fmt: skip
