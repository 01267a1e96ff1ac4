"""Small widgets and plots that the panels are built from."""

from ._inputs import CubeInputs, SampleInputs
from ._options import OptionsForm
from ._panel import Panel
from ._parts import ChoiceBox, Counter, Sheet, ask_path, combo, form, later, row, sentence
from ._plots import PALETTE, Plot, SpectrumPlot
from ._threshold import ThresholdControls

__all__ = [
    "PALETTE", "ChoiceBox", "Counter", "CubeInputs", "OptionsForm", "Panel", "Plot", "SampleInputs",
    "Sheet", "SpectrumPlot", "ThresholdControls", "ask_path", "combo", "form", "later", "row",
    "sentence",
]  # fmt: skip
