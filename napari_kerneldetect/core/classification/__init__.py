"""Class maps: training pixels, features, class densities and spatial context."""

from ._classify import (
    BETA,
    CLASSIFIERS,
    DEFAULT_METHOD,
    METHODS,
    UNSUPERVISED,
    Classification,
    classify,
    extract_features,
)

__all__ = [
    "BETA", "CLASSIFIERS", "DEFAULT_METHOD", "METHODS", "UNSUPERVISED", "Classification",
    "classify", "extract_features",
]  # fmt: skip
