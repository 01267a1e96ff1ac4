"""The method "auto": from training pixels, from a recipe, from a library, or from nothing."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._types import Array
from ..data import SAMPLES, Pixels, spectra_of
from ..engine import Job, allocate, batches
from ._class_densities import softmax
from ._committee import MEMBERS, Committee, patches
from ._estimate import TESTS, held_back_accuracy
from ._feature_images import LANDMARKS
from ._fence import Fence
from ._library import by_library
from ._results import Classification, ClassRecipe
from ._training import balanced, training_pixels
from ._views import PRINCIPAL, STRENGTHS, Projection, Views, squared_distances

_PIXELS_AT_ONCE = 1024
_RUNS_PER_TASK = 4
_KEPT_PER_CLASS = 20
_CLUSTERED = (PRINCIPAL, 3)
# A cube that is this many times brighter or darker than a recipe's has other units.
_SAME_UNITS = 3


def _mapped(
    views: Views,
    numbers: Array,
    chances: Callable[[Views, slice], Array],
    unlike: Callable[[Views, slice], Array] | None,
    job: Job,
) -> tuple[Array, Array]:
    """Return the labels and the probabilities of every pixel."""
    valid = views.valid.ravel()
    labels, found = np.zeros(valid.size, int), allocate((valid.size, len(numbers)), np.float32)
    runs = batches(valid.size, _PIXELS_AT_ONCE)

    def work(task: slice) -> None:
        for part in runs[task]:
            if not valid[part].any():
                found[part] = np.nan
                continue
            own = chances(views, part)
            kept = valid[part] if unlike is None else valid[part] & ~unlike(views, part)
            labels[part] = np.where(kept, numbers[own.argmax(axis=1)], 0)
            found[part] = np.where(valid[part, None], own, np.nan)

    list(job.map(work, batches(len(runs), _RUNS_PER_TASK)))
    return labels.reshape(views.valid.shape), found.reshape(*views.valid.shape, -1)


def _by_committee(
    views: Views, committee: Committee, numbers: Array, fence: Fence | None, job: Job
) -> Classification:
    labels, chances = _mapped(
        views, numbers, committee.probabilities, fence.outside if fence else None, job
    )
    keys = MEMBERS[int(committee.weights.argmax())][0]
    kept = replace(views, images={key: views.images[key] for key in keys})
    return Classification(
        labels,
        numbers,
        chances,
        kept.shown(keys[len(keys) // 2]),
        (committee.describe(),),
        _points=lambda positions: kept.joined(keys, committee.spreads, positions),
    )


def from_pixels(pixels: Pixels, given: Array, reject: bool, job: Job) -> Classification:
    """Classify the box of `pixels` from a ``(rows, cols)`` map of training classes."""
    projection = Projection.fit(pixels, job.part(0, 0.1))
    numbers, positions, classes, spectra = training_pixels(
        pixels, given, projection.bands, LANDMARKS, job.part(0.1, 0.15)
    )
    views = Views.of(pixels, projection, range(len(STRENGTHS)), job.part(0.15, 0.6))
    groups, halved = patches(given, positions, classes)
    committee = Committee.fit(views, positions, classes, groups, halved, job.part(0.6, 0.65))
    fence = Fence.fit(views, committee.spreads, positions, classes, groups)
    found = _by_committee(views, committee, numbers, fence if reject else None, job.part(0.65, 1))
    right = job.call(
        partial(held_back_accuracy, committee, positions, views.sample(TESTS), pixels.shape[1]), 1
    )
    few = balanced(classes, _KEPT_PER_CLASS * len(numbers))
    few = few[np.argsort(classes[few], kind="stable")]
    examples = replace(
        spectra_of(pixels, spectra[few]), names=[f"class {n}" for n in numbers[classes[few]]]
    )
    recipe = ClassRecipe(
        examples,
        reject=reject,
        _numbers=tuple(numbers.tolist()),
        _learnt=(projection, committee, fence),
    )
    caveat = "A class with only one patch has no estimated accuracy; mark a second elsewhere."
    return replace(
        found,
        notes=(*found.notes, *[caveat] * bool(halved.any())),
        held_back=np.where(halved, np.nan, right),
        recipe=recipe,
        _taught=positions,
    )


def from_recipe(pixels: Pixels, recipe: ClassRecipe, job: Job) -> Classification:
    """Classify the box of `pixels` with no training pixels of its own."""
    if (training := recipe.training) is None:
        assert recipe.clusters is not None
        return replace(_clusters(pixels, recipe.clusters, job), recipe=recipe)
    if recipe._learnt is None or not _suits(pixels, recipe):
        found = by_library(pixels, training, recipe._numbers, recipe.reject, job)
        other = "The recipe learnt on other bands or units, so only its spectra were used."
        return replace(found, notes=(*[other] * bool(recipe._learnt), *found.notes), recipe=recipe)
    projection, committee, fence = recipe._learnt
    views = Views.of(pixels, projection, committee.needed, job.part(0, 0.6))
    found = _by_committee(
        views,
        committee,
        np.array(recipe._numbers),
        fence if recipe.reject else None,
        job.part(0.6, 1),
    )
    return replace(found, names=tuple(dict.fromkeys(training.names)), recipe=recipe)


def _suits(pixels: Pixels, recipe: ClassRecipe) -> bool:
    assert recipe.training is not None
    assert recipe._learnt is not None
    cube, bands, own = pixels.cube, recipe._learnt[0].bands, recipe.training.wavelengths
    if len(bands) != cube.shape[2] or not cube.good_bands[bands].all():
        return False
    if (
        own is not None
        and cube.wavelengths is not None
        and not np.allclose(own, cube.wavelengths, 0.002, 0)
    ):
        return False
    ratio = (pixels.brightness.level or 1) / (recipe.training.scene_level or 1)
    known = np.isfinite(pixels.sample(None, SAMPLES, 0, Job())[:, bands]).all(axis=1)
    return bool(1 / _SAME_UNITS < ratio < _SAME_UNITS and known.mean() > 0.5)


def _clusters(pixels: Pixels, count: int, job: Job) -> Classification:
    from sklearn.cluster import KMeans
    from threadpoolctl import threadpool_limits

    views = Views.of(
        pixels, Projection.fit(pixels, job.part(0, 0.1)), _CLUSTERED, job.part(0.1, 0.6)
    )
    spreads = views.spreads()
    # The principal components lead, and the context only steadies them.
    spreads[_CLUSTERED[1]] *= 2
    points = views.joined(_CLUSTERED, spreads, views.sample(SAMPLES))
    if (distinct := len(np.unique(points, axis=0))) < count:
        raise ValueError(f"The cube has only {distinct} different spectra; ask for fewer clusters.")

    def fit() -> KMeans:
        # Several threads would sum in another order each time.
        with threadpool_limits(1, "openmp"):
            return KMeans(count, n_init=4, random_state=0).fit(points)

    means = job.call(fit, 0.6)
    centres = means.cluster_centers_[
        np.argsort(-np.bincount(means.labels_, minlength=count), kind="stable")
    ]
    width = np.float32(0.5 * means.inertia_ / len(points) + 1e-6)

    def chances(views: Views, part: slice) -> Array:
        return softmax(-squared_distances(views.joined(_CLUSTERED, spreads, part), centres) / width)

    numbers = np.arange(1, count + 1)
    labels, found = _mapped(views, numbers, chances, None, job.part(0.7, 1))
    note = f"auto grouped the scene into {count} clusters, the largest first."
    return Classification(labels, numbers, found, views.shown(PRINCIPAL), (note,))
