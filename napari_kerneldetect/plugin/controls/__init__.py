"""Small widgets and plots that the panels are built from."""

from ._calibration import CalibrationInputs
from ._inputs import HOW_TO_DRAW, CubeInputs, SampleInputs
from ._materials import MaterialList
from ._options import OptionsForm
from ._panel import Panel
from ._parts import (
    LIBRARIES,
    ChoiceBox,
    Counter,
    Sheet,
    ask_path,
    combo,
    folded,
    form,
    later,
    responsive,
    row,
    sentence,
)
from ._plots import PALETTE, Plot, SpectrumPlot
from ._review import Review
from ._scale_bar import ScaleBar
from ._threshold import ThresholdControls
from ._views import ViewChoice

__all__ = [
    "HOW_TO_DRAW", "LIBRARIES", "PALETTE", "CalibrationInputs", "ChoiceBox", "Counter",
    "CubeInputs", "MaterialList", "OptionsForm", "Panel", "Plot", "Review", "SampleInputs",
    "ScaleBar", "Sheet", "SpectrumPlot", "ThresholdControls", "ViewChoice", "ask_path", "combo",
    "folded", "form", "later", "responsive", "row", "sentence",
]  # fmt: skip
