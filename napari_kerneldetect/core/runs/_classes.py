"""Classifying a cube as the workbench and the command line do: prepared, named and measured."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array, Progress, warn
from ..analysis import square_metres
from ..classification import UNSUPERVISED, Classification, ClassRecipe, classify, extract_features
from ..data import Cube, Spectra, as_labels
from ..engine import Job
from ..preparation import Preparation

#: Each class's name and perhaps its colour, by its number.
Legend: TypeAlias = Mapping[int, tuple[str, str | None]]


def run_classifier(
    cube: Cube,
    training: ArrayLike | Spectra | ClassRecipe | None,
    how: Preparation,
    options: Mapping[str, Any],
    progress: Progress | None = None,
    threads: int | None = None,
    legend: Legend | None = None,
) -> Classification | Array:
    """Prepare a cube and classify it, or with no training and no clusters return its features."""
    choices: dict[str, Any] = {n: getattr(how, n) for n in ("exclude_bands", "nodata", "repairs")}
    if isinstance(training, ClassRecipe):
        recipe = replace(
            training, **choices, reject=training.reject or options.get("reject", False)
        )
        return recipe.run(cube, region=how.region, progress=progress, threads=threads)
    job, painted = Job(progress, threads), not (training is None or isinstance(training, Spectra))
    marked = [as_labels(training, cube.shape, "training")] if painted else []
    pixels, notes = how.apply(cube, marked, job.part(0, start := 0.2 * bool(how.repairs)))
    warn(notes)
    options = {
        **options,
        "region": how.region,
        "progress": job.part(start, 1).report,
        "threads": threads,
    }
    if training is None and options["method"] in UNSUPERVISED and not options.get("clusters"):
        own = {
            n: v
            for n, v in options.items()
            if n not in ("classifier", "beta", "reject", "clusters")
        }
        return extract_features(pixels.cube, **own)
    if training is None and not options.get("clusters"):
        raise ValueError(f"{options['method']} needs classes to learn from; give them as training.")
    found = classify(pixels.cube, training, **options)
    if found.recipe is not None:
        found = replace(found, recipe=replace(found.recipe, **choices))
    return with_legend(found, legend) if legend else found


def with_legend(found: Classification, legend: Legend) -> Classification:
    """Return a classification and its recipe with these names and colours."""
    numbers = found.classes.tolist()
    names = [legend.get(number, (f"class {number}",))[0] for number in numbers]
    names = [
        f"{name} ({n})" if names.count(name) > 1 else name
        for n, name in zip(numbers, names, strict=True)
    ]
    colours = {
        name: own
        for n, name in zip(numbers, names, strict=True)
        if (own := legend.get(n, ("", None))[1])
    }
    if (recipe := found.recipe) is not None and (examples := recipe.training) is not None:
        renamed = dict(zip(dict.fromkeys(examples.names), names, strict=True))
        examples = replace(examples, names=[renamed[name] for name in examples.names])
        recipe = replace(recipe, training=examples, colours=colours)
    return replace(found, names=tuple(names), colours=colours, recipe=recipe)


def area_table(found: Classification, cube: Cube) -> dict[str, list[Any]]:
    """Return each class's area, and its accuracy on held-back training, as columns."""
    rows, numbers = np.arange(cube.shape[0]), found.classes.tolist()
    table: dict[str, list[Any]] = {"class": numbers} | (
        {"name": list(found.names)} if found.names else {}
    )
    counts = np.array([np.count_nonzero(found.labels == number, axis=1) for number in numbers])
    table["pixels"] = counts.sum(axis=1).tolist()
    table["share"] = (
        counts.sum(axis=1) / max(np.isfinite(found.probabilities[..., 0]).sum(), 1)
    ).tolist()
    if (
        each := square_metres(cube.georeference, rows, np.full_like(rows, cube.shape[1] // 2))
    ) is not None:
        table["area (m2)"] = (counts @ each).tolist()
    return table | ({} if found.held_back is None else {"held back": found.held_back.tolist()})
