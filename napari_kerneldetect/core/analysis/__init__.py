"""From scores to answers: thresholds, objects and evaluation against the truth."""

from ._evaluation import Accuracy, Evaluation, accuracy, class_table, evaluate, ranking
from ._objects import Detections, find_objects
from ._threshold import RULES, Threshold, as_scores

__all__ = [
    "RULES", "Accuracy", "Detections", "Evaluation", "Threshold", "accuracy", "as_scores",
    "class_table", "evaluate", "find_objects", "ranking",
]  # fmt: skip
