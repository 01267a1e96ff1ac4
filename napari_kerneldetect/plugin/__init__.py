"""The napari side: scripting a viewer. The reader, writers and widgets are in the menus.

- Whole runs: `detect_in_viewer`, `classify_in_viewer`.
- Layers as arguments for `core`: `cube_from_layer`, `mask_from_layer`.
"""

from .state import classify_in_viewer, cube_from_layer, detect_in_viewer, mask_from_layer

__all__ = ["classify_in_viewer", "cube_from_layer", "detect_in_viewer", "mask_from_layer"]
