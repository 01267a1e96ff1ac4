"""Small widgets and plots that the panels are built from."""

from ._calibration import CalibrationInputs
from ._inputs import HOW_TO_DRAW, CubeInputs, SampleInputs
from ._options import OptionsForm
from ._panel import Panel
from ._parts import ChoiceBox, Counter, Sheet, ask_path, combo, folded, form, later, row, sentence
from ._plots import PALETTE, Plot, SpectrumPlot
from ._threshold import ThresholdControls

__all__ = [
    "HOW_TO_DRAW", "PALETTE", "CalibrationInputs", "ChoiceBox", "Counter", "CubeInputs",
    "OptionsForm", "Panel", "Plot", "SampleInputs", "Sheet", "SpectrumPlot", "ThresholdControls",
    "ask_path", "combo", "folded", "form", "later", "row", "sentence",
]  # fmt: skip
