"""What a viewer's work consists of, with no Qt, and the functions that scripts call."""

from ._choice import Choice, Library
from ._script_text import script_for
from ._scripting import classify_in_viewer, cube_from_layer, detect_in_viewer, mask_from_layer
from ._session import VERDICTS, Session

__all__ = [
    "VERDICTS", "Choice", "Library", "Session", "classify_in_viewer", "cube_from_layer",
    "detect_in_viewer", "mask_from_layer", "script_for",
]  # fmt: skip
