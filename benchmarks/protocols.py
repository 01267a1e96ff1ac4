"""How detection quality is measured. A method is called as ``core.detect`` is, less its name."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from napari_kerneldetect import core

from .scenes import load

Method = Callable[..., np.ndarray]
Protocol = Callable[[Method, np.ndarray, np.ndarray], list[core.Evaluation]]
FILL = 0.15
AROUND = np.ones((3, 3), bool)


def ours(detector: core.Detector | str, **options: Any) -> Method:
    return partial(core.detect, detector=detector, **options)


def spectral_python(name: str) -> Method:
    """Return one of Spectral Python's detectors, with no-data kept out of its statistics."""
    import spectral

    def method(cube: np.ndarray, target: np.ndarray | None = None) -> np.ndarray:
        valid = np.isfinite(cube).all(axis=2)
        values = np.nan_to_num(cube.astype(float))
        given = () if target is None else (values[target].mean(0) if target.ndim == 2 else target,)
        statistics = spectral.calc_stats(values[valid][None])
        return np.where(
            valid, getattr(spectral, name)(values, *given, background=statistics), np.nan
        )

    return method


def largest_object(mask: np.ndarray) -> np.ndarray:
    objects = ndimage.label(mask, AROUND)[0]
    return objects == max(range(1, objects.max() + 1), key=np.bincount(objects.ravel()).__getitem__)


def anomaly(method: Method, cube: np.ndarray, truth: np.ndarray) -> list[core.Evaluation]:
    """Score every pixel, with no samples given."""
    return [core.evaluate(method(cube), truth)]


def target(
    method: Method, cube: np.ndarray, truth: np.ndarray, *, loose: bool = False
) -> list[core.Evaluation]:
    """Take each of the three largest objects in turn as the target, and seek the others.

    A `loose` outline also takes in the ring of pixels around the object, as a hasty one does.
    """
    objects, count = ndimage.label(truth, AROUND)
    largest = np.argsort(-np.bincount(objects.ravel())[1:], kind="stable")[: 3 * (count > 1)] + 1
    found = []
    for number in largest:
        wider = ndimage.binary_dilation(objects == number, AROUND)
        scores = method(cube, target=wider if loose else objects == number)
        found.append(core.evaluate(scores, truth, exclude=wider))
    return found


def subpixel(method: Method, cube: np.ndarray, truth: np.ndarray) -> list[core.Evaluation]:
    """Mix the mean truth spectrum into 50 random pixels, and hide the real objects."""
    mixed, spectrum = cube.astype(float), cube[truth].mean(axis=0)
    hidden = ndimage.binary_dilation(truth, AROUND, iterations=2)
    implants = np.zeros_like(truth)
    implants.flat[np.random.default_rng(0).choice(np.flatnonzero(~hidden), 50, False)] = True
    mixed[implants] = FILL * spectrum + (1 - FILL) * mixed[implants]
    mixed[hidden] = np.nan
    return [core.evaluate(method(mixed, target=spectrum), implants)]


def run(
    protocol: Protocol, method: Method, folder: Path, names: Iterable[str]
) -> dict[str, list[core.Evaluation]]:
    """Return each scene's evaluations, leaving out scenes that the protocol cannot use."""
    return {name: found for name in names if (found := protocol(method, *load(folder, name)))}


def means(results: dict[str, list[core.Evaluation]]) -> tuple[float, float]:
    """Return the AUC and the average precision, averaged within and then across scenes."""
    each = [np.mean([(e.auc, e.average_precision) for e in found], 0) for found in results.values()]
    auc, precision = np.mean(each, axis=0)
    return float(auc), float(precision)
