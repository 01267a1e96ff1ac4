"""Predicting each band of a spectrum from its other bands, to fill gaps and to find spikes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..data import Moments, principal_axes, sample_indices
from ..engine import LARGE_BATCH, Job, batches, times_small
from ..types import Array

# Dozens of pixels for each band, which a stable inverse covariance needs.
_FIT_PIXELS = 12_000
# A pixel that lacks more than this share of its bands stays no-data.
MAX_GAPS = 0.3
# With fewer bands, an outlier in one band may well be a target.
_MIN_BANDS_FOR_SPIKES = 20
# A spike is this many times the pixel's typical error, and this many times the error of the
# neighbouring bands once it is repaired.
_SPIKE_THRESHOLD, _SPIKE_OVER_NEIGHBOURS = 8.0, 4.0
# The most spikes that are looked for in one pixel.
_MAX_SPIKES_PER_PIXEL = 12
# A first, rough search predicts each group of bands from the bands within a margin of it. A
# margin is wide enough if the errors are at most this ratio times those of the full prediction.
_GROUP_BANDS, _MARGINS, _MAX_ERROR_RATIO = 24, (4, 16), 1.3
# The rough and the full error then differ by a standard deviation of at most 0.83. This is three
# such deviations below _SPIKE_THRESHOLD.
_SUSPECT_THRESHOLD = 5.5
#: In units of the noise. Every sensor has a few smaller spikes, which do no harm.
LARGE_SPIKE = 30.0
# The sum of this many bands' errors varies by about 3, and a large spike in one of them adds 30.
_SUMMED_BANDS = 10


def count_in_pixels(mask: Array) -> Array:
    """Count a mask's true values along its last axis, quickly if they are few."""
    marks = np.count_nonzero(mask)
    if not marks:
        return np.zeros(mask.shape[:-1], int)
    if marks > mask.size // 50:
        return np.asarray(np.count_nonzero(mask, axis=-1))
    pixels = np.flatnonzero(mask) // mask.shape[-1]
    return np.bincount(pixels, minlength=mask.size // mask.shape[-1]).reshape(mask.shape[:-1])


@dataclass(frozen=True, eq=False)
class Predictor:
    """A Gaussian model of the spectra: their mean and spread, and the inverse correlation."""

    mean: Array
    spread: Array
    precision: Array

    @classmethod
    def fit(cls, spectra: Array, job: Job | None = None) -> "Predictor":
        """Learn from ``(n, bands)`` spectra with no gaps."""
        moments = Moments.of(spectra[sample_indices(len(spectra), _FIT_PIXELS, 0)], job=job)
        spread, bands = moments.spread, spectra.shape[1]
        values, vectors = principal_axes(moments.covariance / np.outer(spread, spread))
        # Few samples, or bands that were interpolated from others, would leave directions with
        # no noise at all.
        floor = np.median(values[: moments.count - 1]) * max(
            0.02, min(bands / moments.count, 1) ** 2
        )
        precision = vectors / np.maximum(values, max(floor, 1e-9)) @ vectors.T
        return cls(moments.mean, spread, precision)

    @property
    def noise(self) -> Array:
        """The part of each band that the others cannot predict, as a standard deviation."""
        return np.asarray(self.spread / np.sqrt(np.diag(self.precision)))

    def errors(self, spectra: Array) -> Array:
        """Return how far each value is from its prediction, in units of its band's noise."""
        dtype = spectra.dtype
        return np.asarray((spectra - self.mean.astype(dtype)) @ self._to_errors.astype(dtype))

    @cached_property
    def _to_errors(self) -> Array:
        return np.asarray(self.precision / self.spread[:, None] / np.sqrt(np.diag(self.precision)))

    @cached_property
    def _to_rough_errors(self) -> list[tuple[slice, Array]]:
        """For each group of bands, the nearby bands and the matrix that gives its errors."""
        correlation, bands, groups = np.linalg.inv(self.precision), len(self.mean), []
        for group in batches(bands, _GROUP_BANDS):
            full = np.diag(self.precision)[group]
            for margin in (*_MARGINS, bands):
                near = slice(max(group.start - margin, 0), group.stop + margin)
                in_near = slice(group.start - near.start, group.stop - near.start)
                precision = np.linalg.inv(correlation[near, near])
                if (full <= _MAX_ERROR_RATIO**2 * np.diag(precision)[in_near]).all():
                    break
            scale = np.sqrt(full) / np.diag(precision)[in_near]
            groups.append((near, precision[:, in_near] * scale / self.spread[near, None]))
        return groups

    def _suspects(self, spectra: Array) -> Array:
        """Return the indices of the spectra in which some band's error is that of a spike.

        Nearby bands predict almost as well as all do, for a fraction of the arithmetic. So only
        the spectra with a large rough error get the full prediction.
        """
        mean = self.mean.astype(spectra.dtype)
        groups = [(near, matrix.astype(spectra.dtype)) for near, matrix in self._to_rough_errors]
        suspects = [np.empty(0, int)]
        for part in batches(len(spectra), LARGE_BATCH):
            offsets, outliers = spectra[part] - mean, []
            for near, matrix in groups:
                errors = times_small(offsets[:, near], matrix)
                outliers.append(
                    np.flatnonzero(np.abs(errors, out=errors) > _SUSPECT_THRESHOLD)
                    // errors.shape[1]
                )
            rows = part.start + np.unique(np.concatenate(outliers))
            suspects.append(
                rows[(np.abs(self.errors(spectra[rows])) > _SPIKE_THRESHOLD).any(axis=1)]
            )
        return np.concatenate(suspects)

    @cached_property
    def _to_summed_errors(self) -> tuple[Array, Array]:
        """The matrix that sums the errors of bands that lie far apart, and its mean result."""
        bands = np.arange(len(self.mean))
        groups = bands % -(-len(bands) // _SUMMED_BANDS)
        matrix = self._to_errors @ np.eye(groups.max() + 1)[groups]
        # A spike also shifts the other errors of its group, which may weaken it in their sum.
        weakest = np.full(matrix.shape[1], np.inf)
        np.minimum.at(weakest, groups, np.abs(matrix[bands, groups]) * self.noise)
        matrix /= np.maximum(weakest, 1e-9)
        return matrix, self.mean @ matrix

    def may_have_large_spike(self, spectra: Array) -> bool:
        """Whether any spectrum may have a large spike, at a third of the cost of `spikes`."""
        matrix, usual = (part.astype(spectra.dtype) for part in self._to_summed_errors)
        sums = times_small(spectra, matrix)
        sums -= usual
        # The other errors in a sum may cancel part of a spike. This allows four deviations.
        rows = np.flatnonzero(np.abs(sums, out=sums) > 0.55 * LARGE_SPIKE) // sums.shape[1]
        # Further spikes in a pixel may lower one's error below its size, hence this margin.
        return bool((np.abs(self.errors(spectra[np.unique(rows)])) > 0.7 * LARGE_SPIKE).any())

    def supply(self, spectra: Array, gaps: Array) -> None:
        """Replace the values in a mask of `gaps` by their prediction from the rest, in place."""
        counts = count_in_pixels(gaps)
        for count in np.unique(counts[counts > 0]):
            pixels = np.flatnonzero(counts == count)
            for part in batches(len(pixels), max(2**19 // count**2, 1)):
                rows = pixels[part]
                gap_bands = np.nonzero(gaps[rows])[1].reshape(-1, count)
                known = np.where(gaps[rows], 0, (spectra[rows] - self.mean) / self.spread)
                coupling = np.take_along_axis(known @ self.precision, gap_bands, axis=1)[..., None]
                predicted = np.linalg.solve(
                    self.precision[gap_bands[..., None], gap_bands[:, None]], -coupling
                )[..., 0]
                spectra[rows[:, None], gap_bands] = (
                    predicted * self.spread[gap_bands] + self.mean[gap_bands]
                )

    def spikes(self, spectra: Array, gaps: Array | None = None) -> tuple[Array, Array]:
        """Return the rows and the bands of the values that are outliers in one band only.

        Any `gaps` must have been filled. A real material differs in neighbouring bands too.
        """
        bands = spectra.shape[1]
        rows = self._suspects(spectra) if bands >= _MIN_BANDS_FOR_SPIKES else np.empty(0, int)
        if not rows.size:
            return rows, rows
        repaired = spectra[rows]
        errors = np.abs(self.errors(repaired))
        supplied = np.zeros(repaired.shape, bool) if gaps is None else gaps[rows]
        excluded = supplied.copy()
        # Spikes hide one another, so all suspects are set aside before any is judged.
        active = np.arange(len(rows))
        for _ in range(min(_MAX_SPIKES_PER_PIXEL, bands // 8)):
            excluded[active, errors[active].argmax(axis=1)] = True
            part = repaired[active]
            self.supply(part, excluded[active])
            repaired[active], errors[active] = part, np.abs(self.errors(part))
            active = active[errors[active].max(axis=1, initial=0) > _SPIKE_THRESHOLD]
            if not active.size:
                break
        size = np.abs(spectra[rows] - repaired) / self.noise * ~supplied
        typical_error = np.maximum(np.median(errors, axis=1, keepdims=True) / 0.6745, 1)
        departures = np.pad(np.maximum(errors, size), ((0, 0), (1, 1)))
        left, right = departures[:, :-2], departures[:, 2:]
        isolated = size > _SPIKE_OVER_NEIGHBOURS * np.maximum(left, right)
        # Where spikes are very many, some fall in neighbouring bands by chance.
        if np.count_nonzero(isolated & (size > _SPIKE_THRESHOLD * typical_error)) > 0.1 * len(
            spectra
        ):
            isolated = size > _SPIKE_OVER_NEIGHBOURS * np.minimum(left, right)
        spike_rows, spike_bands = np.nonzero(isolated & (size > _SPIKE_THRESHOLD * typical_error))
        return rows[spike_rows], spike_bands
