"""Results as layers, which a later run of the same kind updates."""

import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image, Labels
from napari.utils.colormaps import Colormap

from ...core import PRESETS, Cube, Recipe, Result
from ...core.types import Array
from ...io.pictures import percentile_limits, score_limits
from ..napari_compat import (
    add_without_compiling,
    adding_unselected,
    draw_without_compiling,
    forget_strokes,
    uncompiled_drawing,
)
from ._grid import Grid, full_data
from ._scene import ORIGIN_KEY, Scene, source_of

SCORE_COLORMAP = "inferno"
CLASSES_KEY = "_kerneldetect_classes"
PLACES = "places to label"
SETTINGS_KEY = "kerneldetect"
RESULT_KEY = "kerneldetect_result"
#: The `Threshold` on a layer's own scale of scores, which means nothing for any other layer.
THRESHOLD_KEY = "_kerneldetect_threshold"
THRESHOLDED_KEY = "_kerneldetect_thresholded"
_OVERLAY_KEY = "_kerneldetect_overlay"
_OVERLAY_COLOURS = {0: "transparent", None: "#2bff88"}
_FINGERPRINT_KEY = "_kerneldetect_fingerprint"
_pause: ContextVar[Callable[[], None] | None] = ContextVar("pause", default=None)


@dataclass(frozen=True, eq=False)
class ResultSource:
    """What one of our layers was made from. `owner` tells it from a user's duplicate."""

    scene: Scene = field(repr=False)
    role: str
    owner: object

    def __deepcopy__(self, memo: object) -> "ResultSource":
        return self


def origin_of(layer: Any) -> ResultSource | None:
    """Return what a layer was made from, if we made it."""
    origin = layer.metadata.get(ORIGIN_KEY)
    return origin if isinstance(origin, ResultSource) else None


def result_of(layer: Any) -> Result | None:
    """Return the run behind a score layer, if it is one of ours."""
    result = layer.metadata.get(RESULT_KEY)
    return result if isinstance(result, Result) else None


def _fingerprint(layer: Any) -> int:
    return zlib.crc32(np.ascontiguousarray(full_data(layer)).data)


def mark_unedited(layer: Any) -> None:
    """Store a fingerprint of a Labels layer's values, so that later painting can be detected."""
    if isinstance(layer, Labels):
        layer.metadata[_FINGERPRINT_KEY] = _fingerprint(layer)


def is_painted(layer: Any) -> bool:
    """Whether our labels have been changed, with the brush or by a script."""
    return isinstance(layer, Labels) and layer.metadata.get(_FINGERPRINT_KEY) != _fingerprint(layer)


def show_overlay(viewer: Any, grid: Grid, mask: Array) -> Any:
    """Show a mask on the layer that follows the threshold, until the user paints on that."""
    data = grid.lay_out(mask.view(np.uint8))
    layer = next(filter(is_overlay, viewer.layers), None)
    if layer is not None and is_painted(layer):
        del layer.metadata[_OVERLAY_KEY]
        layer = None
    if layer is not None and layer.ndim == data.ndim:
        layer.data = data
        raise_above_images(viewer, layer)
    else:
        with keeping_selection(viewer):
            if layer is not None:
                viewer.layers.remove(layer)
            look = {"name": "detections", "colormap": _OVERLAY_COLOURS, "opacity": 0.6}
            with uncompiled_drawing():
                layer = draw_without_compiling(Labels(data, **look, **grid.placement()))
            layer.metadata[_OVERLAY_KEY] = layer.unique_id
            layer.events.paint.connect(lambda event: event.source.metadata.pop(_OVERLAY_KEY, None))
            viewer.add_layer(layer)
    mark_unedited(layer)
    return layer


def is_overlay(layer: Any) -> bool:
    """Whether a layer follows the threshold. A duplicate of it does not."""
    return bool(layer.metadata.get(_OVERLAY_KEY) == layer.unique_id)


def is_scores(layer: Any) -> bool:
    """Whether a layer is one of our score maps, or any other single grey image."""
    return (
        isinstance(layer, Image) and not layer.rgb and (layer.ndim == 2 or bool(result_of(layer)))
    )


@dataclass(frozen=True, eq=False)
class ScoreMap:
    """A layer's ``(rows, cols)`` scores, with their cube and result where those are known."""

    scores: Array
    grid: Grid
    cube: Cube | None
    result: Result | None

    def __deepcopy__(self, memo: object) -> "ScoreMap":
        return self

    @classmethod
    def of(cls, layer: Any, dims: Any = None) -> "ScoreMap":
        """Read a layer for which `is_scores` holds."""
        origin = origin_of(layer)
        result = result_of(layer)
        source = source_of(layer)
        data = np.asarray(full_data(layer))
        if origin and result and np.shares_memory(data, result.scores):
            grid = origin.scene.grid
            if layer.ndim == 2:
                grid = replace(Grid.of(layer), point=grid.point)
            return cls(result.scores, grid, result.cube, result)
        cube = source.contents.cube if source else None
        if origin:
            cube = origin.scene.cube
        if origin and layer.ndim > 2:
            return cls(data.reshape(origin.scene.grid.shape), origin.scene.grid, cube, None)
        grid = replace(Grid.of(layer), point=() if dims is None else tuple(dims.point))
        return cls(data, grid, cube if cube and cube.shape[:2] == data.shape else None, None)


def show(
    viewer: Any,
    scene: Scene,
    role: str,
    kind: str,
    image: Array,
    metadata: dict[str, Any],
    *,
    select: bool = True,
    **look: Any,
) -> Any:
    """Add ``(..., rows, cols)`` values as a layer on the scene, or update the one in this role.

    A new layer becomes the selected one, unless `select` is false.
    """
    let_window_paint()
    data = scene.grid.lay_out(image)
    place = scene.grid.placement(stacked=image.ndim > 2)
    layer = find(viewer, scene, role)
    if layer is not None and is_painted(layer):
        # It is the user's now, and the new result gets a layer of its own.
        layer.metadata[ORIGIN_KEY] = ResultSource(layer.metadata[ORIGIN_KEY].scene, role, None)
        layer.name, layer = f"{layer.name} (painted)", None
    if layer is not None and layer.ndim != data.ndim:
        viewer.layers.remove(layer)
        layer = None
    if layer is None:
        origin = {ORIGIN_KEY: ResultSource(scene, role, None)}
        extra = {"rgb": False} if kind == "image" else {}
        with keeping_selection(viewer):
            with adding_unselected(viewer):
                add = partial(add_without_compiling, viewer, kind)
                layer = add(data, name=role, metadata=metadata | origin, **place, **look, **extra)
            if select:
                let_window_paint()
                viewer.layers.selection.active = layer
    else:
        layer.metadata.update(metadata)
        if not _is_placed(layer, place):
            for name, value in place.items():
                setattr(layer, name, value)
        layer.data = data
        forget_strokes(layer)
        if not layer.visible:
            layer.visible = True
    layer.metadata[ORIGIN_KEY] = ResultSource(scene, role, layer.unique_id)
    mark_unedited(layer)
    contrast = look.get("contrast_limits")
    if contrast:
        # Unlike percentiles, these need no copy of a huge result.
        ends = np.array([ufunc.reduce(image, axis=None) for ufunc in (np.fmin, np.fmax)], float)
        extremes = [*contrast, *ends[np.isfinite(ends)].tolist()]
        layer.contrast_limits_range = min(extremes), max(extremes)
        layer.contrast_limits = contrast
    return layer


def _is_placed(layer: Any, place: dict[str, Any]) -> bool:
    # napari slices every layer again whenever one of these is set, even to the same value.
    now = {"scale": layer.scale, "translate": layer.translate, "affine": layer.affine.affine_matrix}
    now["units"] = [str(unit) for unit in layer.units]
    return all(np.array_equal(now[name], value) for name, value in place.items())


def find(viewer: Any, scene: Scene, role: str) -> Any:
    """Return the layer that holds this role for the scene's layer, if any."""
    for layer in viewer.layers:
        origin = origin_of(layer)
        identity = origin and (origin.role, origin.owner, origin.scene.layer)
        if identity == (role, layer.unique_id, scene.layer):
            return layer
    return None


@contextmanager
def keeping_selection(viewer: Any) -> Iterator[None]:
    """Keep the layer that is being drawn on selected, although napari selects each new layer."""
    active = viewer.layers.selection.active
    mode = getattr(active, "mode", "pan_zoom")
    yield
    if mode != "pan_zoom" and active in viewer.layers:
        viewer.layers.selection.active = active
        active.mode = mode
    let_window_paint()


def let_window_paint() -> None:
    """Let the window paint, if the dock is `pausing`."""
    pause = _pause.get()
    if pause is not None:
        pause()


@contextmanager
def pausing(pause: Callable[[], None]) -> Iterator[None]:
    """Call `pause` before and after each layer is added, as napari takes a while over each."""
    token = _pause.set(pause)
    try:
        yield
    finally:
        _pause.reset(token)


def title(recipe: Recipe) -> str:
    """Return the name of a run's layer."""
    presets = (name for name, preset in PRESETS.items() if preset == recipe.detector)
    return next(presets, recipe.detector.name)


def show_scores(viewer: Any, scene: Scene, name: str, result: Result) -> Any:
    """Show a detector's scores above the other images, and under the drawings."""
    metadata = {SETTINGS_KEY: result.settings, RESULT_KEY: result}
    limits = score_limits(result.scores)
    look: dict[str, Any] = {"colormap": SCORE_COLORMAP, "contrast_limits": limits}
    earlier = find(viewer, scene, name)
    if earlier is not None and earlier.metadata.get(SETTINGS_KEY) != result.settings:
        earlier.metadata.pop(THRESHOLD_KEY, None)
    layer = show(viewer, scene, name, "image", result.scores, metadata, **look)
    if result.recipe.threshold.by == "value":
        layer.metadata.setdefault(THRESHOLD_KEY, result.recipe.threshold)
    raise_above_images(viewer, layer, exactly=True)
    return layer


def hide_scores(viewer: Any) -> None:
    """Hide the single detectors' layers, which cover the scene."""
    for layer in filter(result_of, viewer.layers):
        if layer.visible:
            layer.visible = False


def raise_above_images(viewer: Any, layer: Any, *, exactly: bool = False) -> None:
    """Move a layer above every other image, and `exactly` there even if it is higher."""
    layers = viewer.layers
    images = [
        index
        for index, other in enumerate(layers)
        if isinstance(other, Image) and other is not layer
    ]
    index, destination = layers.index(layer), max(images, default=-1) + 1
    if images and (index < destination or (exactly and index > destination)):
        with keeping_selection(viewer):
            layers.move(index, destination)


def show_features(viewer: Any, scene: Scene, features: Array, settings: dict[str, Any]) -> Any:
    """Show ``(rows, cols, components)`` features as a stack."""
    stack, name = np.moveaxis(features, 2, 0), f"{settings['method']} features"
    contrast = percentile_limits(stack[:3], 1, 99)
    layer = show(
        viewer, scene, name, "image", stack, {SETTINGS_KEY: settings}, contrast_limits=contrast
    )
    # The slider is shared with the bands, and would otherwise be past the last feature.
    viewer.dims.set_point(viewer.dims.ndim - layer.ndim, 0)
    return layer


def show_dyes(viewer: Any, scene: Scene, photons: Array, colours: Mapping[str, str]) -> None:
    """Show ``(rows, cols, dyes + 1)`` photons as additive layers, and the residual hidden."""
    for index, (name, colour) in enumerate([*colours.items(), ("residual", "white")]):
        image = np.ascontiguousarray(photons[..., index])
        look = {
            "colormap": Colormap(["black", colour], name=f"black to {colour}"),
            "contrast_limits": (0, float(np.nanpercentile(image, 99.8)) or 1),
            # The first covers the scene, so that only the dyes' light is added up.
            "blending": "additive" if 0 < index < len(colours) else "translucent",
        }
        role = f"{name} photons" if index < len(colours) else name
        show(viewer, scene, role, "image", image, {}, **look).visible = index < len(colours)


def show_places(viewer: Any, scene: Scene, places: Array) -> Any:
    """Circle the ``(n, 2)`` pixels that are suggested for labelling."""
    old = find(viewer, scene, PLACES)
    if old is not None:
        viewer.layers.remove(old)
    grid = replace(scene.grid, shown=scene.grid.axes)
    look = {"size": 5, "face_color": "transparent", "border_color": "yellow", "name": PLACES}
    with keeping_selection(viewer):
        layer = viewer.add_points(places, **look, **grid.placement())
    layer.metadata[ORIGIN_KEY] = ResultSource(scene, PLACES, layer.unique_id)
    return layer
