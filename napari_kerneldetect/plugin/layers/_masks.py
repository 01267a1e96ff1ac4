"""From drawings to pixels, whatever the layers' transforms and the view.

napari's own `to_masks` ignores transforms and follows the view, so it is not used.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from napari.layers import Labels, Points, Shapes

from ...core.classification import Legend
from ...core.errors import InputError
from ...core.notes import warn
from ...core.types import Array
from ._grid import Grid, full_data
from ._scene import Scene

DRAWINGS = (Shapes, Points, Labels)
# Vertices are float32, so an edge through pixel centres must not depend on the last digits.
_DECIMALS = 3
# A vertex may lie arbitrarily far outside the image.
_MAX_STEPS = 1_000_000


def mask_on(grid: Grid, layer: Any) -> Array:
    """Return the ``(rows, cols)`` pixels that a layer selects on any band, at the time in view."""
    if isinstance(layer, Labels):
        return labels_on(grid, layer) > 0
    if not isinstance(layer, DRAWINGS):
        raise InputError(f"{layer.name!r} is not a drawing; use a Shapes, Points or Labels layer.")
    mask = np.zeros(grid.shape, bool)
    if isinstance(layer, Points):
        mask[_pixels_at(_to_pixels(grid, layer)(layer.data)[0], grid.shape)] = True
    else:
        for _, vertices, kind in _shapes_in_view(grid, layer):
            mask[_pixels_of_shape(vertices, kind, grid.shape)] = True
    return mask


def _to_pixels(grid: Grid, layer: Any) -> Callable[[Array], tuple[Array, Array]]:
    """Return a function that gives the rows and columns of the vertices in view, and of all."""
    matrix, axes, slices = grid.from_layer(layer), [*grid.axes_in(layer)], grid.slices_in(layer)

    def convert(vertices: Array) -> tuple[Array, Array]:
        moved = np.asarray(vertices, float)[:, axes] @ matrix[:2, :2].T + matrix[:2, 2]
        in_view = (np.floor(vertices[:, list(slices)] + 0.5) == [*slices.values()]).all(axis=1)
        finite = np.isfinite(moved).all(axis=1)
        return moved[finite & in_view].round(_DECIMALS), moved[finite].round(_DECIMALS)

    return convert


def _shapes_in_view(grid: Grid, layer: Any) -> Iterator[tuple[int, Array, str]]:
    """Yield each shape's number from 1, its vertices as rows and columns, and its kind."""
    convert = _to_pixels(grid, layer)
    for number, (shape, kind) in enumerate(zip(layer.data, layer.shape_type, strict=True), 1):
        in_view, vertices = convert(shape)
        if len(in_view):
            yield number, vertices, kind


def regions_on(grid: Grid, layer: Any) -> Array:
    """Return ``(rows, cols)`` labels: a Labels layer's own, or a number for each shape or point."""
    if isinstance(layer, Labels):
        return labels_on(grid, layer)
    labels, shared = np.zeros(grid.shape, np.int32), 0
    for number, pixels in _region_pixels(grid, layer):
        shared += int(np.count_nonzero(labels[pixels]))
        labels[pixels] = number
    if shared:
        kind = "points" if isinstance(layer, Points) else "shapes"
        warn([f"{shared} pixels lie in two {kind}, and count only for the later one."])
    return labels


def _region_pixels(grid: Grid, layer: Any) -> Iterator[tuple[int, tuple[Array, ...]]]:
    """Yield each shape's or point's number from 1, and the rows and columns of its pixels."""
    if isinstance(layer, Points):
        convert = _to_pixels(grid, layer)
        for number, point in enumerate(layer.data, 1):
            yield number, _pixels_at(convert(point[None])[0], grid.shape)
    else:
        for number, vertices, kind in _shapes_in_view(grid, layer):
            yield number, _pixels_of_shape(vertices, kind, grid.shape)


def labels_on(grid: Grid, layer: Any) -> Array:
    """Return a Labels layer on the grid, as ``(rows, cols)`` numbers."""
    from scipy.ndimage import affine_transform

    data, axes = full_data(layer), grid.axes_in(layer)
    slices = grid.slices_in(layer)
    if slices:
        if not all(0 <= position < data.shape[axis] for axis, position in slices.items()):
            return np.zeros(grid.shape, data.dtype)
        ranges = {axis: slice(position, position + 1) for axis, position in slices.items()}
        data = data[tuple(ranges.get(axis, slice(None)) for axis in range(-layer.ndim, 0))]
    others = tuple(axis for axis in range(-layer.ndim, 0) if axis not in axes)
    plane = np.asarray(np.max(data, axis=others) if others else data)
    to_layer = np.linalg.inv(grid.from_layer(layer)).round(9)
    if plane.shape == grid.shape and np.allclose(to_layer, np.eye(3), rtol=0, atol=1e-6):
        return np.array(plane)
    return np.asarray(
        affine_transform(plane, to_layer, output_shape=grid.shape, order=0, mode="grid-constant")
    )


def _pixels_at(points: Array, shape: tuple[int, ...]) -> tuple[Array, ...]:
    pixels = np.floor(points + 0.5)
    return tuple(pixels[((pixels >= 0) & (pixels < shape)).all(axis=1)].astype(int).T)


def _pixels_of_shape(vertices: Array, kind: str, shape: tuple[int, ...]) -> tuple[Array, ...]:
    """Return the rows and columns that a shape selects in an image, each pixel once."""
    from skimage.draw import polygon

    if kind in ("line", "path") or not len(vertices):
        return _pixels_along(vertices, shape)
    inside = _ellipse(vertices, shape) if kind == "ellipse" else polygon(*vertices.T, shape)
    size, middle = np.ptp(vertices, axis=0), vertices.mean(axis=0)
    if len(inside[0]):
        return tuple(inside)
    # A shape that holds no pixel's centre still selects what lies under it.
    if size.max() <= 1.5:
        return _pixels_at(middle[None], shape)
    if kind == "ellipse":
        half = size / 2 * (size == size.max())
        vertices = np.array([middle - half, middle + half])
    return _pixels_along(vertices, shape) if size.min() < 1 else tuple(inside)


def _pixels_along(vertices: Array, shape: tuple[int, ...]) -> tuple[Array, ...]:
    places = [np.empty(0, int)]
    for start, end in pairwise(vertices):
        steps = min(int(np.ceil(np.abs(end - start).max())), _MAX_STEPS) + 1
        pixels = _pixels_at(np.linspace(start, end, steps).round(_DECIMALS), shape)
        places.append(np.ravel_multi_index(pixels, shape))
    return np.unravel_index(np.unique(np.concatenate(places)), shape)


def _ellipse(corners: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Return the pixels inside the ellipse that touches a parallelogram's sides."""
    radii = np.array([corners[1] - corners[0], corners[3] - corners[0]]) / 2
    low = np.clip(np.ceil(corners.min(axis=0)), 0, shape).astype(int)
    high = np.clip(np.floor(corners.max(axis=0)) + 1, low, shape).astype(int)
    pixels = np.mgrid[low[0] : high[0], low[1] : high[1]].reshape(2, -1).T
    if abs(np.linalg.det(radii)) < 1e-9:
        return pixels[:0, 0], pixels[:0, 1]
    unit = (pixels - corners.mean(axis=0)) @ np.linalg.inv(radii)
    inside = pixels[(unit**2).sum(axis=1) <= 1 + 10.0**-_DECIMALS]
    return inside[:, 0], inside[:, 1]


def drawing_mask(scene: Scene, layer: Any, *, needed: bool) -> Array | None:
    """Return a drawing's mask, or None for an empty layer that is not `needed`."""
    mask = mask_on(scene.grid, layer)
    if mask.any():
        return mask
    if np.any(full_data(layer)) if isinstance(layer, Labels) else len(layer.data):
        raise InputError(f"All of {layer.name!r} lies outside the image in view; draw inside it.")
    if needed:
        raise InputError(f"{layer.name!r} is empty; draw on it first.")
    return None


def training_map(scene: Scene, layers: Sequence[Any]) -> Array:
    """Return ``(rows, cols)`` classes: one Labels layer's own, or one for each drawing."""
    if len(layers) == 1 and isinstance(layers[0], Labels):
        return labels_on(scene.grid, layers[0])
    training = np.zeros(scene.grid.shape, np.int32)
    claims = np.zeros_like(training)
    for number, layer in enumerate(layers, 1):
        mask = drawing_mask(scene, layer, needed=True)
        training[mask] = number
        claims[mask] += 1
    # A pixel drawn for two classes is used for neither.
    return np.where(claims == 1, training, 0)


def class_names(layer: Any, count: int) -> list[str]:
    """Return the names that a Labels layer has for the labels 1 to `count`, or none."""
    table = layer.features
    if "index" not in table or "class" not in table:
        return []
    named = dict(zip(table["index"], map(str, table["class"]), strict=True))
    return [named.get(number, f"class {number}") for number in range(1, count + 1)]


def legend_of(layers: Sequence[Any], training: Array) -> Legend:
    """Return the names and colours of the classes in the `training_map` of these layers."""

    def hex_colour(colour: Any) -> str:
        return "#" + bytes(np.rint(255 * np.asarray(colour[:3])).astype(np.uint8)).hex()

    if len(layers) == 1 and isinstance(layers[0], Labels):
        numbers = np.unique(training[training > 0]).tolist()
        names = class_names(layers[0], min(max(numbers, default=0), 1000))
        return {
            n: (
                names[n - 1] if n <= len(names) else f"class {n}",
                hex_colour(np.ravel(layers[0].colormap.map(n))),
            )
            for n in numbers[:256]
        }
    # New drawings are all of one colour, which would tell no class from another.
    for attribute in ("face_color", "edge_color"):
        if any(not len(getattr(layer, attribute, ())) for layer in layers):
            continue
        colours = [hex_colour(getattr(layer, attribute)[0]) for layer in layers]
        if len(set(colours)) == len(colours):
            return {
                number: (layer.name, colours[number - 1]) for number, layer in enumerate(layers, 1)
            }
    return {number: (layer.name, None) for number, layer in enumerate(layers, 1)}
