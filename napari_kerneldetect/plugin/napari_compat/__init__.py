"""Every use of napari's private parts, each with its reason. A test checks that each exists."""

from ._canvas import guard_canvas
from ._outline_visual import Outlines, OutlineVisual
from ._plain_drawing import (
    add_without_compiling,
    draw_without_compiling,
    follow_selection,
    uncompiled_drawing,
)
from ._private_parts import (
    adding_unselected,
    after_saving,
    canvas_widget,
    forget_strokes,
    is_brush_down,
    main_window,
    unwrap_proxy,
)

__all__ = [
    "OutlineVisual", "Outlines", "add_without_compiling", "adding_unselected", "after_saving",
    "canvas_widget", "draw_without_compiling", "follow_selection", "forget_strokes", "guard_canvas",
    "is_brush_down", "main_window", "uncompiled_drawing", "unwrap_proxy",
]  # fmt: skip
