"""The space that detectors work in: kernels, whitening, landmarks and background samples."""

from ._background import Background
from ._features import (
    LANDMARK_METHODS,
    RANK_TOLERANCE,
    SCALINGS,
    KernelSpace,
    Scaler,
    centred,
    checked_gram,
    choose_landmarks,
    fit_scaler,
    representable,
)
from ._kernels import (
    KERNELS,
    Gaussian,
    InverseMultiquadric,
    Kernel,
    Linear,
    Polynomial,
    squared_distances,
    squared_norms,
)

__all__ = [
    "KERNELS", "LANDMARK_METHODS", "RANK_TOLERANCE", "SCALINGS", "Background", "Gaussian",
    "InverseMultiquadric", "Kernel", "KernelSpace", "Linear", "Polynomial", "Scaler", "centred",
    "checked_gram", "choose_landmarks", "fit_scaler", "representable", "squared_distances",
    "squared_norms",
]  # fmt: skip
