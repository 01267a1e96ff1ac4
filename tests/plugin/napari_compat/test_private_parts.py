"""Our uses of napari's private parts do nothing once those have gone. These tests say so."""

import numpy as np
from qtpy.QtWidgets import QMainWindow, QWidget

from napari_kerneldetect.plugin import napari_compat


def test_the_window_and_the_canvas_are_reached(viewer):
    assert isinstance(napari_compat.main_window(viewer), QMainWindow)
    assert isinstance(napari_compat.canvas_widget(viewer), QWidget)


def test_lines_can_be_drawn_with_a_layer_only_in_a_window(viewer, model):
    for made, possible in ((viewer, True), (model, False)):
        layer = made.add_labels(np.zeros((9, 9), "u1"))
        assert (napari_compat.OutlineVisual.of(made, layer) is not None) == possible


def test_the_polygon_tool_of_our_labels_is_built_when_it_is_picked(viewer):
    layer = napari_compat.add_without_compiling(viewer, "labels", np.zeros((9, 9), "u1"))
    built = viewer.window._qt_viewer.canvas._layer_overlay_to_visual[layer]
    assert layer._overlays["polygon"] not in built
    layer.mode = "polygon"
    assert layer._overlays["polygon"] in built


def test_a_layer_can_be_added_without_being_selected(model):
    first = model.add_image(np.zeros((9, 9)))
    with napari_compat.adding_unselected(model):
        model.add_image(np.zeros((9, 9)))
    assert model.layers.selection.active is first
    third = model.add_image(np.zeros((9, 9)))
    assert model.layers.selection.active is third


def test_a_model_has_neither(model):
    assert napari_compat.main_window(model) is napari_compat.canvas_widget(model) is None


def test_a_stroke_under_way_is_told_and_strokes_can_be_forgotten(model):
    layer = model.add_labels(np.zeros((9, 9), int))
    with layer.block_history():
        layer.paint((4, 4), 1)
        assert napari_compat.is_brush_down(layer)
    assert not napari_compat.is_brush_down(layer)
    napari_compat.forget_strokes(layer)
    layer.undo()
    assert layer.data[4, 4] == 1


def test_a_plugin_s_proxy_is_taken_off(model):
    from napari.utils._proxies import PublicOnlyProxy

    assert napari_compat.unwrap_proxy(PublicOnlyProxy(model)) is model
