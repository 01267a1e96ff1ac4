"""Class maps: training pixels, features, class densities and spatial context."""

from ._auto import TrainedModel
from ._class_bounds import ClassBounds
from ._classify import (
    BETA,
    CLASSIFIERS,
    DEFAULT_METHOD,
    METHODS,
    UNSUPERVISED,
    classify,
    extract_features,
)
from ._ensemble import Ensemble
from ._results import Classification, ClassRecipe, class_numbers, trained_model
from ._train import train
from ._views import ViewProjection

__all__ = [
    "BETA", "CLASSIFIERS", "DEFAULT_METHOD", "METHODS", "UNSUPERVISED", "ClassBounds",
    "ClassRecipe", "Classification", "Ensemble", "TrainedModel", "ViewProjection", "class_numbers",
    "classify", "extract_features", "train", "trained_model",
]  # fmt: skip
