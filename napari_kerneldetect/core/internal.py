"""What `io`, `plugin` and `cli` use of `core` beyond its public names. It may change."""

from ._types import Array, Progress, check_integer
from .analysis import RULES, as_scores, class_table
from .classification import BETA, CLASSIFIERS, METHODS, UNSUPERVISED
from .data import BAND_SETS, as_labels, calibrate, describe_bands, runs, selected
from .detection import (
    CHOICES,
    DEFAULT_ANOMALY_DETECTOR,
    DEFAULT_DETECTOR,
    MAX_WINDOW,
    PAPER_COMPARISON,
    as_detector,
    check_window,
    parse_option,
)
from .engine import Job, block_height
from .runs import SAMPLE_ROLES, run_all
from .space import KERNELS

__all__ = [
    "BAND_SETS", "BETA", "CHOICES", "CLASSIFIERS", "DEFAULT_ANOMALY_DETECTOR", "DEFAULT_DETECTOR",
    "KERNELS", "MAX_WINDOW", "METHODS", "PAPER_COMPARISON", "RULES", "SAMPLE_ROLES", "UNSUPERVISED",
    "Array", "Job", "Progress", "as_detector", "as_labels", "as_scores", "block_height",
    "calibrate", "check_integer", "check_window", "class_table", "describe_bands", "parse_option",
    "run_all", "runs", "selected",
]  # fmt: skip
