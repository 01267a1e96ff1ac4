"""Scoring many materials on one background, and choosing a threshold for each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..data import Cube, Pixels, Rows
from ..detection import (
    MapScorer,
    PixelScorer,
    Settings,
    TargetBackground,
    local_contrast,
    size_prior,
)
from ..engine import Job, LazyArray, allocate, batches, single_threaded_blas
from ..space import Background
from ._materials import Material
from ._model import Model, fit_samples
from ._stages import samples_for

#: This many materials are scored in one pass over the cube.
GROUP = 64
# The most pixels that a scene's own statistics are taken from.
_GLANCE = 250_000
_FILLS = np.array([0.01, 0.02, 0.03, 0.05, 0.1, 0.2, 0.3, 0.5, 1])
_SITES, _PATCH = 20, 11


class Scale(NamedTuple):
    """What the background scores, and the threshold at the usual sensitivity."""

    zero: float
    level: float


class Strength(NamedTuple):
    """For each pixel: the best score over its threshold, whose that is, and if it peaks there."""

    ratio: Array
    owner: Array
    peaks: Array


@dataclass(eq=False)
class Search:
    """Some materials, or none for anomalies, on a background that has been learned."""

    settings: Settings
    background: Background
    bands: Array
    materials: list[Material]
    rejected: Array
    max_area: int | None
    #: What `auto` chose for each material, and what the fits had to say.
    weights: dict[int, tuple[float, ...]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    _own: dict[int, float] = field(default_factory=dict)

    @property
    def count(self) -> int:
        """The number of score maps."""
        return len(self.materials) or 1

    @cached_property
    def samples(self) -> Array:
        """The background's ``(n, bands)`` samples."""
        return self.background.samples(self.bands, 0, 0, self.rejected)

    @cached_property
    def _shared(self) -> TargetBackground:
        return TargetBackground(self.settings, self.samples, self.rejected, Job())

    def _is_shared(self, at: int) -> bool:
        return self.settings.automatic and bool(self.materials) and not self.materials[at].gas

    def _model(self, at: int, job: Job) -> Model:
        material = self.materials[at] if self.materials else None
        target, gas = (material.spectra, material.gas) if material else (self.rejected[:0], False)
        settings = replace(self.settings, by_column=self.settings.by_column and gas)
        samples = samples_for(
            settings, self.background, self.bands, target, self.rejected, gas, job
        )
        model = fit_samples(settings, self.background, self.bands, samples, [], job)
        self.notes += model.notes
        if model.detector.weights and not material:
            self.weights[at] = model.detector.weights
        if isinstance(scorer := model._fitted.scorer, PixelScorer) and material:
            with np.errstate(all="ignore"):
                self._own[at] = float(np.median(scorer(model._fitted.samples.target[:500])))
        return model

    def _passes(
        self, which: Sequence[int], pixels: Pixels, job: Job
    ) -> Iterator[tuple[list[int], Iterator[Array]]]:
        """Yield some of the materials, as places in `which`, and their strips of scores."""
        shared = [place for place, at in enumerate(which) if self._is_shared(at)]
        if shared:
            chosen, saved = [which[place] for place in shared], self.settings.weights
            given = np.reshape(saved, (-1, 3))[chosen] if saved else None
            targets = [self.materials[at].spectra for at in chosen]
            scorer = self._shared.scorer(targets, job.part(0, 0.1), given)
            self.weights |= dict(zip(chosen, map(tuple, scorer.weights.tolist()), strict=True))
            end = 0.1 + 0.9 * len(shared) / len(which)
            yield shared, scorer.strips(pixels, self.bands, job.part(0.1, end))
            job = job.part(end, 1)
        together: dict[int, PixelScorer] = {}
        for place, at in enumerate(which):
            if place not in shared:
                part = job.part(0.5 * place / len(which), 0.5 * (place + 1) / len(which))
                own = self._model(at, part.part(0, 0.3))._fitted.scorer
                if isinstance(own, PixelScorer):
                    together[place] = own
                else:
                    assert isinstance(own, MapScorer)
                    yield [place], own.strips(pixels, self.bands, part.part(0.3, 1))
        if together:
            work = partial(_score_all, list(together.values()))
            yield list(together), pixels.map(work, self.bands, job.part(0.5, 1))

    @single_threaded_blas()
    def maps(self, which: Sequence[int], job: Job, pixels: Pixels | None = None) -> Array:
        """Return the ``(len(which), rows, cols)`` scores, on disk if they are large."""
        pixels = pixels or self.background.pixels
        maps = allocate((len(which), *pixels.cube.shape[:2]), np.float32)
        inside = maps if pixels.box is None else maps[:, pixels.box[0], pixels.box[1]]
        if pixels.box is not None:
            maps[:] = np.nan
        for places, strips in self._passes(which, pixels, job):
            at = 0
            for strip in strips:
                inside[places, at : at + len(strip)] = np.moveaxis(strip, 2, 0)
                at += len(strip)
        squared, blur = not self.settings.detector.info.takes_target, not self.settings.automatic
        for image in inside:
            if self.settings.contrast:
                image[:] = local_contrast(image, self.settings.contrast)
            if self.max_area and pixels is self.background.pixels:
                prior = partial(size_prior, image, self.max_area, squared=squared, blur=blur)
                image[:] = job.call(prior, 1)
        return maps

    def scale(self, at: int, scores: Array) -> Scale:
        """Choose a material's threshold from its scores in the region's box."""
        material = self.materials[at] if self.materials else None
        values = scores.ravel()[:: scores.size // _GLANCE + 1]
        if not (values := values[np.isfinite(values)]).size:
            raise ValueError("No pixel could be scored, as no-data surrounds them; check the cube.")
        zero, level = 0.0, 1.0
        if not self.settings.automatic or (material and material.gas):
            zero, high = np.quantile(values, (0.5, 0.97)).tolist()
            if material is None:
                level = max(zero, 1e-30) * max(high / max(zero, 1e-30), 1.8) ** 1.5
            elif at in self._own:
                tail, own = high - zero, self._own[at] - zero
                level = zero + min(2.5 * tail + 0.15 * min(own, 20 * tail), 0.9 * own)
            else:
                # Only a gas's amounts above the median can hold the plume.
                level = zero + 5 * (zero - float(np.quantile(values, 0.1587)))
        unit = max(level - zero, 1e-6 * abs(level), 1e-30)
        others = scores
        if material and material.mask is not None:
            from scipy.ndimage import binary_dilation

            others = scores[~binary_dilation(material.mask, iterations=3)]
        top = max((float(np.fmax.reduce(others, axis=None, initial=zero)) - zero) / unit, 0)
        # Where something is plainly there, what is far fainter is mostly its look-alikes.
        if material is None:
            factor, growth = float(np.clip(top**0.6, 1.1, 2.2)), 0.15
        elif material.gas:
            factor, growth = 1.0, 0.05
        else:
            factor, growth = float(np.clip(0.75 * top**0.5, 1.15 if material.drawn else 1, 2)), 0.25
            # A material that covers much of the scene has no outliers to be told from.
            if self.weights.get(at, (1,))[0] < 0.5:
                factor, growth = 0.9, 0.0
        # More pixels give the background more chances to pass.
        factor *= 1 + growth * min(max(np.log10(np.isfinite(scores).sum() / 1e4), 0), 2)
        return Scale(zero, zero + float(factor) * unit)

    def run(self, job: Job) -> tuple[Array | LazyArray, list[Scale], Strength]:
        """Return the ``(rows, cols, k)`` scores, each material's scale, and the best of them."""
        from scipy.ndimage import maximum_filter

        pixels, scales, groups = self.background.pixels, [], batches(self.count, GROUP)
        best = Strength(*(np.zeros(pixels.shape, kind) for kind in ("f4", "i2", bool)))
        for done, group in enumerate(groups):
            which = range(self.count)[group]
            maps = self.maps(which, job.part(done / len(groups), (done + 0.95) / len(groups)))
            for at, scores in zip(which, map(pixels.crop, maps), strict=True):
                scales.append(scale := self.scale(at, scores))
                ratio = np.nan_to_num((scores - scale.zero) / (scale.level - scale.zero), False)
                better = ratio > best.ratio
                best.ratio[better], best.owner[better] = ratio[better], at
                best.peaks[better] = (ratio >= maximum_filter(ratio, 3))[better]
                job.report((done + 0.95) / len(groups))
        held = np.moveaxis(np.asarray(maps), 0, 2)
        return held if len(groups) == 1 else _Rescored(self), scales, best

    def faintest(self, at: int, level: float, job: Job) -> float | None:
        """Return the smallest fill at which nine in ten one-pixel implants reach `level`."""
        if (patches := self._patches) is None:
            return None
        trials, middle = np.repeat(patches[None], len(_FILLS), axis=0), _PATCH // 2
        hosts = trials[:, middle, middle::_PATCH]
        target = np.zeros(len(self.bands))
        target[self.bands] = self.materials[at].spectra.mean(axis=0)
        hosts += _FILLS[:, None, None] * (target - hosts)
        image = Pixels(Cube(np.vstack(list(trials))))
        found = self.maps([at], job, image)[0, middle::_PATCH, middle::_PATCH] >= level
        enough = np.logical_and.accumulate(found.mean(axis=1)[::-1] >= 0.9)[::-1]
        return float(_FILLS[enough][0]) if enough.any() else None

    @cached_property
    def _patches(self) -> Array | None:
        """Squares of real ground side by side, shape ``(side, n * side, bands)``."""
        pixels, middle = self.background.pixels, _PATCH // 2
        height, width = pixels.shape
        rows, cols = np.divmod(pixels.stored_sample(None, _SITES, 0, Job())[0], width)
        steps = np.arange(_PATCH) - middle
        down = (rows[:, None] + steps).clip(0, height - 1).T[:, :, None]
        across = (cols[:, None] + steps).clip(0, width - 1)[None]
        positions, back = np.unique(down * width + across, return_inverse=True)
        patches = pixels.at(positions, Job())[back].reshape(_PATCH, len(rows), _PATCH, -1)
        whole = np.isfinite(patches[middle, :, middle][:, self.bands]).all(axis=1)
        return patches[:, whole].reshape(_PATCH, -1, len(self.bands)) if whole.any() else None


def _score_all(scorers: list[PixelScorer], rows: Rows) -> Array:
    return np.dstack([scorer.score_block(rows) for scorer in scorers])


class _Rescored(LazyArray):
    """The scores of a large library, which are made again when they are asked for."""

    def __init__(self, search: Search) -> None:
        self.search, self.dtype = search, np.dtype(np.float32)
        self.shape = (*search.background.pixels.cube.shape[:2], search.count)

    def read(self, rows: slice, cols: slice, bands: slice) -> Array:
        which = range(self.shape[2])[bands]
        parts = (self.search.maps(which[group], Job()) for group in batches(len(which), GROUP))
        return np.dstack([np.moveaxis(part[:, rows, cols], 0, 2).copy() for part in parts])
