"""A run's settings and samples, kept together so that it can be repeated."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array, Progress, check_integer, check_number
from ..analysis import Detections, Threshold, find_objects
from ..data import (
    SAMPLES,
    Cube,
    Selection,
    as_cube,
    as_mask,
    as_spectra,
    describe_bands,
    draw,
    gather,
    is_mask,
    selected,
)
from ..detection import MAX_WINDOW, Detector, as_detector, check_window, with_defaults
from ..engine import Job
from ._held_out import held_out_scores
from ._model import Model, fit
from ._tuning import Tuning, tune

SAMPLE_ROLES = ("target", "background", "false_alarms")
_MAX_BACKGROUND = 20_000


@dataclass(frozen=True, eq=False)
class Recipe:
    """Everything that a run needs except the cube.

    Parameters
    ----------
    detector : str or Detector
    target, background, false_alarms, window, fill, max_area : optional
        As in `detect`.
    exclude_bands : str
        As in `Cube.exclude`.
    threshold : Threshold
    object_area : (int, int or None)
        The smallest and the largest object to list, in pixels.

    Examples
    --------
    >>> cube = np.random.default_rng(0).normal(size=(20, 30, 5))
    >>> len(Recipe("rx", threshold=Threshold("top-percent", 0.2)).run(cube).detections())
    1
    """

    detector: Any
    _: KW_ONLY
    target: Selection = field(default=None, repr=False)
    background: Selection = field(default=None, repr=False)
    false_alarms: Selection = field(default=None, repr=False)
    window: tuple[int, int] | None = None
    fill: float | None = None
    max_area: int | None = None
    exclude_bands: str = ""
    threshold: Threshold = field(default_factory=Threshold)
    object_area: tuple[int, int | None] = (1, None)

    def __post_init__(self) -> None:
        values = vars(self)
        values["detector"] = as_detector(self.detector)
        if self.window is not None:
            values["window"] = check_window(self.window, (MAX_WINDOW, MAX_WINDOW))
        if self.fill is not None:
            values["fill"] = check_number("fill", self.fill, 0, 1, above=True)
        if self.max_area is not None:
            values["max_area"] = check_integer("max_area", self.max_area, 1)
        if not isinstance(self.exclude_bands, str):
            raise ValueError(
                f"exclude_bands must be text such as '1-4', not {self.exclude_bands!r}."
            )
        if not isinstance(self.threshold, Threshold):
            raise ValueError(
                f"threshold must be like Threshold('value', 0.5), not {self.threshold!r}."
            )
        if not isinstance(self.object_area, Sequence) or len(self.object_area) != 2:
            raise ValueError(f"object_area must be like (2, 50), not {self.object_area!r}.")
        smallest, largest = self.object_area
        smallest = check_integer("The smallest object's area", smallest, 1)
        if largest is not None:
            largest = check_integer("The largest object's area", largest, smallest)
        values["object_area"] = smallest, largest

    def run(
        self,
        cube: Cube | ArrayLike,
        *,
        reuse: Model | None = None,
        progress: Progress | None = None,
        threads: int | None = None,
    ) -> "Result":
        """Fit and score a ``(rows, cols, bands)`` cube.

        `reuse` is the model of an earlier run on this cube that differed only in target, false
        alarms or size prior. Its background is then not learned again.
        """
        cube, job = as_cube(cube), Job(progress)
        used = cube.exclude(self.exclude_bands)
        common: dict[str, Any] = {"progress": job.part(0, 0.3).report, "threads": threads}
        common |= {"target": self.target, "false_alarms": self.false_alarms}
        if reuse is not None:
            model = reuse.with_target(**common)
        else:
            options: dict[str, Any] = {"window": self.window, "fill": self.fill}
            model = fit(used, self.detector, background=self.background, **options, **common)
        scores, raw = model._score(used, self.max_area, Job(progress, threads).part(0.3, 1))
        recipe = replace(self, detector=model.detector)
        kept = {} if self.background is None else {"raw": raw}
        return Result(scores, cube, recipe, model, kept)

    def _with_defaults(self) -> Detector:
        """Return the detector as a run would complete it."""
        drawn, windowed = self.background is not None, self.window is not None
        subpixel = self.fill not in (None, 1)
        return with_defaults(self.detector, drawn=drawn, windowed=windowed, subpixel=subpixel)

    def _tuned(self, cube: Cube, **common: Any) -> tuple[Tuning, "Recipe"]:
        """Return what `tune` finds for this run, and the recipe that follows it."""
        if self.window is not None:
            raise ValueError("Tuning works on a global background; leave out the window.")
        common |= {"target": self.target, "background": self.background, "fill": self.fill}
        tuning = tune(cube.exclude(self.exclude_bands), self.detector, **common)
        return tuning, replace(self, detector=tuning.detector)

    def _with_spectra(self, cube: Cube | ArrayLike) -> "Recipe":
        """Return the recipe with its masks replaced by their spectra, fit for other cubes."""
        cube = as_cube(cube)
        # Keep the very pixels that a run would draw, so that it repeats exactly.
        drawn = not self.detector.seed and self.detector.samples
        limits = {"background": drawn or _MAX_BACKGROUND}
        samples: dict[str, Any] = {
            role: as_spectra(cube, getattr(self, role), role, limits.get(role, SAMPLES))
            for role in SAMPLE_ROLES
            if getattr(self, role) is not None
        }
        return replace(self, **samples)


@dataclass(frozen=True, eq=False)
class Result:
    """What `Recipe.run` returns.

    Attributes
    ----------
    scores : float32 array, shape (rows, cols)
    cube : Cube
    recipe : Recipe
        With the detector's defaults filled in, so that it outlasts a change of defaults.
    model : Model
    """

    scores: Array = field(repr=False)
    cube: Cube = field(repr=False)
    recipe: Recipe
    model: Model = field(repr=False)
    # Shared with the copies that differ only in their threshold.
    _maps: dict[str, Array] = field(default_factory=dict, repr=False)

    def __deepcopy__(self, memo: object) -> "Result":
        # napari copies a layer's metadata, which must not read a cube from disk.
        return self

    @property
    def settings(self) -> dict[str, Any]:
        """What made the scores, as plain values that JSON can hold."""
        recipe = self.recipe
        return {
            "detector": recipe.detector.to_dict(),
            "window": recipe.window and list(recipe.window),
            "fill": recipe.fill,
            "max_area": recipe.max_area,
            "bands": describe_bands(self.model.bands),
        }

    @property
    def null_distribution(self) -> Any:
        """As `Model.null_distribution`, but None after a size prior."""
        return None if self.recipe.max_area else self.model.null_distribution

    @property
    def level(self) -> float:
        """The recipe's threshold as a score.

        Where a background was given, a false-alarm rate is measured on it, by cross-validation.
        """
        rule = self.recipe.threshold
        if rule.by == "false-alarm-rate" and "raw" in self._maps:
            if "background" not in self._maps:
                self._maps["background"] = self._background_scores()
            return rule.level(np.atleast_2d(self._maps["background"]))
        null = self.null_distribution if rule.by == "analytic-rate" else None
        return rule.level(self.scores, null=null)

    def _background_scores(self) -> Array:
        """Return what pixels like the background's score."""
        recipe, model, job = self.recipe, self.model, Job()
        cube, learned = model._plan.background.cube, model.detector.info.uses_background
        others = recipe.target, recipe.false_alarms
        if self._background_mask is None:
            # Spectra have no neighbours, so after a spatial step only the scene can serve.
            if self._maps["raw"] is not self.scores or not learned:
                return self.scores
            spectra = selected(cube, recipe.background, "background", [], job)
            return held_out_scores(model, spectra[draw(len(spectra), _MAX_BACKGROUND, 0)], *others)
        mask = as_mask(self._background_mask, cube.shape, "background")
        if mask.sum() > _MAX_BACKGROUND or not learned:
            return np.asarray(self.scores[mask])
        raw = self._maps["raw"].copy()
        raw[mask] = held_out_scores(model, gather(cube, np.flatnonzero(mask), job), *others)
        return np.asarray(model._spatial(raw, recipe.max_area, job)[mask])

    @property
    def _background_mask(self) -> Any:
        given = self.recipe.background
        return given if given is not None and is_mask(given, self.cube) else None

    def portable(self) -> Recipe:
        """Return a recipe that repeats this run, and that can be saved or used on other cubes.

        Masks become spectra, so a rate that was measured on a mask becomes its score.
        """
        recipe = self.recipe._with_spectra(self.cube)
        if recipe.threshold.by == "false-alarm-rate" and self._background_mask is not None:
            return replace(recipe, threshold=Threshold("value", self.level))
        return recipe

    def detections(self) -> Detections:
        """List the objects by the recipe's threshold and sizes."""
        return find_objects(
            self.scores,
            self.level,
            min_area=self.recipe.object_area[0],
            max_area=self.recipe.object_area[1],
            georeference=self.cube.georeference,
        )


def compare(
    cube: Cube | ArrayLike,
    detectors: Sequence[str | Detector],
    *,
    progress: Progress | None = None,
    threads: int | None = None,
    **options: Any,
) -> dict[str, Result]:
    """Run several detectors on the same samples; pass the scores on to `evaluate`.

    Parameters
    ----------
    cube : Cube or array, shape (rows, cols, bands)
    detectors : sequence of str or Detector
    progress, threads : optional
        As in `detect`.
    **options
        Those of `Recipe`.

    Returns
    -------
    dict
        Keyed by the names given, or by the `repr` of a configured detector.
    """
    detectors = [detectors] if isinstance(detectors, str) else detectors
    recipes = {str(detector): Recipe(detector, **options) for detector in detectors}
    return run_all(cube, recipes, progress, threads)


def run_all(
    cube: Cube | ArrayLike,
    recipes: Mapping[str, Recipe],
    progress: Progress | None,
    threads: int | None = None,
) -> dict[str, Result]:
    """Run named recipes in turn, as one job."""
    if not recipes:
        raise ValueError("There is nothing to compare; choose at least one detector.")
    results = {}
    for at, (name, recipe) in enumerate(recipes.items()):
        job = Job(progress).part(at / len(recipes), (at + 1) / len(recipes))
        results[name] = recipe.run(cube, progress=job.report, threads=threads)
    return results
