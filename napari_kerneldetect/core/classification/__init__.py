"""Class maps: training pixels, features, class densities and spatial context."""

from ._auto import Learnt
from ._classify import (
    BETA,
    CLASSIFIERS,
    DEFAULT_METHOD,
    METHODS,
    UNSUPERVISED,
    classify,
    extract_features,
)
from ._committee import Committee
from ._fence import Fence
from ._results import Classification, ClassRecipe
from ._train import train
from ._views import Projection

__all__ = [
    "BETA", "CLASSIFIERS", "DEFAULT_METHOD", "METHODS", "UNSUPERVISED", "ClassRecipe",
    "Classification", "Committee", "Fence", "Learnt", "Projection", "classify", "extract_features",
    "train",
]  # fmt: skip
