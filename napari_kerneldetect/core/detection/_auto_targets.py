"""The automatic detector of targets: two kernel matched filters, and a linear one for mixtures.

Saved recipes depend on these constants, so a change to one needs a new revision of `auto`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..data import Moments, Pixels, Rows, require_variation
from ..engine import LARGE_BATCH, Job
from ..kernels import PrincipalSpace, Projection, Unshader, gain_errors
from ..types import Array
from ._maps import MapScorer, Neighbours, softplus, with_margins
from ._matched_filters import KernelBackground, KernelFilters, LinearFilters, whitener
from ._settings import Settings

# Most of the brightness is taken out, so that shade matters little. Some tells materials apart.
_UNSHADING = 0.75
# The whitening, the ridge and the landmarks of the two kernel filters.
_SHARP, _BROAD = (2e-4, 1e-2, 256), (1e-2, 1.0, 64)
# From revision 2, the background's landmarks lie in this many principal components. On the
# benchmark scenes that finds as much as all the components do, and 24 find a little less.
_COMPONENTS = 32
# From revision 3, the kernels allow for this share of a library's errors of gain. More would help
# a spectrum that is far off, but harms an exact one.
_GAIN_TOLERANCE = 1 / 3
# This share of the scene, the most target-like, may be the target and is left out of the
# background.
_TRIM = 0.01
# The weights of the sharp filter, the broad one and the mixtures, for a rare target and a common.
_RARE, _COMMON = np.array([1, 0.25, 0.15]), np.array([0, 1.25, 0])
# The shares of the scene between which a target passes from rare to common.
_RARE_TO_COMMON = (0.06, 0.11)
# A pixel keeps this much of its own score, however low its neighbours'.
_MIN_SCORE_SHARE = 0.9
# Mixtures count from this many standard deviations, and in full from this fill.
_SIGNIFICANT, _FULL_FILL = 3, 0.1
# Evidence beyond this grows only as its logarithm, so that one filter cannot drown the others.
_EVIDENCE_KNEE = 10
# A score of 1 is a minimum likeness to the target, plus this many lengths of the background's tail.
_LEAST_UNIT, _TAILS, _LARGEST_UNIT = 0.15, 2.5, 0.8
# The background's residual has a mean square of 1. This is added, as the target's is 0.
_RESIDUAL_FLOOR = 0.1
# The widths in pixels of a pixel's neighbours, and of the square whose roughness it is judged by.
_NEIGHBOURS_WIDTH, _SURROUNDINGS_WIDTH = 3, 9
# Roughness as a share of the scene's: a cap keeps one target from hiding the next, and a floor
# keeps tiny differences on smooth ground from scoring high.
_MAX_ROUGHNESS, _MIN_ROUGHNESS = 6, 0.01
# The spatial steps look this many pixels each way.
_MARGIN = _NEIGHBOURS_WIDTH // 2 + _SURROUNDINGS_WIDTH // 2


@dataclass(frozen=True, eq=False)
class AutoTargets(MapScorer):
    """Scores k targets at once. `weights` is ``(k, 3)``, and the other arrays ``(k,)``."""

    projection: Projection
    sharp: KernelFilters
    broad: KernelFilters
    linear: LinearFilters
    weights: Array
    #: The standard deviation of the linear filter's ratio on the background.
    deviation: Array
    zero: Array
    unit: Array
    full_fill: float

    def strips(self, pixels: Pixels, bands: Array, job: Job) -> Iterator[Array]:
        """Yield the ``(rows, cols, k)`` scores, from the top down."""
        return with_margins(self._combined, pixels.map(self._responses, bands, job), _MARGIN, -1)

    def _responses(self, rows: Rows) -> Array:
        """Return each filter's ``(rows, k, 4, cols)`` response to a block."""
        values = np.full((4, np.prod(rows.shape), len(self.unit)), np.nan, np.float32)
        with np.errstate(all="ignore"):
            for part, spectra, valid in rows.batches(LARGE_BATCH):
                projected = self.projection(spectra)
                responses = self.sharp(projected), self.broad(projected), *self.linear(spectra)
                values[:, part][:, slice(None) if valid.all() else valid] = responses
        # Each map's rows are made contiguous here, on the worker's thread.
        return np.ascontiguousarray(values.reshape(4, *rows.shape, -1).transpose(1, 3, 0, 2))

    def _combined(self, responses: Array) -> Array:
        """Return the ``(rows, cols, k)`` scores of a strip of responses."""
        valid = np.asarray(np.isfinite(responses[:, 0]).all(axis=1))
        neighbours = Neighbours(valid)
        scores = np.empty((len(self.unit), *valid.shape), np.float32)
        for target_index, (for_sharp, for_broad, for_mixtures) in enumerate(self.weights.tolist()):
            target_responses = np.moveaxis(responses[:, target_index], 1, 0)
            sharp, broad, along, residual = (
                target_responses.copy() if valid.all() else np.where(valid, target_responses, 0)
            )
            # The blur lifts an object's edge, whose pixels are mixed.
            total = for_sharp * np.maximum(_MIN_SCORE_SHARE * sharp, neighbours.blurred(sharp))
            total += for_broad * np.maximum(_MIN_SCORE_SHARE * broad, neighbours.blurred(broad))
            if for_mixtures:
                total += for_mixtures * self._mixtures(
                    along, residual + _RESIDUAL_FLOOR, neighbours, target_index
                )
            scores[target_index] = np.where(
                valid, (total - self.zero[target_index]) / self.unit[target_index], np.nan
            )
        return np.moveaxis(scores, 0, 2)

    def _mixtures(
        self, along: Array, residual: Array, neighbours: Neighbours, target_index: int
    ) -> Array:
        """Return the evidence of a part-filled pixel, plus that of a patch of them.

        `along` is the linear filter's response in standard deviations, and `residual` the mean
        square that the target leaves unexplained. Their ratio is low for other anomalies.
        """
        deviation = float(self.deviation[target_index])
        ratio = along / residual
        # A lone pixel is measured from its neighbours, in units of the ground's own roughness.
        step = along - neighbours.around(along, _NEIGHBOURS_WIDTH)
        single_pixel = step / residual
        roughness = neighbours.around(
            np.minimum(single_pixel**2, _MAX_ROUGHNESS * deviation**2), _SURROUNDINGS_WIDTH
        )
        single_pixel /= np.sqrt(roughness + _MIN_ROUGHNESS * deviation**2)
        # A pixel must have half of a patch's ratio itself, or a strong target would get a halo.
        patch = np.minimum(neighbours.blurred(ratio), 2 * ratio) / deviation
        # A spectrum that does not quite match the scene seems to be everywhere, at a tiny fill.
        at_full_fill = float(self.full_fill * self.linear.lengths[target_index])
        evidence = softplus(single_pixel - _SIGNIFICANT) * (step / at_full_fill).clip(0, 1)
        evidence += softplus(patch - _SIGNIFICANT) * (along / at_full_fill).clip(0, 1)
        return np.asarray(_EVIDENCE_KNEE * np.log(1 + evidence / _EVIDENCE_KNEE))


def weights_for(common: float, fill: float | None) -> tuple[float, ...]:
    """Return the three filters' weights for a target from rare (0) to common (1)."""
    weights = (1 - common) * _RARE + common * _COMMON if fill is None else _RARE * [1, 1, 3]
    return tuple(weights.round(3).tolist())


class TargetBackground:
    """What `AutoTargets` learns from the background alone. See `Background.band_order`."""

    def __init__(
        self, settings: Settings, samples: Array, false_alarms: Array, band_order: Array, job: Job
    ) -> None:
        moments = require_variation(Moments.of(samples))
        self.settings, self.samples, self.false_alarms = settings, samples, false_alarms
        self.unshader = Unshader.fit(samples, _UNSHADING)
        unshaded = self.unshader(samples)
        rank = _COMPONENTS if settings.revision > 1 else samples.shape[1]
        errors = None
        if settings.revision > 2:
            # A target's errors are taken as those of the mean spectrum, so that all share them.
            perturbed = moments.mean + _GAIN_TOLERANCE * gain_errors(moments.mean, band_order)
            errors = self.unshader(perturbed) - self.unshader(moments.mean[None])
        self.space = PrincipalSpace.fit(unshaded, rank, errors)
        components, rejected = self.space.components(unshaded), self._components(false_alarms)
        kernel = partial(KernelBackground, self.space, components, rejected, seed=settings.seed)
        # The sharp filter takes as long as the other two.
        self.sharp, others = job.both(
            lambda: kernel(*_SHARP), lambda: (kernel(*_BROAD), whitener(moments).triangular()[0])
        )
        self.broad, self.whitener = others

    def _components(self, spectra: Array) -> Array:
        return self.space.components(self.unshader(spectra))

    def scorer(self, targets: Sequence[Array], job: Job, weights: Array | None) -> AutoTargets:
        """Fit k targets, each ``(n, bands)``. Without ``(k, 3)`` `weights`, choose them."""
        settings = self.settings
        target_components = [self._components(target) for target in targets]
        trim, means = 0 if settings.drawn else _TRIM, np.array([t.mean(axis=0) for t in targets])
        sharp, sharp_scores = self.sharp.filters(target_components, trim, job.part(0, 0.8))
        broad, broad_scores = self.broad.filters(target_components, trim, job.part(0.8, 1))
        precision = self.unshader.gains.dtype.type
        linear = LinearFilters.fit(self.whitener, means, self.false_alarms, precision)
        along, residual = linear(self.samples)
        deviation = np.maximum(
            np.median(np.abs(along / (residual + _RESIDUAL_FLOOR)), axis=0) / 0.6745, 0.1
        )
        target_like = broad_scores > 0.5
        if weights is None:
            common = np.interp(target_like.mean(axis=0), _RARE_TO_COMMON, (0, 1))
            weights = np.array([weights_for(commonness, settings.fill) for commonness in common])
        scores = weights[:, 0] * sharp_scores + weights[:, 1] * broad_scores
        # The scale is that of the samples unlike the target, or of all if none is unlike it.
        others = np.where(target_like & ~target_like.all(axis=0), np.nan, scores)
        zero, high = np.nanquantile(others, (0.5, 0.97), axis=0)
        unit = np.minimum(_LEAST_UNIT + _TAILS * (high - zero), _LARGEST_UNIT)
        full = min(settings.fill or 1, _FULL_FILL)
        # Both filters take the same samples of the targets and the false alarms as landmarks.
        projection = self.space.spanning(sharp.landmarks, self.unshader)
        filters = sharp.after(projection), broad.after(projection), linear
        return AutoTargets(projection, *filters, weights, deviation, zero, unit, full)
