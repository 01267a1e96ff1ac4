"""What `io`, `plugin` and `cli` use of `core` beyond its public names. It may change."""

from ._types import Array, Progress, check_integer, warn
from .analysis import DEFAULT_RATE, RULES, as_scores, class_table, measure_level
from .classification import BETA, CLASSIFIERS, DEFAULT_METHOD, METHODS, UNSUPERVISED
from .data import BAND_SETS, Decoder, Pixels, Selection, as_labels, describe_bands, runs, selected
from .detection import (
    CHOICES,
    DEFAULT_ANOMALY_DETECTOR,
    DEFAULT_DETECTOR,
    DEFAULT_WINDOW,
    MAX_WINDOW,
    PAPER_COMPARISON,
    as_detector,
    check_window,
    parse_option,
    with_typed,
)
from .engine import Job, block_height
from .runs import SAMPLE_ROLES, completed, level_of, objects_of, revised, run_all, run_tuned
from .space import KERNELS

__all__ = [
    "BAND_SETS", "BETA", "CHOICES", "CLASSIFIERS", "DEFAULT_ANOMALY_DETECTOR", "DEFAULT_DETECTOR",
    "DEFAULT_METHOD", "DEFAULT_RATE", "DEFAULT_WINDOW", "KERNELS", "MAX_WINDOW", "METHODS",
    "PAPER_COMPARISON", "RULES", "SAMPLE_ROLES", "UNSUPERVISED", "Array", "Decoder", "Job",
    "Pixels", "Progress", "Selection", "as_detector", "as_labels", "as_scores", "block_height",
    "check_integer", "check_window", "class_table", "completed", "describe_bands", "level_of",
    "measure_level", "objects_of", "parse_option", "revised", "run_all", "run_tuned", "runs",
    "selected", "warn", "with_typed",
]  # fmt: skip
