"""What a viewer's work consists of, with no Qt, and the functions that scripts call."""

from ._archive import PROJECT_SUFFIX, write_archive
from ._choice import Choice, Library
from ._project import described, locate, open_project, recovery_folder, recovery_name, save_project
from ._script_text import script_for
from ._scripting import (
    classify_in_viewer,
    cube_from_layer,
    detect_in_viewer,
    find_in_viewer,
    mask_from_layer,
)
from ._session import VERDICTS, Session
from ._work import Material, Work

__all__ = [
    "PROJECT_SUFFIX", "VERDICTS", "Choice", "Library", "Material", "Session", "Work",
    "classify_in_viewer", "cube_from_layer", "described", "detect_in_viewer", "find_in_viewer",
    "locate", "mask_from_layer", "open_project", "recovery_folder", "recovery_name", "save_project",
    "script_for", "write_archive",
]  # fmt: skip
