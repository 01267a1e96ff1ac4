"""Detectors: their statistics, their table of defaults, their fitting and local windows."""

from ._detectors import (
    CHOICES,
    DEFAULT_ANOMALY_DETECTOR,
    DEFAULT_DETECTOR,
    DETECTORS,
    PAPER_COMPARISON,
    PRESETS,
    Detector,
    as_detector,
    parse_option,
    with_defaults,
)
from ._fitting import Samples, fit_kernel, fit_linear, mixtures, settings_of
from ._null import null_distribution
from ._scorer import EitherScorer, PixelScorer, Scorer
from ._spatial import local_contrast, size_prior
from ._windows import MAX_WINDOW, WindowScorer, check_window, fit_windows

__all__ = [
    "CHOICES", "DEFAULT_ANOMALY_DETECTOR", "DEFAULT_DETECTOR", "DETECTORS", "MAX_WINDOW",
    "PAPER_COMPARISON", "PRESETS", "Detector", "EitherScorer", "PixelScorer", "Samples", "Scorer",
    "WindowScorer", "as_detector", "check_window", "fit_kernel", "fit_linear", "fit_windows",
    "local_contrast", "mixtures", "null_distribution", "parse_option", "settings_of", "size_prior",
    "with_defaults",
]  # fmt: skip
