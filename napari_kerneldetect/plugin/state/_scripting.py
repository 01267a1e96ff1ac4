"""What the widgets do, as functions."""

import warnings
from typing import Any

from napari.layers import Layer

from ... import core
from ...core.internal import DEFAULT_DETECTOR, UNSUPERVISED, Array
from ..layers import (
    Scene,
    drawn,
    is_cube,
    mask_on,
    show_classes,
    show_features,
    show_scores,
    title,
    training_map,
    unwrapped,
)

_PLAIN_OPTIONS = ("classifier", "components", "beta")


def _layer(viewer: Any, given: Any) -> Any:
    if not isinstance(given, str):
        return unwrapped(given)
    if given not in viewer.layers:
        names = ", ".join(repr(layer.name) for layer in viewer.layers) or "none"
        raise ValueError(f"No layer is named {given!r}; the viewer has {names}.")
    return viewer.layers[given]


def _scene(viewer: Any, cube: Any, band_axis: int | None) -> Scene:
    if cube is None:
        cubes = [layer for layer in viewer.layers if is_cube(layer)]
        if not cubes:
            raise ValueError("The viewer holds no cube; open a hyperspectral image first.")
        if len(cubes) > 1:
            names = ", ".join(repr(layer.name) for layer in cubes)
            raise ValueError(f"The viewer holds several cubes; name one of {names} with cube=.")
        cube = cubes[0]
    return Scene.of(_layer(viewer, cube), band_axis, viewer.dims)


def _is_layer(given: Any) -> bool:
    return isinstance(given, str | Layer)


def cube_from_layer(viewer: Any, cube: Any = None, *, band_axis: int | None = None) -> core.Cube:
    """Return an Image layer as a `Cube`, without copying it.

    Parameters
    ----------
    viewer : napari.Viewer
    cube : Image layer or str, optional
        Needed if the viewer holds several. Axes beyond three are taken at the sliders' position.
    band_axis : int, optional
        The layer's axis that holds the bands. By default it is judged from the data.
    """
    return _scene(unwrapped(viewer), cube, band_axis).cube


def mask_from_layer(
    viewer: Any, layer: Any, *, cube: Any = None, band_axis: int | None = None
) -> Array:
    """Return the pixels that a Shapes, Points or Labels layer selects, shape ``(rows, cols)``.

    `layer` may be a name. The other arguments are those of `cube_from_layer`.
    """
    viewer = unwrapped(viewer)
    return mask_on(_scene(viewer, cube, band_axis).grid, _layer(viewer, layer))


def detect_in_viewer(
    viewer: Any,
    detector: core.Detector | str = DEFAULT_DETECTOR,
    *,
    cube: Any = None,
    target: Any = None,
    background: Any = None,
    false_alarms: Any = None,
    window: tuple[int, int] | None = None,
    fill: float | None = None,
    max_area: int | None = None,
    exclude_bands: str = "",
    tune: bool = False,
    band_axis: int | None = None,
) -> Any:
    """Run a detector on a layer, wait for it, and show the scores.

    Parameters
    ----------
    viewer, cube, band_axis
        As in `cube_from_layer`.
    detector, window, fill, max_area, exclude_bands
        As in `core.Recipe`.
    target, background, false_alarms : optional
        A Shapes, Points or Labels layer or its name, or whatever `core.detect` takes. An empty
        background or false-alarm layer counts as none.
    tune : bool
        Choose the options with `core.tune` first, and keep its report in the layer's
        ``metadata["kerneldetect_tuning"]``.

    Returns
    -------
    napari.layers.Image
        Named after the detector, and updated if it runs on this cube again. Its
        ``metadata["kerneldetect"]`` holds the settings, and ``metadata["kerneldetect_result"]``
        the `core.Result`.
    """
    viewer = unwrapped(viewer)
    scene = _scene(viewer, cube, band_axis)
    samples = {"target": target, "background": background, "false_alarms": false_alarms}
    for role, given in samples.items():
        if _is_layer(given):
            samples[role] = drawn(scene, _layer(viewer, given), needed=role == "target")
    options: dict[str, Any] = {"window": window, "fill": fill, "max_area": max_area}
    recipe = core.Recipe(detector, exclude_bands=exclude_bands, **samples, **options)
    tuning, chosen = recipe._tuned(scene.cube) if tune else (None, recipe)
    result = chosen.run(scene.cube)
    if any(isinstance(given, core.Spectra) for given in samples.values()):
        for note in result.model.notes:
            warnings.warn(note, stacklevel=2)
    layer = show_scores(viewer, scene, title(recipe), result)
    layer.metadata["kerneldetect_tuning"] = tuning
    return layer


def classify_in_viewer(
    viewer: Any,
    training: Any = None,
    method: str = "mrf-kda",
    *,
    cube: Any = None,
    features: bool = False,
    confidence: bool = False,
    exclude_bands: str = "",
    band_axis: int | None = None,
    **options: Any,
) -> Any:
    """Classify a layer, wait for it, and show the classes.

    Parameters
    ----------
    viewer, cube, band_axis
        As in `cube_from_layer`.
    training : optional
        A Labels layer; a list of drawings, which become the classes 1, 2, ...; their names;
        or a ``(rows, cols)`` map. Without it, "pca" and "kpca" show their features.
    method, **options
        As in `core.classify`.
    features, confidence : bool
        Add these images too.
    exclude_bands : str
        As in `Cube.exclude`.

    Returns
    -------
    napari.layers.Labels
        Or the Image layer of features, where there was no training.
    """
    viewer = unwrapped(viewer)
    scene = _scene(viewer, cube, band_axis)
    used = scene.cube.exclude(exclude_bands)
    settings: dict[str, Any] = {"method": method}
    settings |= {name: options[name] for name in options if name in _PLAIN_OPTIONS}
    if training is None:
        if method not in UNSUPERVISED:
            raise ValueError(f"{method} needs classes to learn from; give them as training.")
        return show_features(
            viewer, scene, core.extract_features(used, method, **options), settings
        )
    listed = training if isinstance(training, list | tuple) else [training]
    if all(map(_is_layer, listed)):
        training = training_map(scene, [_layer(viewer, given) for given in listed])
    result = core.classify(used, training, method, **options)
    return show_classes(viewer, scene, result, settings, features=features, confidence=confidence)
