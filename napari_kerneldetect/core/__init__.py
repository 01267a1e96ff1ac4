"""The mathematics: arrays in, arrays out. It loads neither napari nor Qt, and reads no files.

- Data: `Cube`, `Georeference`, `Spectra`, `extract_spectra`, `match_spectra`.
- Preparation: `calibrate`; `screen`, with its `Screening` and each `Finding`.
- Detection: `detect`, `fit` and its `Model`; `Detector`, `DETECTORS`, `PRESETS`; `tune`.
- Kernels: `Gaussian`, `InverseMultiquadric`, `Polynomial`, `Linear`, and their base `Kernel`.
- Answers: `Threshold`, `find_objects`, `evaluate`, `ranking`.
- Whole runs: `Recipe` and its `Result`; `compare`.
- Classes: `classify`, `extract_features`, `accuracy`.
- Stopping a run: `Cancelled`.
"""

from .analysis import (
    Accuracy,
    Detections,
    Evaluation,
    Threshold,
    accuracy,
    evaluate,
    find_objects,
    ranking,
)
from .classification import Classification, classify, extract_features
from .data import Cube, Georeference, Spectra, extract_spectra, match_spectra
from .detection import DETECTORS, PRESETS, Detector
from .engine import Cancelled
from .preparation import Finding, Screening, calibrate, screen
from .runs import Model, Recipe, Result, Tuning, compare, detect, fit, tune
from .space import Gaussian, InverseMultiquadric, Kernel, Linear, Polynomial

__all__ = [
    "DETECTORS",
    "PRESETS",
    "Accuracy",
    "Cancelled",
    "Classification",
    "Cube",
    "Detections",
    "Detector",
    "Evaluation",
    "Finding",
    "Gaussian",
    "Georeference",
    "InverseMultiquadric",
    "Kernel",
    "Linear",
    "Model",
    "Polynomial",
    "Recipe",
    "Result",
    "Screening",
    "Spectra",
    "Threshold",
    "Tuning",
    "accuracy",
    "calibrate",
    "classify",
    "compare",
    "detect",
    "evaluate",
    "extract_features",
    "extract_spectra",
    "find_objects",
    "fit",
    "match_spectra",
    "ranking",
    "screen",
    "tune",
]
