"""Layers as a project keeps them: drawings and results whole, and cubes by their files."""

from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer, Points, Shapes, Vectors
from napari.utils import DirectLabelColormap
from napari.utils.colormaps import AVAILABLE_COLORMAPS

from ... import core, io
from ...core.data import content_digest
from ...core.errors import InputError
from ...io.lazy import permute
from ...io.schemas import CubeFileSchema, LayerSchema, has_digest, relative_path
from ..document import FILES, derive
from ..layers import (
    CLASSES_KEY,
    SETTINGS_KEY,
    SOURCE_KEY,
    THRESHOLD_KEY,
    Scene,
    ScoreMap,
    Source,
    cube_layers,
    full_data,
    labels_before_painting,
    read_layers,
    result_of,
    source_of,
)

#: In a layer's metadata, the recipe of scores whose detector has yet to be fitted again.
STORED_RUN_KEY = "_kerneldetect_stored_run"
_KINDS: dict[Any, type[Layer]] = {
    "shapes": Shapes,
    "points": Points,
    "labels": Labels,
    "image": Image,
    "vectors": Vectors,
}
_STYLE_ATTRIBUTES = {
    "shapes": ("shape_type", "edge_color", "face_color", "edge_width"),
    "points": ("size", "face_color", "border_color"),
    "labels": ("contour",),
    "vectors": ("edge_color", "edge_width", "length"),
    "image": ("contrast_limits", "rgb", "gamma", "blending"),
}


def placement(layer: Layer) -> dict[str, Any]:
    """Return the arguments that give a layer its name, place and visibility."""
    transform = {
        name: np.asarray(getattr(layer, name)).tolist()
        for name in ("scale", "translate", "rotate", "shear")
    }
    transform |= {"affine": layer.affine.affine_matrix.tolist(), "units": [*map(str, layer.units)]}
    return transform | {"name": layer.name, "visible": layer.visible, "opacity": layer.opacity}


def stored_layer(layer: Layer) -> LayerSchema | None:
    """Describe a drawing or a result, with its values."""
    kind = next((k for k, layer_type in _KINDS.items() if isinstance(layer, layer_type)), None)
    if kind is None:
        return None
    data = full_data(layer) if kind in ("labels", "image") else layer.data
    look = placement(layer) | {
        name: getattr(layer, name) for name in _STYLE_ATTRIBUTES[kind] if len(data)
    }
    if kind in ("shapes", "points"):
        look["ndim"] = layer.ndim
        if kind == "shapes" and not len(data):
            look |= {"edge_color": layer.current_edge_color, "face_color": layer.current_face_color}
    elif kind == "image" and layer.colormap.name in AVAILABLE_COLORMAPS:
        look["colormap"] = layer.colormap.name
    colours = getattr(getattr(layer, "colormap", None), "color_dict", {})
    result = result_of(layer)
    return LayerSchema(
        kind=kind,
        data=[vertices.tolist() for vertices in data] if kind == "shapes" else np.asarray(data),
        look=look,
        colours=[(number, np.ravel(colour).tolist()) for number, colour in colours.items()],
        settings=result.settings if result else layer.metadata.get(SETTINGS_KEY),
        features={
            str(n): column.to_numpy() for n, column in getattr(layer, "features", {}).items()
        },
        classes=layer.metadata.get(CLASSES_KEY),
        material=layer.metadata.get("material"),
        threshold=getattr(layer.metadata.get(THRESHOLD_KEY), "amount", None),
        mapped=labels_before_painting(layer),
        run=result.recipe
        if result and ScoreMap.of(layer).result
        else layer.metadata.get(STORED_RUN_KEY),
    )


def restored_layer(stored: LayerSchema) -> Layer:
    """Undo `stored_layer`."""
    data, look = stored.data, dict(stored.look)
    if stored.colours:
        look["colormap"] = DirectLabelColormap(color_dict=dict(stored.colours))
    if stored.kind == "image" and look.get("colormap") not in AVAILABLE_COLORMAPS:
        look.pop("colormap", None)
    metadata = {
        SETTINGS_KEY: stored.settings,
        CLASSES_KEY: stored.classes,
        "material": stored.material,
        STORED_RUN_KEY: stored.run,
        THRESHOLD_KEY: stored.threshold is not None and core.Threshold("value", stored.threshold),
    }
    look["metadata"] = {key: value for key, value in metadata.items() if value}
    look |= {"features": stored.features} if stored.features else {}
    data = [*map(np.array, data)] or None if stored.kind == "shapes" else data
    contour = look.pop("contour", 0)
    layer = _KINDS[stored.kind](data, **look)
    if contour:
        layer.contour = contour
    return layer


def not_kept(layer: Layer) -> list[str]:
    """Return notes on what a project cannot store of a layer other than a cube."""
    if not any(isinstance(layer, kind) for kind in _KINDS.values()):
        return [
            f"The layer {layer.name!r} is of a kind that a project cannot hold; save it by itself."
        ]
    foreign_keys = (
        key for key in map(str, layer.metadata) if "kerneldetect" not in key and key != "material"
    )
    return [
        f"The metadata {key!r} of the layer {layer.name!r} is not in the project."
        for key in foreign_keys
    ]


def stored_cube(layer: Layer, folder: Path, band_axis: int | None) -> CubeFileSchema:
    """Describe a cube by its file, as seen from the project's folder. Some cubes have none."""
    scene, source = Scene.of(layer, band_axis), source_of(layer)
    path = None if source and not scene.source else getattr(source, "path", layer.source.path)
    steps = [{**step} for step in (source.steps if source else ())]
    for step in steps:
        step |= {name: relative_path(step[name], folder) for name in FILES if step.get(name)}
    return CubeFileSchema(
        name=layer.name,
        path=relative_path(path, folder) if path else None,
        steps=steps,
        options=dict(source.options) if source else None,
        shape=list(full_data(layer).shape),
        band_axis=scene.band_axis,
        digest=content_digest(_identifying_values(layer), image_last=True),
        look=placement(layer),
    )


def holds_cube(layer: Image, stored: CubeFileSchema) -> bool:
    """Whether a layer has the values of a stored cube."""
    same_shape = list(full_data(layer).shape) == stored.shape
    paths = stored.path, getattr(source_of(layer), "path", None)
    return same_shape and has_digest(
        _identifying_values(layer), stored.digest, *paths, image_last=True
    )


def _identifying_values(layer: Image) -> Any:
    """Return a layer's array. Of a series, that is the first position, as all would take long."""
    source = source_of(layer)
    if source and source.positions and source.stack is full_data(layer):
        return permute(source.positions.at((0,) * len(source.positions.sizes)), (2, 0, 1))
    return full_data(layer)


def open_cube(viewer: Any, stored: CubeFileSchema, path: Path, *, strict: bool) -> Any:
    """Add a cube's layers from a file. If `strict`, it must hold the values that it held."""
    if stored.options is None and path.suffix.lower() == ".npy":
        layers = [Image(np.load(path, "r", allow_pickle=False), rgb=False)]
    elif stored.steps:
        cube = io.read_cube(path, **stored.options or {})
        for step in stored.steps:
            cube = derive(cube, step)[0]
        source = Source(
            str(path), io.Contents(cube), stored.options or {}, steps=tuple(stored.steps)
        )
        layers = [Image(data, **look) for data, look, _ in cube_layers(source, cube, stored.name)]
    else:
        layer_data = read_layers(path, stored.name, **(stored.options or {}))
        series = layer_data[0][1]["metadata"][SOURCE_KEY].contents.positions
        if series and len(stored.shape) == 3:
            # Before version 3, a series was shown at its first position alone.
            layer_data = read_layers(f"{path}#{series[0]}", stored.name, **(stored.options or {}))
        layers = [Image(data, **look) for data, look, kind in layer_data if kind == "image"]
    shape = full_data(layers[0]).shape if layers else ()
    if list(shape) != stored.shape and stored.options is None and layers:
        # Another reader showed the file with its axes as they are stored.
        for order in ((1, 2, 0), (1, 0, 2)):
            if [shape[axis] for axis in order] == stored.shape:
                layers = [Image(full_data(layers[0]).transpose(order), rgb=False)]
                break
    if not layers or list(full_data(layers[0]).shape) != stored.shape:
        raise InputError(f"{path.name} has another size than {stored.name} had.")
    if strict and not holds_cube(layers[0], stored):
        raise InputError(f"{path.name} has changed since the project was saved.")
    for name, value in stored.look.items():
        setattr(layers[0], name, value)
    for layer in layers[1:]:
        for name, value in Scene.of(layers[0]).grid.placement().items():
            # A series' composite keeps its place on the axes before the rows.
            before = () if name == "affine" else getattr(layer, name)[:-2]
            setattr(layer, name, [*before, *value] if len(before) else value)
    return [viewer.add_layer(layer) for layer in layers][0]  # noqa: RUF015
