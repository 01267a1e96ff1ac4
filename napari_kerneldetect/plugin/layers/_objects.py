"""What a search found, laid over the scene: the objects, and one material's scores."""

from typing import Any

import numpy as np
from napari.utils import DirectLabelColormap
from napari.utils.colormaps import Colormap

from ...core.review import REJECTED
from ...core.types import Array
from ...io.pictures import rgb_of
from ...io.report import Summary
from ..napari_compat import forget_strokes
from ._outlines import show_outlines, style_objects
from ._results import (
    CLASSES_KEY,
    SETTINGS_KEY,
    ResultSource,
    find,
    keeping_selection,
    mark_unedited,
    origin_of,
    show,
)
from ._scene import ORIGIN_KEY, Scene

OBJECTS, SCORES, _NUMBERS = "objects", "scores of a material", "numbers"
_GREY = "#909090"
# Beyond this many, objects are filled with the commonest colour. Their lines keep their own.
_MAX_FILL_COLOURS = 1000


def is_search_layer(layer: Any) -> bool:
    """Whether a layer shows part of a search."""
    origin = origin_of(layer)
    return bool(
        origin and origin.owner == layer.unique_id and origin.role in (OBJECTS, SCORES, _NUMBERS)
    )


def clear_objects(viewer: Any, scene: Scene) -> None:
    """Hide a search's layers, because they belong to another time point."""
    for role in (OBJECTS, SCORES, _NUMBERS):
        layer = find(viewer, scene, role)
        if layer is not None:
            layer.visible = False
            if role == OBJECTS:
                layer.data, layer.features = np.zeros_like(layer.data), {}
                forget_strokes(layer)
                show_outlines(viewer, layer, None, np.empty(0), None)


def show_material_scores(
    viewer: Any, scene: Scene, summary: Summary, material_index: int, scores: Array | None
) -> None:
    """Tint the pixels at which one material scores as high as its objects."""
    layer = find(viewer, scene, SCORES)
    if scores is None:
        if layer is not None:
            layer.visible = False
        return
    level, colour = float(summary.thresholds[material_index]), summary.colours[material_index]
    rgb = np.divide(rgb_of(colour), 255)
    limits = (level, level + 2 * (abs(level) or 1))
    tints = [(*rgb, 0), (*rgb, 0.08), (*rgb, 0.15)]
    look: dict[str, Any] = {"contrast_limits": limits}
    look["colormap"] = Colormap(tints, controls=[0, 0.01, 1], name=f"above threshold {colour}")
    if layer is None or not np.shares_memory(layer.data, scores):
        metadata = {SETTINGS_KEY: dict(summary.settings)}
        layer = show(viewer, scene, SCORES, "image", scores, metadata, select=False, **look)
    if layer.colormap.name != look["colormap"].name:
        layer.colormap = look["colormap"]
    name = " ".join(summary.names[material_index].split())
    name = f"{name if len(name) <= 18 else name[:15] + '...'} scores"
    if not layer.name.startswith(name):
        layer.name = name


def show_objects(
    viewer: Any, scene: Scene, summary: Summary, label: str, selected: int | None
) -> Any:
    """Add or update the Labels layer, with a number for each of the "objects" or "materials"."""
    table, metadata = summary.objects.table, {SETTINGS_KEY: dict(summary.settings)}
    rejected = table["verdict"] == REJECTED
    palette = np.array([(*rgb_of(colour), 255) for colour in (*summary.colours, _GREY)]) / 255
    shades = np.where(rejected, len(summary.colours), summary.owners)
    colours: dict[int | None, Any] = {None: "white", 0: "transparent"}
    if label == "objects":
        labels, metadata[CLASSES_KEY] = summary.objects.labels, {}
        # napari checks each entry of a colour map, so the commonest colour is the default.
        usual = np.bincount(shades, minlength=1).argmax()
        others = np.flatnonzero(shades != usual)[:_MAX_FILL_COLOURS]
        colours |= {None: palette[usual]}
        colours |= zip(table["id"][others].tolist(), palette[shades[others]], strict=True)
        features: dict[str, Any] = {"index": table["id"], **table}
    else:
        labels = summary.labels(~rejected)
        metadata[CLASSES_KEY] = dict(zip(summary.names, summary.colours, strict=True))
        colours |= dict(enumerate(summary.colours, 1))
        features = {"index": range(1, len(summary.names) + 1), "material": summary.names}
    colormap = DirectLabelColormap(color_dict=colours)
    layer = find(viewer, scene, OBJECTS)
    origin = origin_of(layer) if layer is not None else None
    data = scene.grid.lay_out(labels)
    editable = label == "objects" and origin and layer.metadata.get("kerneldetect_label") == label
    if origin and editable and (layer.data.shape, layer.data.dtype) == (data.shape, data.dtype):
        # In place, so that the strokes stay in napari's history.
        layer.data[...] = data
        layer.metadata.update(
            metadata | {ORIGIN_KEY: ResultSource(scene, OBJECTS, layer.unique_id)}
        )
        if origin.scene.index != scene.index:
            forget_strokes(layer)
        # Setting `visible` redraws the layer, even if the value is the same.
        if not layer.visible:
            layer.visible = True
        layer.colormap = colormap
    else:
        if editable or (
            layer is not None
            and label == "materials"
            and layer.metadata.get("kerneldetect_label") == "objects"
        ):
            # Its strokes are already in the list of objects.
            mark_unedited(layer)
        earlier = layer
        layer = show(viewer, scene, OBJECTS, "labels", labels.copy(), metadata, colormap=colormap)
        if layer is earlier:
            layer.colormap = colormap
        else:
            style_objects(viewer, layer)
        layer.brush_size = 1 + max(labels.shape) // 200
        forget_strokes(layer)
    layer.metadata["kerneldetect_label"], layer.features = label, features
    if label == "objects" and (numbers := find(viewer, scene, _NUMBERS)) is not None:
        viewer.layers.remove(numbers)
    _arrange(viewer, scene, layer)
    show_outlines(viewer, layer, summary, palette[shades], selected)
    return layer


def _arrange(viewer: Any, scene: Scene, objects: Any) -> None:
    """Put a search's layers above every image, and hide those of other cubes."""
    layers, search_layers = viewer.layers, [find(viewer, scene, SCORES), objects]
    search_layers = [layer for layer in search_layers if layer is not None]
    for layer in filter(is_search_layer, layers):
        if layer.metadata[ORIGIN_KEY].scene.layer is not scene.layer:
            layer.visible = False
    above = list(layers)[min(map(layers.index, search_layers)) :]
    if above[0] is not search_layers[0] or any(
        hasattr(other, "rgb") and other not in search_layers for other in above
    ):
        with keeping_selection(viewer):
            for layer in search_layers:
                layers.move(layers.index(layer), len(layers))


def show_numbers(viewer: Any, scene: Scene, summary: Summary) -> None:
    """Write the ids beside the objects, as in projects of version 1."""
    grid, ids = scene.grid, summary.objects.table["id"][:200].tolist()
    points: Array = np.zeros((len(ids), len(grid.shown)))
    points[:, [grid.shown.index(axis) for axis in grid.axes]] = summary.boxes[0][: len(ids)]
    text = {"string": [f" {n}" for n in ids], "anchor": "upper_left", "size": 9, "color": "white"}
    look = {"face_color": "transparent", "border_color": "transparent", "name": _NUMBERS}
    if ids:
        with keeping_selection(viewer):
            layer = viewer.add_points(points, text=text, **look, **grid.placement())
        layer.metadata[ORIGIN_KEY] = ResultSource(scene, _NUMBERS, layer.unique_id)
        layer.editable = False


def fit_cube(viewer: Any, grid: Any) -> None:
    """Fill the canvas with one cube. napari would make room for the hidden ones too."""
    viewer.fit_to_view(margin=0.02)
    dims = viewer.dims
    if not viewer.canvas.grid.enabled and [axis - dims.ndim for axis in dims.displayed] == [
        *grid.axes
    ]:
        ends = [(-0.5, size - 0.5) for size in grid.shape]
        corners = np.array([grid.matrix @ (row, col, 1) for row in ends[0] for col in ends[1]])[
            :, :2
        ]
        viewer.scene.camera.center = tuple(corners.mean(axis=0))
        viewer.scene.camera.zoom = 0.98 * np.min(viewer.canvas.size / np.ptp(corners, axis=0))


def centre_on(viewer: Any, grid: Any, row: float, col: float) -> None:
    """Move the view to a pixel, near enough that it can be seen."""
    dims, camera = viewer.dims, viewer.scene.camera
    point = np.array(dims.point)
    point[list(grid.axes)] = (grid.matrix @ [row, col, 1])[:2]
    camera.center = tuple(point[list(dims.displayed)])
    camera.zoom = max(camera.zoom, 6 / abs(np.linalg.det(grid.matrix)) ** 0.5)
