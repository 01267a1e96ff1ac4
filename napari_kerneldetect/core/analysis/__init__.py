"""From scores to answers: thresholds, objects and evaluation against the truth."""

from ._evaluation import Accuracy, Evaluation, accuracy, class_table, evaluate, ranking
from ._objects import Detections, find_objects
from ._threshold import DEFAULT_RATE, RULES, Threshold, as_scores, measure_level

__all__ = [
    "DEFAULT_RATE", "RULES", "Accuracy", "Detections", "Evaluation", "Threshold", "accuracy",
    "as_scores", "class_table", "evaluate", "find_objects", "measure_level", "ranking",
]  # fmt: skip
