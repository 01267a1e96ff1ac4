"""Layers as a project keeps them: drawings and results whole, and cubes by their files."""

import os
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Points, Shapes
from napari.utils import DirectLabelColormap
from napari.utils.colormaps import AVAILABLE_COLORMAPS

from ..layers import SETTINGS_KEY, Scene, full_data, read_layers, source_of

_KINDS = {"shapes": Shapes, "points": Points, "labels": Labels, "image": Image}
_LOOKS = {
    "shapes": ("shape_type", "edge_color", "face_color", "edge_width"),
    "points": ("size", "face_color", "border_color"),
    "labels": (),
    "image": ("contrast_limits", "rgb"),
}


def placement(layer: Any) -> dict[str, Any]:
    """Return the arguments that give a layer its name, place and visibility."""
    plain = {
        name: np.asarray(getattr(layer, name)).tolist()
        for name in ("scale", "translate", "rotate", "shear")
    }
    plain |= {"affine": layer.affine.affine_matrix.tolist(), "units": [*map(str, layer.units)]}
    return plain | {"name": layer.name, "visible": layer.visible, "opacity": layer.opacity}


def stored_layer(layer: Any) -> dict[str, Any] | None:
    """Describe a drawing or a result, with its values."""
    if (kind := next((k for k, own in _KINDS.items() if isinstance(layer, own)), None)) is None:
        return None
    data = full_data(layer) if kind in ("labels", "image") else layer.data
    look = placement(layer) | {name: getattr(layer, name) for name in _LOOKS[kind] if len(data)}
    if kind in ("shapes", "points"):
        look["ndim"] = layer.ndim
        if kind == "shapes" and not len(data):
            look |= {"edge_color": layer.current_edge_color, "face_color": layer.current_face_color}
    elif kind == "image" and layer.colormap.name in AVAILABLE_COLORMAPS:
        look["colormap"] = layer.colormap.name
    colours = getattr(getattr(layer, "colormap", None), "color_dict", {})
    return {
        "kind": kind,
        "data": [each.tolist() for each in data] if kind == "shapes" else np.asarray(data),
        "look": look,
        "colours": [[number, np.ravel(colour).tolist()] for number, colour in colours.items()],
        "settings": layer.metadata.get(SETTINGS_KEY),
    }


def restored_layer(stored: dict[str, Any]) -> Any:
    """Undo `stored_layer`."""
    data, look = stored["data"], dict(stored["look"])
    if stored["colours"]:
        look["colormap"] = DirectLabelColormap(color_dict=dict(stored["colours"]))
    if stored["kind"] == "image" and look.get("colormap") not in AVAILABLE_COLORMAPS:
        look.pop("colormap", None)
    look["metadata"] = {SETTINGS_KEY: stored["settings"]} if stored["settings"] else {}
    data = [*map(np.array, data)] or None if stored["kind"] == "shapes" else data
    return _KINDS[stored["kind"]](data, **look)


def fingerprint(layer: Any) -> str:
    """Return a digest of a cube's size and of some rows, which is quick to take of any cube."""
    data = full_data(layer)
    rows = np.unique(np.linspace(0, data.shape[-2] - 1, 12).astype(int)).tolist()
    digest = 0
    for row in rows:
        digest = zlib.crc32(np.ascontiguousarray(np.asarray(data[..., row, :]), "<f4").data, digest)
    return f"{'x'.join(map(str, data.shape))}:{digest:08x}"


def stored_cube(layer: Any, folder: Path, band_axis: int | None) -> dict[str, Any]:
    """Describe a cube by its file, as seen from the project's folder. Some cubes have none."""
    scene, source = Scene.of(layer, band_axis), source_of(layer)
    path = (
        None
        if source and (source.derived or not scene.source)
        else getattr(source, "path", layer.source.path)
    )
    if path:
        # Windows has no relative path to another drive.
        with suppress(ValueError):
            path = Path(os.path.relpath(path, folder)).as_posix()
    return {
        "name": layer.name,
        "path": path,
        "options": dict(source.options) if source else None,
        "shape": list(full_data(layer).shape),
        "band_axis": scene.band_axis,
        "fingerprint": fingerprint(layer),
        "look": placement(layer),
    }


def open_cube(viewer: Any, stored: dict[str, Any], path: Path, *, strict: bool) -> Any:
    """Add a cube's layers from a file. If `strict`, it must hold the values that it held."""
    if stored["options"] is None and path.suffix.lower() == ".npy":
        layers = [Image(np.load(path, "r", allow_pickle=False), rgb=False)]
    else:
        found = read_layers(path, stored["name"], **(stored["options"] or {}))
        layers = [Image(data, **look) for data, look, kind in found if kind == "image"]
    shape = full_data(layers[0]).shape if layers else ()
    if list(shape) != stored["shape"] and stored["options"] is None and layers:
        # Another reader showed the file with its axes as they are stored.
        for order in ((1, 2, 0), (1, 0, 2)):
            if [shape[axis] for axis in order] == stored["shape"]:
                layers = [Image(full_data(layers[0]).transpose(order), rgb=False)]
                break
    if not layers or list(full_data(layers[0]).shape) != stored["shape"]:
        raise ValueError(f"{path.name} has another size than {stored['name']} had.")
    if strict and fingerprint(layers[0]) != stored["fingerprint"]:
        raise ValueError(f"{path.name} has changed since the project was saved.")
    for name, value in stored["look"].items():
        setattr(layers[0], name, value)
    for layer in layers[1:]:
        for name, value in Scene.of(layers[0]).grid.placement().items():
            setattr(layer, name, value)
    return [viewer.add_layer(layer) for layer in layers][0]  # noqa: RUF015
