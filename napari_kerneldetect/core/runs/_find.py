"""The analyst's level: which materials are here, and where."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array, Progress, Remark, warn
from ..analysis import Detections
from ..data import (
    SAMPLES,
    Cube,
    Selection,
    as_cube,
    as_spectra,
    describe_bands,
    marked_by,
)
from ..detection import AUTO, Detector, Settings, describe_weights
from ..engine import Job, LazyArray, single_threaded_blas
from ..preparation import REPAIRS
from ._listing import Lister
from ._materials import (
    Material,
    Materials,
    bands_of,
    listed,
    on_shared_bands,
    read_materials,
    short,
    sources_of,
)
from ._model import check_max_area, require_target
from ._recipe import Recipe, portable_samples
from ._search import Search
from ._stages import learn_background, rejected_samples

# Implants cost a little for each material, so a large library has them for its first few.
_MAX_IMPLANTED = 10


@dataclass(frozen=True, eq=False)
class Found:
    """What `find` returns.

    Parameters
    ----------
    cube : Cube
        The image as it was given.
    recipe : Recipe
        The run, with the choices that were made for it.
    labels : int array, shape (rows, cols)
        0 for nothing, or else 1 + the index of the material in `names`.
    detections : Detections
        The objects, strongest first. The manual's page on finding explains the columns.
    notes : tuple of str
        What was repaired, assumed and chosen, and how faint an absent material could have been.
    """

    cube: Cube = field(repr=False)
    recipe: Recipe
    labels: Array = field(repr=False)
    detections: Detections = field(repr=False)
    notes: tuple[str, ...]
    _lister: Lister = field(repr=False)
    #: The notes that do not depend on the sensitivity.
    _fixed: tuple[str, ...] = field(repr=False)

    def __deepcopy__(self, memo: object) -> "Found":
        # napari copies a layer's metadata, which must not read a cube from disk.
        return self

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The k materials, or ``("anomaly",)``."""
        return tuple(material.name for material in self._lister.search.materials) or ("anomaly",)

    @property
    def scores(self) -> Array | LazyArray:
        """The ``(rows, cols, k)`` scores. Over 64 materials are scored again when sliced."""
        return self._lister.scores

    def _scores_of(self, which: Sequence[int]) -> Array:
        """Return the ``(rows, cols, n)`` scores of some materials, in one pass at most."""
        if isinstance(scores := self.scores, np.ndarray):
            return scores[..., which]
        return np.moveaxis(np.asarray(self._lister.search.maps(which, Job())), 0, 2)

    def _sought(self) -> Array:
        """Return the ``(k, bands)`` mean spectra of the materials: NaN for a gas or an anomaly."""
        search = self._lister.search
        spectra = np.full((search.count, len(search.bands)), np.nan)
        for row, material in zip(spectra, search.materials, strict=False):
            row[search.bands] = np.nan if material.gas else material.spectra.mean(axis=0)
        return spectra

    @property
    def thresholds(self) -> Array:
        """The ``(k,)`` scores that an object must reach somewhere."""
        zero, level = np.transpose(self._lister.scales)
        return np.asarray(zero + (level - zero) / self.recipe.sensitivity)

    @property
    def settings(self) -> dict[str, Any]:
        """What made the result, as plain values that JSON can hold."""
        recipe, few = self.recipe, len(self.names) <= 64
        plain = {name: getattr(recipe, name) for name in ("sensitivity", "fill", "max_area")}
        detector = recipe.detector if few else replace(recipe.detector, weights=None)
        bands = describe_bands(self._lister.search.bands)
        return {
            "detector": detector.to_dict(),
            **plain,
            "bands": bands,
            "repairs": [*recipe.repairs],
        }

    def with_sensitivity(self, sensitivity: float) -> "Found":
        """List the objects again, without scoring again.

        Parameters
        ----------
        sensitivity : float
            As in `find`.

        Returns
        -------
        Found
            It shares the scores.

        Raises
        ------
        ValueError
            If the sensitivity is out of range.
        """
        recipe = replace(self.recipe, sensitivity=sensitivity)
        return _listed(self.cube, recipe, self._lister, self._fixed, Job())

    def portable(self) -> Recipe:
        """Return a recipe that repeats this run, and that can be saved or used on other cubes.

        Returns
        -------
        Recipe
            Masks have become spectra. Give it to `find` in place of the targets.
        """
        pixels = self._lister.search.background.pixels
        pixels = replace(pixels, cube=replace(pixels.cube, good_bands=self.cube.good_bands))
        sources, materials = sources_of(self.recipe.materials, self.cube), self.recipe.materials
        if sources and sources[0][0] is not None:
            materials = {str(n): as_spectra(pixels, given, str(n), SAMPLES) for n, given in sources}
        samples = portable_samples(self.recipe, pixels)
        return replace(self.recipe, materials=materials, region=None, **samples)


def find(
    cube: Cube | ArrayLike,
    targets: Materials | Recipe = None,
    *,
    detector: Detector | str = AUTO,
    background: Selection = None,
    false_alarms: Selection = None,
    sensitivity: float = 1.0,
    fill: float | None = None,
    max_area: int | None = None,
    region: ArrayLike | None = None,
    repairs: Collection[str] = REPAIRS,
    progress: Progress | None = None,
    threads: int | None = None,
) -> Found:
    """Screen a cube, score some materials, choose thresholds, and name the objects.

    Parameters
    ----------
    cube : Cube or array, shape (rows, cols, bands)
        The image.
    targets : optional
        None for anomalies. A mask or a ``(bands,)`` spectrum is one material. An integer image
        has one for each number but 0, and `Spectra` one for each name. A dict gives a name to
        each mask, spectrum or `Spectra`. A `Recipe` stands for all the settings but the region.
    detector : str or Detector
        As in `detect`.
    background, false_alarms : optional
        As in `detect`.
    sensitivity : float
        From 0.1 to 10. The thresholds are divided by it, so a higher one lists fainter objects.
    fill, max_area, region : optional
        As in `detect`.
    repairs : collection of str
        As in `screen`. Give ``()`` to take the cube as it is.
    progress, threads : optional
        As in `detect`.

    Returns
    -------
    Found
        The scores, the objects and the notes.

    Raises
    ------
    ValueError
        If a material is empty or shares no band with the cube, or as `detect` does.

    See Also
    --------
    identify : Name one region from a library.
    detect : Run exactly one detector, for its scores.

    Examples
    --------
    >>> cube = np.random.default_rng(0).normal(10, 1, (40, 40, 8))
    >>> cube[5:7, 5:7] = roof = np.linspace(2, 30, 8)
    >>> find(cube, {"roof": roof, "lawn": roof[::-1]}).detections.table["material"].tolist()
    ['roof']
    """
    if isinstance(targets, Recipe):
        recipe = targets if region is None else replace(targets, region=region)
    else:
        recipe = Recipe(
            detector,
            materials=targets,
            background=background,
            false_alarms=false_alarms,
            sensitivity=sensitivity,
            fill=fill,
            max_area=max_area,
            region=region,
            repairs=repairs,
        )
    found = _search(as_cube(cube), recipe, Job(progress, threads))
    warn(found.notes)
    return found


@single_threaded_blas()
def _search(cube: Cube, recipe: Recipe, job: Job) -> Found:
    """Do the work of `find`."""
    if recipe.target is not None:
        # To the recipe of one detector, all its spectra are one target.
        one = {"target": recipe.target} if recipe.materials is None else recipe.materials
        recipe = replace(recipe, target=None, materials=one)
    sources, info = sources_of(recipe.materials, cube), recipe.detector.info
    require_target(recipe.detector, sources[0][1] if sources else None)
    check_max_area(recipe.max_area, cube)
    if recipe.window is not None:
        raise ValueError("find takes one background for all; use detect for a window.")
    if sources and not info.takes_target:
        raise ValueError(
            f"{recipe.detector.name} finds anomalies; give it no material, or use auto."
        )
    settings = Settings.of(recipe.detector, recipe.background is not None, None, recipe.fill)
    marked = marked_by(
        cube, *(given for _, given in sources), recipe.background, recipe.false_alarms
    )
    pixels, notes = recipe._preparation.apply(cube, marked, job.part(0, 0.3))
    learned = learn_background(
        settings, pixels, recipe.background, marked, job.part(0.3, 0.35), SAMPLES
    )
    pixels, notes, quiet = learned.pixels, [*notes, *learned.notes], job.part(0.35, 0.35)
    bands = bands_of(pixels.cube, learned.spectra, notes)
    if materials := read_materials(sources, pixels, notes, quiet):
        materials, bands = on_shared_bands(materials, bands, cube, notes)
    if settings.weights and len(settings.weights) != (3 * len(materials) or 2):
        raise ValueError("These weights were chosen for other materials; leave them out.")
    if settings.by_column and not any(material.gas for material in materials):
        raise ValueError("by_column is for a gas; give an absorption spectrum.")
    rejected = rejected_samples(settings, pixels, recipe.false_alarms, bands, notes, quiet)
    search = Search(settings, learned, bands, materials, rejected, recipe.max_area)
    lister = Lister(search, *search.run(job.part(0.35, 0.9)))
    detector = settings.detector
    if search.weights:
        each = (search.weights.get(at, (1, 0, 0)) for at in range(search.count))
        detector = replace(detector, weights=tuple(w for weights in each for w in weights))
    repairs = cube._screened.repairs if cube._screened else recipe.repairs
    notes += [*search.notes, *_choices(materials, search.weights)]
    recipe = replace(recipe, detector=detector, repairs=repairs)
    return _listed(cube, recipe, lister, tuple(dict.fromkeys(notes)), job.part(0.9, 1))


def _choices(materials: list[Material], weights: Mapping[int, tuple[float, ...]]) -> list[str]:
    groups: dict[str, list[str]] = {}
    for at, chosen in weights.items() if materials else ():
        groups.setdefault(describe_weights(chosen), []).append(materials[at].name)
    return [Remark(f"For {listed(names)}, auto relied on {how}.") for how, names in groups.items()]


def _listed(cube: Cube, recipe: Recipe, lister: Lister, fixed: tuple[str, ...], job: Job) -> Found:
    pixels, quiet = lister.search.background.pixels, job.part(0.5, 0.5)
    objects, owner = lister(recipe.sensitivity, recipe.object_area, job.part(0, 0))
    objects = Detections(pixels.paste(objects.labels, 0), objects.table, cube.georeference)
    labels = np.array([0, *(owner + 1)], np.int16)
    found = Found(cube, recipe, labels[objects.labels], objects, fixed, lister, fixed)
    notes = [*fixed, *map(Remark, _on_absent(found, set(owner.tolist()), quiet))]
    job.report(1.0)
    return replace(found, notes=tuple(notes))


def _on_absent(found: Found, present: set[int], job: Job) -> list[str]:
    """Say what was not found, and how faint it could have been."""
    search, notes = found._lister.search, []
    absent = [at for at in range(search.count) if at not in present]
    if not search.materials:
        return ["Nothing stands out from the scene."] * len(absent)
    for at in absent[:_MAX_IMPLANTED]:
        name, level = short(found.names[at]), float(found.thresholds[at])
        if search.materials[at].gas:
            reach = f"A plume that scores {level:.3g} would have been listed."
        elif fill := search.faintest(at, level, job):
            reach = f"Covering {fill:.0%} of a pixel, it would be found nine times in ten."
        else:
            reach = "Even a whole pixel of it could be missed, as it is so like the background."
        notes.append(f"No {name} was found. {reach}")
    if rest := [found.names[at] for at in absent[_MAX_IMPLANTED:]]:
        notes.append(f"Nor were these: {listed(rest)}.")
    return notes
