"""From scores to answers: thresholds, objects and evaluation against the truth."""

from ._areas import square_metres
from ._continuum import remove_continuum
from ._evaluation import (
    Accuracy,
    Evaluation,
    accuracy,
    class_table,
    evaluate,
    paired_classes,
    ranking,
)
from ._filters import STEPS
from ._identification import BackgroundAxes, Identification, rank_entries
from ._mnf import components_of, mnf, mtmf
from ._objects import Detections, find_objects
from ._preprocess import check_steps, preprocess, replay_steps
from ._threshold import RULES, Threshold, as_scores, measure_level
from ._unmixing import endmembers, unmix

__all__ = [
    "RULES", "STEPS", "Accuracy", "BackgroundAxes", "Detections", "Evaluation", "Identification",
    "Threshold", "accuracy", "as_scores", "check_steps", "class_table", "components_of",
    "endmembers", "evaluate", "find_objects", "measure_level", "mnf", "mtmf", "paired_classes",
    "preprocess", "rank_entries", "ranking", "remove_continuum", "replay_steps", "square_metres",
    "unmix",
]  # fmt: skip
