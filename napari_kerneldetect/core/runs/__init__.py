"""The one pipeline: settings -> background -> fitted detector -> scores.

`detect`, `fit`, recipes, tuning and cross-validation enter it at different stages.
"""

from ._classes import Legend, area_table, run_classifier
from ._detect import compare, detect, fit, run_all, run_tuned
from ._find import Found, find
from ._identify import identify, identify_each
from ._materials import Materials, sources_of
from ._model import Model
from ._preview import Preview, run_previewed
from ._recipe import SAMPLE_ROLES, SENSITIVITIES, Recipe, Result, level_of
from ._revising import completed, revised
from ._stages import material_names
from ._transforms import TRANSFORMS, leading_components, run_transform
from ._tuning import Tuning, tune

__all__ = [
    "SAMPLE_ROLES", "SENSITIVITIES", "TRANSFORMS", "Found", "Legend", "Materials", "Model",
    "Preview", "Recipe", "Result", "Tuning", "area_table", "compare", "completed", "detect", "find",
    "fit", "identify", "identify_each", "leading_components", "level_of", "material_names",
    "revised", "run_all", "run_classifier", "run_previewed", "run_transform", "run_tuned",
    "sources_of", "tune",
]  # fmt: skip
