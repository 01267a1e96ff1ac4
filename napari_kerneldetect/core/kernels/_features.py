"""Feature spaces: rescaled spectra, and their coordinates in the span of landmarks."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..data import Moments, principal_axes, sample_indices
from ..engine import Job, batches, times_lower
from ..errors import InputError
from ..types import Array
from ._kernels import Kernel, median_squared_distance

SCALINGS = ("median", "bands", "max", "none")
LANDMARK_METHODS = ("random", "kmeans")
# Gram eigenvalues below this share of the largest are mostly rounding error.
RANK_TOLERANCE = 1e-11
# Their 80 000 pairs fix the median well.
_MEDIAN_SAMPLES = 400


@dataclass(frozen=True, eq=False)
class Scaler:
    """The affine map applied to spectra before a kernel sees them."""

    centre: Array
    matrix: Array
    lower: bool = False

    def __call__(self, spectra: Array) -> Array:
        """Map ``(n, bands)`` spectra, in the precision of the matrix."""
        if self.lower:
            offsets = centred(spectra, self.centre, self.matrix.dtype)
            return times_lower(offsets.copy() if offsets is spectra else offsets, self.matrix)
        return np.asarray(centred(spectra, self.centre, self.matrix.dtype) @ self.matrix)

    def astype(self, dtype: type) -> "Scaler":
        """Return the same map working in another precision."""
        return Scaler(self.centre, self.matrix.astype(dtype), self.lower)

    def triangular(self) -> tuple["Scaler", Array]:
        """Return a cheaper, triangular map that keeps all distances, and the rotation to it."""
        rotation, upper = np.linalg.qr(self.matrix.T.astype(float))
        return Scaler(self.centre, np.ascontiguousarray(upper.T), lower=True), rotation

    def shrunk(self, squared_length: float) -> "Scaler":
        """Return the map rescaled so that this squared length becomes 1."""
        return Scaler(self.centre, self.matrix / np.sqrt(squared_length), self.lower)


def centred(spectra: Array, centre: Array, dtype: np.dtype | type) -> Array:
    """Subtract before rounding to `dtype`, so that a large offset costs no digits."""
    if not centre.any():
        return spectra.astype(dtype, copy=False)
    if np.can_cast(spectra.dtype, dtype) and (centre.astype(dtype) == centre).all():
        return np.asarray(spectra - centre.astype(dtype))
    return np.subtract(spectra, centre, dtype=float).astype(dtype, copy=False)


def representable(centre: Array, spread: Array) -> Array:
    """Round a centre to float32, where that moves it little, for a faster `centred`."""
    with np.errstate(over="ignore"):
        rounded = centre.astype(np.float32).astype(float)
    return rounded if (np.abs(rounded - centre) < 1e-3 * spread).all() else centre


def soft_whitening(covariance: Array, softness: float) -> Array:
    """Return the matrix that scales each principal axis by ``(e + softness trace) ** -0.5``."""
    values, vectors = principal_axes(covariance)
    return np.asarray(vectors / np.sqrt(values + softness * values.sum()))


def fit_scaler(
    samples: Array, scaling: str, whitening: float, *, centre: bool, peak: float = 1.0
) -> Scaler:
    """Fit a `Scaler` on ``(n, bands)`` samples; see `Detector` for the options."""
    moments = Moments.of(samples)
    gains = np.ones(samples.shape[1])
    if scaling == "bands":
        gains = 1 / moments.spread
    elif scaling == "max":
        gains /= peak
    matrix = np.diag(gains)
    if whitening:
        matrix = matrix @ soft_whitening(moments.covariance * np.outer(gains, gains), whitening)
    origin = representable(moments.mean, moments.spread)
    scaler = Scaler(origin if centre or whitening else np.zeros_like(origin), matrix)
    if scaling in ("max", "none"):
        return scaler
    return scaler.shrunk(distance_unit(samples, scaler))


def distance_unit(samples: Array, scale: Callable[[Array], Array]) -> float:
    """Return the median squared distance between scaled samples, or the mean if most are alike."""
    subset = scale(samples[sample_indices(len(samples), _MEDIAN_SAMPLES, 0)])
    return median_squared_distance(subset) or float(2 * scale(samples).var(axis=0).sum())


def choose_landmarks(scaled: Array, count: int, method: str, seed: int) -> Array:
    """Return at most `count` landmarks that represent ``(n, bands)`` scaled samples."""
    if method == "random" or len(scaled) <= count:
        # Another seed than the sample's own, or the same ranks would be drawn twice.
        return scaled[sample_indices(len(scaled), count, seed + 1)]
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning
    from threadpoolctl import threadpool_limits

    # With more threads k-means sums in a varying order, and would not repeat exactly.
    with threadpool_limits(1, "openmp"), warnings.catch_warnings():
        # Repeated centroids are harmless: the Gram matrix is cut to its rank.
        warnings.simplefilter("ignore", ConvergenceWarning)
        means = KMeans(count, init="random", n_init=1, max_iter=20, random_state=seed)
        return np.asarray(means.fit(scaled).cluster_centers_)


@dataclass(frozen=True, eq=False)
class KernelSpace:
    """The Nystrom map ``f(x) = W^-1/2 V' k(L, x)``, where ``K(L, L) = V W V'``."""

    scaler: Scaler
    kernel: Kernel
    landmarks: Array

    @cached_property
    def basis(self) -> Array:
        """``V W^-1/2``, shape ``(landmarks, rank)``."""
        values, vectors = principal_axes(checked_gram(self.kernel, self.landmarks))
        keep = values > RANK_TOLERANCE * values[0]
        return np.asarray(vectors[:, keep] / np.sqrt(values[keep]))

    def features(self, scaled: Array) -> Array:
        """Return the ``(n, rank)`` coordinates of scaled spectra."""
        return np.asarray(self.kernel(scaled, self.landmarks) @ self.basis)

    def mean(self, scaled: Array, job: Job) -> Array:
        """Return the mean of the features of scaled spectra."""
        sums = job.map(
            lambda part: self.kernel(scaled[part], self.landmarks).sum(axis=0), batches(len(scaled))
        )
        return np.asarray(sum(sums) @ self.basis / len(scaled))

    def moments(self, scaled: Array, job: Job) -> Moments:
        """Return the moments of the features of scaled spectra."""
        origin = self.features(scaled[:64]).mean(axis=0)
        return Moments.merge(
            job.map(
                lambda part: Moments.of(self.features(scaled[part]), origin), batches(len(scaled))
            )
        )


def checked_gram(kernel: Kernel, scaled: Array) -> Array:
    """Return ``K(scaled, scaled)``, refusing a kernel that overflows."""
    with np.errstate(all="ignore"):
        gram = kernel(scaled, scaled)
    if not np.abs(gram).max() < 1e150:
        raise InputError(f"{kernel} overflows on these values; use scaling='median' or 'max'.")
    return gram
