"""What a search found, laid over the scene: scores, outlines, numbers and a legend."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from napari.utils import DirectLabelColormap
from napari.utils.colormaps import Colormap

from ...core.internal import Array
from ...io.internal import ACCEPTED, REJECTED, Summary, rgb_of
from ._results import (
    CLASSES_KEY,
    SETTINGS_KEY,
    Origin,
    breathe,
    find,
    keeping_selection,
    origin_of,
    show,
)
from ._scene import ORIGIN_KEY, Scene

OBJECTS, NUMBERS, _SCORES = "objects", "numbers", "scores of "
_NUMBERED = 200
_SMALLEST_ON_SCREEN = 5


def is_search_layer(layer: Any) -> bool:
    """Whether a layer shows part of a search."""
    role = origin.role if (origin := origin_of(layer)) and origin.owner == layer.unique_id else ""
    return role in (OBJECTS, NUMBERS) or role.startswith(_SCORES)


def _fading(colour: str) -> Any:
    """Return a colour map that is clear below its range, and turns from a tint to white."""
    rgb = np.divide(rgb_of(colour), 255)
    colours = [(*rgb, 0), (*rgb, 0.25), (*(rgb + 1) / 2, 0.7)]
    return Colormap(colours, controls=[0, 0.01, 1], name=f"above threshold {colour}")


def show_objects(
    viewer: Any, scene: Scene, summary: Summary, verdicts: Sequence[str], selected: int | None
) -> Any:
    """Add or update the layers of a search, and return its Labels layer."""
    metadata, layers = {SETTINGS_KEY: dict(summary.settings)}, viewer.layers
    counts = Counter(o for o, v in zip(summary.owners, verdicts, strict=True) if v != REJECTED)
    own = []
    with suppress(AttributeError):
        viewer.canvas.overlay_tiling.top_right = "vertical"
    for place, (at, scores) in enumerate(summary.scores.items()):
        level, name = float(summary.thresholds[at]), " ".join(summary.names[at].split())
        limits = level, level + 2 * (abs(level) or 1)
        look: dict[str, Any] = {"colormap": _fading(summary.colours[at]), "contrast_limits": limits}
        layer = find(viewer, scene, role := f"{_SCORES}{place}")
        if layer is None or not np.shares_memory(layer.data, scores):
            layer = show(viewer, scene, role, "image", scores, metadata, **look)
        both = [*layer.contrast_limits_range, *limits]
        layer.contrast_limits_range = min(both), max(both)
        if layer.colormap.name != look["colormap"].name:
            layer.colormap = look["colormap"]
        if tuple(layer.contrast_limits) != limits:
            layer.contrast_limits = limits
        layer.name = f"{name if len(name) <= 30 else name[:28] + '...'}: {counts[at]} found"
        # The layers' own names, in their colours, are the legend.
        legend = {"color": summary.colours[at], "font_size": 9, "box_color": "#000000b0"}
        layer.name_overlay.update({"visible": True, "position": "top_right", **legend})
        own.append(layer)
        breathe()
    for layer in [*filter(is_search_layer, layers)]:
        origin = layer.metadata[ORIGIN_KEY]
        if origin.scene.layer is not scene.layer:
            layer.visible = False
        elif origin.role.startswith(_SCORES) and layer not in own:
            layers.remove(layer)
    colours: dict[int | None, str] = {None: "white", 0: "transparent"}
    colours.update(enumerate(summary.colours, 1))
    metadata |= {CLASSES_KEY: dict(zip(summary.names, summary.colours, strict=True))}
    labels, look = summary.labels([v != REJECTED for v in verdicts]), {"opacity": 1.0}
    look["colormap"] = DirectLabelColormap(color_dict=colours)
    objects = show(viewer, scene, OBJECTS, "labels", labels, metadata, **look)
    objects.colormap, objects.contour = look["colormap"], int(objects.ndim == 2)
    objects.features = {"index": range(1, len(summary.names) + 1), "material": summary.names}
    own += [objects, show_numbers(viewer, scene, summary, verdicts, selected)]
    if any(
        hasattr(other, "rgb") and other not in own
        for other in list(layers)[min(map(layers.index, own)) :]
    ):
        with keeping_selection(viewer):
            layers.move_multiple([*map(layers.index, own)], len(layers))
    return objects


def show_numbers(
    viewer: Any, scene: Scene, summary: Summary, verdicts: Sequence[str], selected: int | None
) -> Any:
    """Ring and number the objects, with the `selected` one highlighted and its colour bar."""
    table, grid = summary.objects.table, scene.grid
    which = np.union1d(np.arange(min(len(verdicts), _NUMBERED)), [selected or 0][: len(verdicts)])
    which = which.astype(int)
    place = grid.placement()
    points: Array = np.zeros((len(which), len(grid.shown)))
    centres, spans = summary.boxes
    points[:, [grid.shown.index(axis) for axis in grid.axes]] = centres[which]
    if (layer := find(viewer, scene, NUMBERS)) is None:
        with keeping_selection(viewer):
            layer = viewer.add_points(ndim=len(grid.shown), name=NUMBERS, **place)
        layer.metadata[ORIGIN_KEY] = Origin(scene, NUMBERS, layer.unique_id)
        layer.editable, layer.canvas_size_limits = False, (4 * _SMALLEST_ON_SCREEN, 10_000)
    if not np.array_equal(layer.data, points):
        layer.text = {"string": {"constant": ""}, "visible": False}
        layer.data = points
    if not layer.visible:
        layer.visible = True
    if len(which):
        colours = [
            "#909090" if verdicts[at] == REJECTED else summary.colours[summary.owners[at]]
            for at in which
        ]
        marks = {ACCEPTED: " yes", REJECTED: " no"}
        layer.size = spans[which] + 3
        layer.face_color, layer.border_width = "transparent", (0.3 / (spans[which] + 3)).clip(0.015)
        # Only the selected object has a ring, and so have those too small to see.
        small = table["area"][which] * (600 / max(grid.shape)) ** 2 < _SMALLEST_ON_SCREEN**2
        layer.border_color = [
            "white" if at == selected else colour if tiny else "transparent"
            for at, colour, tiny in zip(which, colours, small, strict=True)
        ]
        layer.text = {
            "string": [f" {at + 1}{marks.get(verdicts[at], '')}" for at in which],
            "color": [
                "white" if at == selected else c for at, c in zip(which, colours, strict=True)
            ],
            "anchor": "upper_left",
            "translation": [0] * (len(grid.shown) - 2) + [-1.5, 1],
            "size": 9,
            "visible": True,
        }
    breathe()
    first = summary.owners[selected or 0] if len(verdicts) else next(iter(summary.scores), 0)
    for order, at in enumerate(summary.scores):
        with suppress(AttributeError):
            find(viewer, scene, f"{_SCORES}{order}").colorbar.update(
                {"visible": bool(at == first), "position": "bottom_right"}
            )
    return layer


def centre_on(viewer: Any, grid: Any, row: float, col: float) -> None:
    """Move the view to a pixel, near enough that it can be seen."""
    dims, camera = viewer.dims, viewer.scene.camera
    point = np.array(dims.point)
    point[list(grid.axes)] = (grid.matrix @ [row, col, 1])[:2]
    camera.center = tuple(point[list(dims.displayed)])
    camera.zoom = max(camera.zoom, 6 / abs(np.linalg.det(grid.matrix)) ** 0.5)
