"""The background model: which pixels stand for the background, and their moments."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from .._types import Array
from ..data import Cube, Moments, PixelReader, complete, scene_moments
from ..engine import Block, Job, batches, map_blocks
from ._features import Scaler, fit_scaler

_TARGET_SEARCH_WHITENING = 2e-5
_ANOMALY_SEARCH_WHITENING = 1e-2
_MAX_RANGE = 1e7


@dataclass(eq=False)
class Background:
    """What a run learns about the background before it meets the target.

    It caches its passes over the cube, so a new target costs none.

    Attributes
    ----------
    spectra : array, shape (n, all bands)
        A calibrated sample, with NaN in gaps.
    drawn : bool
        Whether the user chose it. Then it is never trimmed.
    partial : bool
        Whether there are more background pixels than `spectra`, in `mask` or the whole cube.
    """

    cube: Cube
    spectra: Array
    drawn: bool
    partial: bool
    mask: Array | None = None
    _moments: dict[bytes, Moments] = field(default_factory=dict, init=False)
    _searches: dict[tuple[bytes, float], Scaler] = field(default_factory=dict, init=False)
    _peaks: dict[bytes, float] = field(default_factory=dict, init=False)

    def samples(self, bands: Array, trim: float, trim_targets: float, target: Array) -> Array:
        """Return the ``(n, bands)`` sample, without the shares to be trimmed."""
        samples = complete(self.spectra, bands, "background")
        _require_one_scale(samples, np.abs(samples).max())
        if self.drawn:
            return samples
        if trim and _varies(samples):
            scaled = fit_scaler(samples, "none", _ANOMALY_SEARCH_WHITENING, centre=True)(samples)
            samples = _without_highest(samples, np.einsum("ij,ij->i", scaled, scaled), trim)
        if trim_targets and _varies(samples):
            if (key := (bands.tobytes(), trim)) not in self._searches:
                self._searches[key] = fit_scaler(
                    samples, "bands", _TARGET_SEARCH_WHITENING, centre=True
                )
            scaler = self._searches[key]
            matched = scaler.matrix @ scaler(target).mean(axis=0)
            samples = _without_highest(samples, samples @ matched, trim_targets)
        return samples

    def moments(self, bands: Array, job: Job) -> Moments:
        """Return the moments of every background pixel."""
        key = bands.tobytes()
        if key not in self._moments:
            samples = complete(self.spectra, bands, "background")
            moments = (
                scene_moments(self.cube, bands, self.mask, samples, job)
                if self.partial
                else Moments.of(samples)
            )
            _require_one_scale(samples, np.sqrt(np.diag(moments.products).max()))
            self._moments[key] = moments
        return self._moments[key]

    def peak(self, bands: Array, job: Job) -> float:
        """Return the largest absolute value in the cube."""
        key = bands.tobytes()
        if key not in self._peaks:
            work = partial(_block_peak, PixelReader.of(self.cube, bands))
            self._peaks[key] = max(peak for _, peak in map_blocks(work, self.cube.data, job))
        return self._peaks[key] or 1.0


def require_variation(moments: Moments, name: str = "background") -> Moments:
    """Refuse pixels that no covariance can describe."""
    if moments.count < 2 or not moments.varying.any():
        raise ValueError(
            f"The {name} has no variation: it is one pixel, or all its pixels are identical; "
            f"use a larger, more varied {name}."
        )
    return moments


def _require_one_scale(samples: Array, largest: float) -> None:
    """Refuse a few values so large that rounding would hide all the others."""
    usual = np.percentile(np.abs(samples[:: len(samples) // 500 + 1]).max(axis=1), 90)
    if 0 < usual < largest / _MAX_RANGE:
        raise ValueError(
            f"A few pixels reach {largest:.0e}, where most stay under {usual:.3g}; set them to "
            "NaN, or declare that value as no-data."
        )


def _varies(samples: Array) -> bool:
    return bool((samples != samples[0]).any())


def _without_highest(samples: Array, scores: Array, share: float) -> Array:
    order = np.argsort(scores, kind="stable")
    kept = samples[np.sort(order[: len(samples) - int(share * len(samples))])]
    # In a noise-free scene the outliers are all the variation there is.
    return kept if _varies(kept) else samples


def _block_peak(read: PixelReader, data: Array, block: Block) -> float:
    pixels = data.reshape(-1, data.shape[2])
    parts = (read(pixels[part])[0].astype(float) for part in batches(len(pixels)))
    return max(float(np.abs(part).max(initial=0)) for part in parts)
