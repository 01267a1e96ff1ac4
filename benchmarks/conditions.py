"""Detection under the conditions that users bring. The detector is told nothing about them."""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from scipy import ndimage

from napari_kerneldetect import core

from . import scenes
from .protocols import AROUND, Method, largest_object, ours, spectral_python
from .tables import show

Table = dict[str, tuple[float, float]]
_NAMED = ("ksmf", "kasd", "kcem", "kosp", "kmsd", "smf", "asd", "cem", "osp", "msd", "sam")
_AUTO = "napari_kerneldetect.core.detection._auto_"


class Case(NamedTuple):
    """One run: what the detector is given, and what it should find."""

    condition: str
    cube: np.ndarray
    target: np.ndarray | None
    truth: np.ndarray
    ignored: np.ndarray | None = None


def _real_objects(cube: np.ndarray, truth: np.ndarray) -> Iterator[Case]:
    yield Case("mean", cube, cube[truth].mean(axis=0), truth)
    if (outline := largest_object(truth)).sum() == truth.sum():
        return
    random, mean = np.random.default_rng(3), cube[outline].mean(axis=0)
    ignored, axis = ndimage.binary_dilation(outline, AROUND), np.linspace(-1, 1, len(mean))
    distance = np.where(outline, np.linalg.norm(cube - mean, axis=2), np.inf)
    clouds = ndimage.gaussian_filter(random.standard_normal(truth.shape), 8)
    sun = (0.75 + clouds / clouds.std() / 4).clip(0.35, 1)
    sun[ndimage.binary_dilation(ignored, AROUND)] = 1
    targets = {
        "outline": outline,
        "click": distance == distance.min(),
        "dim": 0.7 * mean,
        "tilted": mean * (1 + axis / 10 + 0.03 * np.sin(7 * axis)),
        "noisy": mean * random.normal(1, 0.03, len(mean)),
    }
    for name, target in targets.items():
        yield Case(name, cube, target, truth, ignored)
    yield Case("shade", (cube * sun[..., None]).astype("f4"), outline, truth, ignored)
    few = np.dstack([group.mean(axis=2) for group in np.array_split(cube, 6, axis=2)])
    yield Case("6 bands", few, outline, truth, ignored)


def implants(cube: np.ndarray, truth: np.ndarray) -> Iterator[Case]:
    random, pure = np.random.default_rng(4), cube[truth].mean(axis=0)
    hidden = ndimage.binary_dilation(truth, iterations=2)
    for name, fills in {"fill 15": [0.15] * 50, "fill 5-100": np.geomspace(0.05, 1, 50)}.items():
        share = np.zeros((*truth.shape, 1), "f4")
        share.flat[np.sort(random.choice(np.flatnonzero(~hidden), 50, replace=False))] = fills
        mixed = np.where(hidden[..., None], np.nan, cube + share * (pure - cube))
        yield Case(name, mixed, pure, share[..., 0] > 0)


def square(weights: np.ndarray, width: int) -> np.ndarray:
    """Return the mask of the square in which the weights are highest."""
    sums, centre = ndimage.uniform_filter(1.0 * weights, width), np.zeros(weights.shape, bool)
    centre.flat[sums.argmax()] = True
    return ndimage.maximum_filter(centre, width)


def target_cases(folder: Path) -> Iterator[Case]:
    for name in scenes.SMALL:
        cube, truth = scenes.load(folder, name)
        yield from _real_objects(cube.astype("f4"), truth)
        yield from implants(cube.astype("f4"), truth)
    for name in scenes.DRONE:
        cube, materials = scenes.drone(folder, name)
        truth = materials == materials[largest_object(materials > 0)][0]
        drawn = square(ndimage.distance_transform_edt(truth), 3)
        yield Case("large", cube, drawn, truth, drawn)
    cube, shares = scenes.jasper(folder)
    for share in shares.transpose(2, 0, 1):
        yield Case("abundant", cube, drawn := square(share, 5), share > 0.5, drawn)


def anomaly_cases(folder: Path) -> Iterator[Case]:
    for name in scenes.SMALL:
        cube, truth = scenes.load(folder, name)
        yield Case("small", cube, None, truth)
    for name in scenes.DRONE:
        cube, materials = scenes.drone(folder, name)
        yield Case("large", cube, None, materials > 0)


def measure(method: Method, cases: Iterable[Case]) -> Table:
    """Return the mean AUC and average precision in each condition, and their mean."""
    found = defaultdict(list)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for case in cases:
            each = core.evaluate(
                method(case.cube, target=case.target), case.truth, exclude=case.ignored
            )
            found[case.condition].append((each.auc, each.average_precision))
    table = {name: tuple(np.mean(values, axis=0)) for name, values in found.items()}
    return table | {"all": tuple(np.mean(list(table.values()), axis=0))}


def _pair(values: tuple[float, float]) -> str:
    return "{:.3f} / {:.2f}".format(*values)


def _targets(folder: Path) -> None:
    methods = {f"`{name}`": ours(name) for name in ("auto", *_NAMED)}
    methods |= {f"Spectral Python `{n}`": spectral_python(n) for n in ("matched_filter", "ace")}
    found = {name: measure(method, target_cases(folder)) for name, method in methods.items()}
    shown = [name for name in found if "Spectral" in name or name in ("`auto`", "`ksmf`")]

    def row(condition: str) -> list[str]:
        named = {name: found[f"`{name}`"][condition] for name in _NAMED}
        best = [max(named, key=lambda name, at=at: named[name][at]) for at in (0, 1)]
        bests = f"`{best[0]}` {named[best[0]][0]:.3f} / `{best[1]}` {named[best[1]][1]:.2f}"
        return [condition, *(_pair(found[name][condition]) for name in shown), bests]

    show("Targets", ["condition", *shown, "best named detector"], map(row, found["`auto`"]))
    show(
        "All conditions", ["detector", "AUC / AP"], ([n, _pair(t["all"])] for n, t in found.items())
    )


def _anomalies(folder: Path) -> None:
    def row(name: str) -> list[str]:
        def seeded(seed: int) -> Method:
            return ours(core.Detector(name, seed=seed)) if name else spectral_python("rx")

        table, published = (
            measure(seeded(0), anomaly_cases(folder)),
            list(anomaly_cases(folder))[:5],
        )
        each = [measure(seeded(seed), published)["all"][0] for seed in range(5)]
        spread = f"{np.mean(each):.4f} ({min(each):.4f} to {max(each):.4f})"
        label = f"`{name}`" if name else "Spectral Python `rx`"
        return [label, _pair(table["small"]), _pair(table["large"]), spread]

    heading = ["detector", "small", "large", "AUC, five published scenes, five seeds"]
    show("Anomalies", heading, map(row, ("auto", "krx", "rx", "")))


def _parts(folder: Path) -> None:
    def rows(cases: object, columns: list[str], variants: dict[str, object]) -> Iterator[list[str]]:
        for name, change in variants.items():
            weights = change if isinstance(change, tuple) else None
            with patch(_AUTO + change, 0) if isinstance(change, str) else nullcontext():
                table = measure(ours(core.Detector("auto", weights=weights)), cases(folder))
            yield [name, *(_pair(table[column]) for column in columns)]

    columns = ["outline", "shade", "noisy", "fill 15", "abundant", "all"]
    variants = {
        "the sharp filter alone": (1, 0, 0),
        "the broad filter alone": (0, 1, 0),
        "sharp and broad": (1, 0.25, 0),
        "all three, with fixed weights": (1, 0.25, 0.15),
        "`auto`, with brightness left in": "targets._UNSHADING",
        "`auto`": None,
    }
    show("Parts, for targets", ["", *columns], rows(target_cases, columns, variants))
    variants = {
        "pixels alone": (1, 0),
        "cells alone": (0, 1),
        "`auto`, with lines left in": "anomalies._LINE",
        "`auto`": None,
    }
    columns = ["small", "large"]
    show("Parts, for anomalies", ["", *columns], rows(anomaly_cases, columns, variants))


def report(folder: Path) -> None:
    _targets(folder)
    _anomalies(folder)
    _parts(folder)
