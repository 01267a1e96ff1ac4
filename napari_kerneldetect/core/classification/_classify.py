"""Mapping a scene into classes, and into a few feature images."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array, Progress, check_choice, check_integer, check_number, warn
from ..data import SAMPLES, Cube, Pixels, as_cube, as_labels, draw, inspected
from ..engine import Job, single_threaded_blas
from ..preparation import signs_of_damage
from ..space import Gaussian, Kernel, checked_gram
from ._class_densities import log_densities, potts_field, softmax
from ._context import Context
from ._extraction import best_kernel, kernel_components, principal_components
from ._feature_images import LANDMARKS, scene_mapper
from ._training import choose_training, fit_extractor

METHODS: Mapping[str, str] = MappingProxyType(
    {
        "mrf-kda": "Kernel discriminants that know each pixel's neighbours. The one to try first.",
        "mrf-kpca": "Kernel principal components that know each pixel's neighbours.",
        "kda": "Kernel discriminant analysis: curved boundaries between classes.",
        "kpca": "Kernel principal components. Gives feature images with no training.",
        "lda": "Linear discriminant analysis. Fast.",
        "pca": "Principal components. Gives feature images with no training.",
        "clle": "Locally linear embedding within each class, then the nearest neighbour.",
    }
)
DEFAULT_METHOD = "mrf-kda"
UNSUPERVISED = ("pca", "kpca")
CLASSIFIERS = ("ml", "mrf", "nearest")
_COMPONENTS = 20
_PIXELS_PER_COMPONENT = 10
BETA = 1.5
_ROUNDS = 4
# Context alone would erase small objects, so the spectra keep this much of their own say.
_SPECTRAL_WEIGHT = 0.5
# The labels have settled once fewer than this share of them change in a round.
_SETTLED = 0.005
_WIDTHS = (8.0, 2.0, 0.5, 0.125, 0.03, 0.008)
_FEW_PIXELS = 100


@dataclass(frozen=True, eq=False)
class Classification:
    """What `classify` returns. Where there is no data, labels are 0 and the rest NaN.

    Parameters
    ----------
    labels : int array, shape (rows, cols)
        In the training map's own numbers.
    classes : int array, shape (classes,)
        Those numbers, in rising order.
    probabilities : float32 array, shape (rows, cols, classes)
        Of each class, in that order.
    features : float32 array, shape (rows, cols, components)
        What the classifier saw.
    notes : tuple of str
        What was assumed or left out, in sentences for the user.
    """

    labels: Array = field(repr=False)
    classes: Array
    probabilities: Array = field(repr=False)
    features: Array = field(repr=False)
    notes: tuple[str, ...] = ()

    @property
    def confidence(self) -> Array:
        """The highest class probability, shape ``(rows, cols)``."""
        return np.asarray(self.probabilities.max(axis=2))


@single_threaded_blas()
def extract_features(
    cube: Cube | ArrayLike,
    method: str = "pca",
    *,
    components: int | None = None,
    kernel: Kernel | None = None,
    region: ArrayLike | None = None,
    progress: Progress | None = None,
    threads: int | None = None,
) -> Array:
    """Reduce a cube to a few feature images, with no training.

    Parameters
    ----------
    cube : Cube or array, shape (rows, cols, bands)
        The image.
    method : {"pca", "kpca"}
        Fitted on a seeded sample of the scene.
    components, kernel, region, progress, threads : optional
        As in `classify`.

    Returns
    -------
    float32 array, shape (rows, cols, components)
        NaN where there is no data.

    Raises
    ------
    ValueError
        If the method needs training, or the cube has no variation.

    Examples
    --------
    >>> extract_features(np.random.default_rng(0).normal(size=(9, 8, 7)), components=2).shape
    (9, 8, 2)
    """
    job = Job(progress, threads)
    check_choice("method without training", method, UNSUPERVISED)
    count = _check_options(method, components, kernel) or _COMPONENTS
    pixels, notes = _opened(as_cube(cube), region, [], job.part(0, 0.1))
    warn(notes)
    mapper, spectra = scene_mapper(pixels, job.part(0.1, 0.1), plain=method == "pca")
    scaled = mapper.scaler(spectra)
    if method == "pca":
        mapper = replace(mapper, extract=principal_components(scaled, count))
    else:
        kernel, landmarks = kernel or Gaussian(), scaled[draw(len(scaled), LANDMARKS, 1)]
        fitted = job.call(lambda: kernel_components(checked_gram(kernel, landmarks), count), 0.1)
        mapper = replace(mapper, extract=fitted, kernel=kernel, landmarks=landmarks)
    return pixels.paste(mapper.image(pixels, job.part(0.3, 1)))


@single_threaded_blas()
def classify(
    cube: Cube | ArrayLike,
    training: ArrayLike,
    method: str = DEFAULT_METHOD,
    *,
    classifier: str | None = None,
    components: int | None = None,
    kernel: Kernel | None = None,
    beta: float = BETA,
    region: ArrayLike | None = None,
    progress: Progress | None = None,
    threads: int | None = None,
) -> Classification:
    """Give every pixel one of the training classes.

    Parameters
    ----------
    cube : Cube or array, shape (rows, cols, bands)
        The image.
    training : int array, shape (rows, cols)
        Class numbers, with 0 for unlabelled. Large classes are sampled.
    method : {"mrf-kda", "mrf-kpca", "kda", "kpca", "lda", "pca", "clle"}
        The features.
    classifier : {"ml", "mrf", "nearest"}, optional
        Gaussian maximum likelihood, the same inside a Markov random field, or the nearest
        training pixel. By default "mrf" for the contextual methods, "nearest" for "clle",
        and otherwise "ml".
    components : int, optional
        The most features to keep. By default one fewer than the classes, or up to 20
        principal components where there are enough training pixels.
    kernel : Kernel, optional
        On spectra scaled so that their median squared distance is 1. By default a Gaussian
        whose width gives the fewest leave-one-out errors on the training pixels.
    beta : float
        The field's strength: the log odds that each agreeing neighbour adds.
    region : bool array, shape (rows, cols), optional
        Learn and classify only here. Outside, the labels are 0.
    progress, threads : optional
        As in `detect`.

    Returns
    -------
    Classification
        The labels, with their probabilities and features.

    Raises
    ------
    ValueError
        If there are fewer than two classes, one lies on no-data only, or an option is
        wrong.

    See Also
    --------
    accuracy : Measure the result against the truth.

    Examples
    --------
    >>> cube = np.random.default_rng(0).normal(size=(10, 20, 4))
    >>> cube[:, 10:] += 5
    >>> training = np.zeros((10, 20), int)
    >>> training[:, 0], training[:, -1] = 3, 7
    >>> classify(cube, training).labels[5, 8:12].tolist()
    [3, 3, 7, 7]
    """
    cube, job = as_cube(cube), Job(progress, threads)
    check_choice("method", method, METHODS)
    contextual = method.startswith("mrf-")
    usual = "mrf" if contextual else "nearest" if method == "clle" else "ml"
    classifier = check_choice("classifier", classifier or usual, CLASSIFIERS)
    beta = check_number("beta", beta, 0, 100)
    count = _check_options(method, components, kernel)
    marked = as_labels(training, cube.shape, "training")
    pixels, notes = _opened(cube, region, [marked], job.part(0, 0.02))
    given = pixels.crop(marked) * (1 if pixels.inside is None else pixels.inside)
    if (lost := np.setdiff1d(marked[marked > 0], given)).size:
        notes.append(
            f"Class {', '.join(map(str, lost))} is marked only outside the region: left out."
        )
    mapper, _ = scene_mapper(pixels, job.part(0.02, 0.02), plain=method == "pca")
    numbers, train = choose_training(pixels, given, mapper, job.part(0.02, 0.04))
    # A density in many dimensions needs several pixels for each.
    supported = min(_COMPONENTS, len(train.classes) // _PIXELS_PER_COMPONENT)
    count = count or max(supported * method.endswith("pca"), len(numbers) - 1)
    known = np.where(given > 0, np.searchsorted(numbers, given), -1)
    ridge = 0.0
    if _has_kernel(method):
        landmarks, classes = train.scaled[train.landmarks], train.classes[train.landmarks]
        # Among a few pixels, a narrow kernel wins by chance and knows nothing between them.
        widths = _WIDTHS if len(classes) >= _FEW_PIXELS else _WIDTHS[:3]
        kernels = [kernel] if kernel else [Gaussian(c) for c in widths]
        kernel, ridge = best_kernel(kernels, landmarks, classes, job.part(0.04, 0.2))
        mapper = replace(mapper, kernel=kernel, landmarks=landmarks)
    # The contextual methods start from the best labels that the spectra alone can give.
    rounds = (
        [("kda", len(numbers) - 1)] + [(method, count)] * _ROUNDS
        if contextual
        else [(method, count)]
    )
    labels = np.full(given.shape, -1)
    for at, (name, size) in enumerate(rounds):
        part = job.part(0.2 + 0.8 * at / len(rounds), 0.2 + 0.8 * (at + 1) / len(rounds))
        extract, held_out = part.call(partial(fit_extractor, name, mapper, train, size, ridge), 0)
        features = replace(mapper, extract=extract).image(pixels, part.part(0.3, 0.8))
        valid, before = np.isfinite(features[..., 0]), labels
        logs = log_densities(features, held_out, train, classifier, part.part(0.8, 0.9))
        if at == 0:
            spectral = logs
        else:
            logs += _SPECTRAL_WEIGHT * spectral
        if classifier == "mrf" or contextual:
            labels, posteriors = potts_field(logs, valid, known, beta, part.part(0.9, 1))
        if at == len(rounds) - 1 or (at and (labels != before)[valid].mean() < _SETTLED):
            break
        context = part.call(partial(Context.of, labels, posteriors, valid, valid & (known >= 0)), 1)
        mapper = replace(mapper, context=(context, context[train.positions[train.landmarks]]))
    if classifier != "mrf":
        labels, posteriors = logs.argmax(axis=2), softmax(logs)
    posteriors[~valid] = np.nan
    job.report(1.0)
    warn(notes)
    labels = pixels.paste(np.where(valid, numbers[labels], 0), 0)
    return Classification(
        labels, numbers, pixels.paste(posteriors), pixels.paste(features), tuple(notes)
    )


def _opened(
    cube: Cube, region: ArrayLike | None, marked: list[Array], job: Job
) -> tuple[Pixels, list[str]]:
    pixels, notes = inspected(Pixels.within(cube, region), job, marked, SAMPLES)
    return pixels, notes + signs_of_damage(pixels)


def _has_kernel(method: str) -> bool:
    return method.endswith(("kda", "kpca"))


def _check_options(method: str, components: int | None, kernel: Kernel | None) -> int | None:
    if kernel is not None and not (_has_kernel(method) and isinstance(kernel, Kernel)):
        raise ValueError(
            f"{method} cannot use the kernel {kernel!r}; give a Kernel to a kernel method."
        )
    return None if components is None else check_integer("components", components, 1, 500)
