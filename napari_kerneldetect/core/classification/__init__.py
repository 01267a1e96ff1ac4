"""Class maps: training pixels, features, class densities and spatial context."""

from ._auto import TrainedModel
from ._classify import (
    BETA,
    CLASSIFIERS,
    DEFAULT_METHOD,
    METHODS,
    UNSUPERVISED,
    classify,
    extract_features,
)
from ._results import Classification, ClassRecipe, class_numbers, trained_model
from ._train import train

__all__ = [
    "BETA", "CLASSIFIERS", "DEFAULT_METHOD", "METHODS", "UNSUPERVISED", "ClassRecipe",
    "Classification", "TrainedModel", "class_numbers", "classify", "extract_features", "train",
    "trained_model",
]  # fmt: skip
