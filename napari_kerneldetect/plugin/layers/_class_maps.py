"""Class maps as layers: their legends, and the strokes that the user paints on them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from napari.utils.colormaps import DirectLabelColormap, label_colormap

from ...core import Classification
from ...core.types import Array
from ...io.pictures import class_colours
from ..napari_compat import add_without_compiling
from ._grid import Grid
from ._results import (
    CLASSES_KEY,
    SETTINGS_KEY,
    ResultSource,
    is_painted,
    mark_unedited,
    origin_of,
    show,
    show_features,
)
from ._scene import ORIGIN_KEY, Scene, source_of

_MAPPED_KEY = "_kerneldetect_mapped"


class ClassStrokes(NamedTuple):
    """A class map's `layer`, its labels as they were `mapped`, and those `painted` since, or 0."""

    layer: Any
    mapped: Array
    painted: Array


def show_classes(
    viewer: Any,
    scene: Scene,
    result: Classification,
    settings: dict[str, Any],
    *,
    features: bool,
    confidence: bool,
) -> Any:
    """Show a classification, and return its Labels layer."""
    method, metadata = settings["method"], {SETTINGS_KEY: settings}
    if features:
        show_features(viewer, scene, result.features, settings)
    if confidence:
        look: dict[str, Any] = {"colormap": "viridis", "contrast_limits": (0, 1)}
        show(viewer, scene, f"{method} confidence", "image", result.confidence, metadata, **look)
    # The layer gets a copy, since strokes are found by comparing it with the result's labels.
    metadata |= {_MAPPED_KEY: result.labels}  # type: ignore[dict-item]
    layer = show(viewer, scene, f"{method} classes", "labels", result.labels.copy(), metadata)
    name_classes(layer, class_colours(result))
    return layer


def take_strokes(viewer: Any, scene: Scene) -> ClassStrokes | None:
    """Return what was painted on a cube's class map since it was made.

    The strokes then count as used, and the next result may replace them.
    """
    for layer in reversed(viewer.layers):
        origin, mapped = origin_of(layer), layer.metadata.get(_MAPPED_KEY)
        same_cube = origin and origin.owner == layer.unique_id and origin.scene.layer is scene.layer
        if origin and same_cube and origin.scene.index == scene.index and mapped is not None:
            painted = np.asarray(layer.data).reshape(mapped.shape)
            strokes = np.where(painted != mapped, painted, 0)
            if strokes.any():
                layer.metadata[_MAPPED_KEY] = painted.copy()
                # Erased pixels do not become training, so such a layer is kept as the user's.
                if not ((painted == 0) & (mapped > 0)).any():
                    mark_unedited(layer)
                return ClassStrokes(layer, mapped, strokes)
    return None


def is_paintable(layer: Any) -> bool:
    """Whether a Labels layer is the user's own, and neither a file's map nor a result."""
    return layer is not None and not (source_of(layer) or origin_of(layer))


def new_training(viewer: Any, grid: Grid, labels: Array | None = None) -> Any:
    """Add a layer to paint classes on. One that starts from some `labels` is hidden."""
    data = np.zeros(grid.shape, np.uint8) if labels is None else labels.astype(np.int32)
    look = {"name": "training", "visible": labels is None, **grid.placement()}
    layer = add_without_compiling(viewer, "labels", grid.lay_out(data), **look)
    layer.brush_size = max(max(grid.shape) // 50, 1)
    return layer


def name_classes(layer: Any, colours: Mapping[str, str]) -> None:
    """Give the labels 1, 2 and so on of a layer their names and colours."""
    layer.metadata[CLASSES_KEY] = dict(colours)
    layer.features = {"index": range(1, len(colours) + 1), "class": list(colours)}
    if colours:
        colour_table: dict[int | None, str] = {None: "white", 0: "transparent"}
        colour_table.update(enumerate(colours.values(), 1))
        layer.colormap = DirectLabelColormap(color_dict=colour_table)
    elif isinstance(layer.colormap, DirectLabelColormap):
        layer.colormap = label_colormap()


def labels_before_painting(layer: Any) -> Array | None:
    """Return a class map as it was made, if it has been painted on since, or else None."""
    mapped: Array | None = layer.metadata.get(_MAPPED_KEY)
    return mapped if mapped is not None and is_painted(layer) else None


def reattach_result(layer: Any, scene: Scene, role: str, mapped: Array | None) -> None:
    """Make a layer a result of a cube again. A class map that was painted on gets its `mapped`."""
    layer.metadata[ORIGIN_KEY] = ResultSource(scene, role, layer.unique_id)
    if mapped is not None:
        layer.metadata[_MAPPED_KEY] = mapped
    elif role.endswith(" classes"):
        layer.metadata[_MAPPED_KEY] = np.array(layer.data).reshape(scene.grid.shape)
        mark_unedited(layer)
