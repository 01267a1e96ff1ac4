"""Fitting a detector on a cube, and scoring a cube with it."""

import warnings
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array, Progress, check_integer
from ..data import Cube, Moments, PixelReader, Selection, Spectra, as_cube, describe_bands
from ..detection import (
    Detector,
    EitherScorer,
    PixelScorer,
    Samples,
    Scorer,
    WindowScorer,
    as_detector,
    check_window,
    fit_kernel,
    fit_windows,
    local_contrast,
    null_distribution,
    size_prior,
    with_defaults,
)
from ..engine import Job, assemble, map_blocks, single_threaded_blas
from ._plan import Plan

# Gain and shift that keep a whole-pixel detector's false alarms below faint mixtures' scores.
_WHOLE_PIXEL_SCALES = {"kasd": (0.02, 0.0), "kmsd": (0.1, 0.9)}


@dataclass(frozen=True, eq=False)
class Model:
    """A fitted detector. Make one with `fit`.

    Attributes
    ----------
    detector : Detector
        With every default filled in.
    bands : bool array, shape (bands,)
        The bands in use.
    notes : tuple of str
        What was assumed or left out, in sentences for the user.
    """

    detector: Detector
    bands: Array = field(repr=False)
    notes: tuple[str, ...]
    _plan: Plan = field(repr=False)
    _scorer: PixelScorer | WindowScorer = field(repr=False)
    _moments: Moments | None = field(repr=False)

    @cached_property
    def null_distribution(self) -> Any:
        """The scores' `scipy.stats` distribution on a Gaussian background, or None.

        It is known for global RX, SMF, CEM, OSP and ASD with no trimming or marked false
        alarms. RX and ASD must also be free of a ridge.
        """
        if self._moments is None or not isinstance(self._scorer, Scorer):
            return None
        return null_distribution(
            self.detector, self._scorer, self._moments, self._plan.background.drawn
        )

    def score(
        self,
        cube: Cube | ArrayLike,
        *,
        max_area: int | None = None,
        progress: Progress | None = None,
        threads: int | None = None,
    ) -> Array:
        """Score a cube that has the same bands as the one fitted on; see `detect`.

        Returns
        -------
        float32 array, shape (rows, cols)
        """
        return self._score(as_cube(cube), max_area, Job(progress, threads))[0]

    def with_target(
        self,
        target: Selection,
        *,
        false_alarms: Selection = None,
        progress: Progress | None = None,
        threads: int | None = None,
    ) -> "Model":
        """Return a model for another target, reusing what was learned of the background."""
        return _fit_plan(self._plan, target, false_alarms, Job(progress, threads))

    def _score(self, cube: Cube, max_area: int | None, job: Job) -> tuple[Array, Array]:
        """Return the scores, and what they were before the spatial steps."""
        self._check_bands(cube)
        if max_area is not None:
            _check_max_area(max_area, cube)
        span = 1 if self._plan.window is None else check_window(self._plan.window, cube.shape)[1]
        work = partial(self._scorer.score_block, PixelReader.of(cube, self.bands))
        parts = map_blocks(work, cube.data, job.part(0, 0.97), span=span)
        raw = assemble(parts, cube.shape[0])
        scores = self._spatial(raw, max_area, job)
        if cube.data is self._plan.background.cube.data:
            _require_contrast(scores)
        job.report(1.0)
        return scores, raw

    def _spatial(self, scores: Array, max_area: int | None, job: Job) -> Array:
        if self.detector.contrast:
            scores = job.call(partial(local_contrast, scores, self.detector.contrast), 0.97)
        if max_area is not None:
            squared = not self.detector.info.needs_target
            scores = job.call(partial(size_prior, scores, max_area, squared=squared), 0.98)
        return scores

    def _check_bands(self, cube: Cube) -> None:
        fitted = self._plan.background.cube
        remedy = "fit on this cube instead, with the target as Spectra"
        if cube.shape[2] != len(self.bands):
            raise ValueError(
                f"The model has {len(self.bands)} bands and the cube {cube.shape[2]}; {remedy}."
            )
        if (bad := self.bands & ~cube.good_bands).any():
            raise ValueError(
                f"The model uses bands {describe_bands(bad)}, which are bad in this cube; "
                "exclude them before fitting."
            )
        known = cube.wavelengths is not None and fitted.wavelengths is not None
        if known and not np.allclose(cube.wavelengths, fitted.wavelengths, rtol=0.01):
            raise ValueError(f"The cube's wavelengths differ from the model's; {remedy}.")


@single_threaded_blas()
def _fit_plan(plan: Plan, target: Selection, false_alarms: Selection, job: Job) -> Model:
    detector, info = plan.detector, plan.detector.info
    _require_target(detector, target)
    notes = list(plan.notes)
    target = target if info.needs_target else None
    bands, samples = plan.samples(target, false_alarms, notes, job.part(0, 0.1))
    job, moments = job.part(0.1, 1), None
    scorer: PixelScorer | WindowScorer
    if plan.window is not None:
        scorer = fit_windows(detector, plan.mixed(samples), plan.window)
    else:
        if info.uses_background and not info.kernel:
            trimmed = not plan.background.drawn and (detector.trim or detector.trim_targets)
            sampled = detector.samples or trimmed
            moments = (
                Moments.of(samples.background) if sampled else plan.background.moments(bands, job)
            )
        scorer = plan.fit_global(samples, job.part(0, 0.7), moments)
        if plan.fill is not None and detector.centring != "paper":
            scorer = _with_whole_pixels(scorer, detector, samples, job.part(0.7, 1))
    job.report(1.0)
    known_null = moments if false_alarms is None else None
    return Model(detector, bands, tuple(dict.fromkeys(notes)), plan, scorer, known_null)


def _with_whole_pixels(
    mixed: Scorer, detector: Detector, samples: Samples, job: Job
) -> EitherScorer:
    """Add a default detector for the pure target, which one fitted on faint mixtures misses."""
    plain = Detector(detector.name, seed=detector.seed)
    whole = fit_kernel(
        with_defaults(plain, drawn=False, windowed=False, subpixel=False), samples, job
    )
    return EitherScorer(mixed, whole, *_WHOLE_PIXEL_SCALES.get(detector.name, (1.5, 0.0)))


def _require_target(detector: Detector, target: Selection) -> None:
    """Refuse a target detector that has no target."""
    if target is None and detector.info.needs_target:
        raise ValueError(
            f"{detector.name} needs a target; give a mask or spectra, or use krx to find anomalies."
        )


def _require_contrast(scores: Array) -> None:
    """Refuse a map that tells no pixel from any other."""
    low, high = np.fmin.reduce(scores, axis=None), np.fmax.reduce(scores, axis=None)
    if np.isnan(low):
        raise ValueError("No pixel could be scored, as no-data surrounds them; check the cube.")
    if high - low <= 5e-7 * abs(high) and np.isfinite(scores).sum() > 1:
        raise ValueError(
            "Every pixel scores the same, as this detector sees no variation among them; use more "
            "bands, lower ranks or another detector."
        )


def _check_max_area(max_area: int, cube: Cube) -> None:
    """Refuse a size prior that no region could exceed."""
    pixels = cube.shape[0] * cube.shape[1]
    check_integer(f"max_area, in an image of {pixels} pixels,", max_area, 1, max(pixels - 1, 1))


def fit(
    cube: Cube | ArrayLike,
    detector: Detector | str,
    *,
    target: Selection = None,
    background: Selection = None,
    false_alarms: Selection = None,
    window: tuple[int, int] | None = None,
    fill: float | None = None,
    progress: Progress | None = None,
    threads: int | None = None,
) -> Model:
    """Fit a detector, to score this cube or others. The arguments are those of `detect`.

    Examples
    --------
    >>> first, second = np.random.default_rng(0).normal(size=(2, 20, 30, 5))
    >>> fit(first, "rx").score(second).shape
    (20, 30)
    """
    _require_target(as_detector(detector), target)
    job = Job(progress, threads)
    plan = Plan.make(as_cube(cube), detector, background, window, fill, job.part(0, 0.1))
    return _fit_plan(plan, target, false_alarms, job.part(0.1, 1))


def detect(
    cube: Cube | ArrayLike,
    detector: Detector | str,
    *,
    target: Selection = None,
    background: Selection = None,
    false_alarms: Selection = None,
    window: tuple[int, int] | None = None,
    fill: float | None = None,
    max_area: int | None = None,
    progress: Progress | None = None,
    threads: int | None = None,
) -> Array:
    """Score every pixel of a cube.

    Parameters
    ----------
    cube : Cube or array, shape (rows, cols, bands)
    detector : str or Detector
        A key of `DETECTORS` or `PRESETS`, or a configured detector.
    target, background, false_alarms : mask, array or Spectra, optional
        A ``(rows, cols)`` boolean mask; ``(bands,)`` or ``(n, bands)`` spectra in the units
        of ``cube.data``; or `Spectra`, which are matched to the cube, with a warning for
        whatever that had to assume. Without a background the scene is used. False alarms
        are added to either kind, with a high weight. Anomaly detectors ignore the target,
        and SAM the background.
    window : (int, int), optional
        Take each pixel's background from between an inner and an outer square of these odd
        widths. For RX, SMF, ASD and their kernel versions.
    fill : float, optional
        The share of a pixel that the target is expected to cover. Kernel detectors then seek
        such mixtures too; linear ones respond to mixtures anyway, and are unchanged.
    max_area : int, optional
        The largest object of interest, in pixels. Larger bright regions are removed.
    progress : callable, optional
        Called often with the share done. Raise `Cancelled` in it to stop.
    threads : int, optional
        By default, one per core.

    Returns
    -------
    float32 array, shape (rows, cols)
        Higher is more target-like; NaN where there is no data.

    Examples
    --------
    >>> cube = np.random.default_rng(0).normal(size=(20, 30, 5))
    >>> cube[3, 4] += 8
    >>> int(detect(cube, "krx").argmax()) == 3 * 30 + 4
    True
    """
    cube, job = as_cube(cube), Job(progress, threads)
    _require_target(as_detector(detector), target)
    if max_area is not None:
        _check_max_area(max_area, cube)
    plan = Plan.make(cube, detector, background, window, fill, job.part(0, 0.05))
    model = _fit_plan(plan, target, false_alarms, job.part(0.05, 0.3))
    if any(isinstance(given, Spectra) for given in (target, background, false_alarms)):
        for note in model.notes:
            warnings.warn(note, stacklevel=2)
    return model._score(cube, max_area, job.part(0.3, 1))[0]
