"""What a viewer's work consists of, with no Qt, and the functions that scripts call."""

from ._accuracy import measure_accuracy
from ._archive import PROJECT_SUFFIX, write_archive
from ._choice import Choice, Library
from ._derived import FILES, derive
from ._gathering import drawn_elsewhere, gathered_materials, gathered_training
from ._project import (
    locate,
    open_project,
    project_content,
    save_project,
)
from ._queue import Queue, Row
from ._script_text import script_for
from ._scripting import (
    classify_in_viewer,
    cube_from_layer,
    detect_in_viewer,
    find_in_viewer,
    mask_from_layer,
)
from ._session import Session
from ._training import add_to_labels, add_to_materials, library_of
from ._workspace import Material, Workspace

__all__ = [
    "FILES", "PROJECT_SUFFIX", "Choice", "Library", "Material", "Queue", "Row", "Session",
    "Workspace", "add_to_labels", "add_to_materials", "classify_in_viewer", "cube_from_layer",
    "derive", "detect_in_viewer", "drawn_elsewhere", "find_in_viewer", "gathered_materials",
    "gathered_training", "library_of", "locate", "mask_from_layer", "measure_accuracy",
    "open_project", "project_content", "save_project", "script_for", "write_archive",
]  # fmt: skip
