"""From layers to arrays and back: reading drawings, and adding and styling results."""

from ._band_label import watch
from ._canvas import guard_canvas
from ._drawing import COLOURS, add_pixels, drawing_look, face, new_drawing
from ._grid import full_data
from ._masks import DRAWINGS, drawn, labels_on, mask_on, training_map
from ._opening import LayerData, read_layers, reopen, show_cube
from ._results import (
    SETTINGS_KEY,
    THRESHOLDED_KEY,
    ScoreMap,
    is_overlay,
    is_scores,
    origin_of,
    result_of,
    show,
    show_classes,
    show_features,
    show_overlay,
    show_scores,
    title,
)
from ._saving import export_spectra, open_files, save_image, save_labels
from ._scene import Scene, is_cube, source_of, unwrapped, usual_band_axis

__all__ = [
    "COLOURS", "DRAWINGS", "SETTINGS_KEY", "THRESHOLDED_KEY", "LayerData", "Scene", "ScoreMap",
    "add_pixels", "drawing_look", "drawn", "export_spectra", "face", "full_data", "guard_canvas",
    "is_cube", "is_overlay", "is_scores", "labels_on", "mask_on", "new_drawing", "open_files",
    "origin_of", "read_layers", "reopen", "result_of", "save_image", "save_labels", "show",
    "show_classes", "show_cube", "show_features", "show_overlay", "show_scores", "source_of",
    "title", "training_map", "unwrapped", "usual_band_axis", "watch",
]  # fmt: skip
