"""Means and covariances that add up exactly across blocks."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from .._types import Array
from ..engine import BATCH_PIXELS, LARGE_BATCH, Job, batches
from ._pixels import Pixels, Rows

# A smaller scene is summed in float64 in no time.
_MANY_PIXELS = 50_000
# The leading axes hold nearly all the variance, and are what would swamp float32's digits.
_SHRUNK_AXES, _KEPT = 8, 0.01
# Beyond these, the rounding of float32 would show in the scores; see `suffices`.
_LEAST_VARIANCE, _LARGEST_OFFSET = 5e-4, 1e4


@dataclass(frozen=True, eq=False)
class Moments:
    """Sums of samples and of their products, taken about `origin` to avoid cancellation."""

    origin: Array
    count: int
    total: Array
    products: Array

    @classmethod
    def of(cls, x: Array, origin: Array | None = None) -> "Moments":
        """Return the moments of the rows of `x`, always in float64."""
        origin = x.mean(axis=0, dtype=float) if origin is None else origin
        if len(x) > BATCH_PIXELS:
            # A float64 copy of them all would not stay in cache.
            return cls.merge(cls.of(x[part], origin) for part in batches(len(x)))
        shifted = x.astype(float)
        if origin.any():
            shifted -= origin
        return cls(origin, len(x), np.ones(len(x)) @ shifted, shifted.T @ shifted)

    @classmethod
    def merge(cls, parts: Iterable["Moments"]) -> "Moments":
        """Add moments that share one origin."""
        remaining = iter(parts)
        first = next(remaining)
        count = first.count
        total = first.total.copy()
        products = first.products.copy()
        for part in remaining:
            count += part.count
            total += part.total
            products += part.products
        return cls(first.origin, count, total, products)

    @cached_property
    def mean(self) -> Array:
        """Shape ``(d,)``."""
        return self.origin + self.total / self.count

    @cached_property
    def covariance(self) -> Array:
        """Shape ``(d, d)``, with the divisor N - 1."""
        scatter = self.products - np.outer(self.total, self.total) / self.count
        return np.asarray(scatter / max(self.count - 1, 1))

    @property
    def correlation(self) -> Array:
        """The mean of ``x x'``, shape ``(d, d)``."""
        return np.asarray(self.covariance * (1 - 1 / self.count) + np.outer(self.mean, self.mean))

    @property
    def varying(self) -> Array:
        """Which dimensions vary by more than rounding, shape ``(d,)``."""
        return np.asarray(np.diag(self.covariance) > (1e-13 * self.mean) ** 2)

    @property
    def spread(self) -> Array:
        """Standard deviations that are safe to divide by, shape ``(d,)``."""
        deviation = np.sqrt(np.diag(self.covariance).clip(0))
        usual = np.median(deviation[self.varying]) if self.varying.any() else 1.0
        return np.where(self.varying, deviation, usual)


def principal_axes(matrix: Array) -> tuple[Array, Array]:
    """Return a symmetric matrix's eigenvalues (largest first, none negative) and vectors."""
    values, vectors = np.linalg.eigh(matrix)
    return values[::-1].clip(0), np.ascontiguousarray(vectors[:, ::-1])


@dataclass(frozen=True, eq=False)
class _Shrinking:
    """Shrinks spectra along their leading axes, so that float32 can sum their products.

    The map is ``x - (x @ onto) @ back[:-1] - back[-1]``, in float32.
    """

    onto: Array
    back: Array
    size: Array

    @classmethod
    def fit(cls, pilot: Array) -> "_Shrinking | None":
        """Return the map for a sample of a scene, if that shows float32 to be enough."""
        moments, bands = Moments.of(pilot), pilot.shape[1]
        if not (4 * _SHRUNK_AXES <= bands <= len(pilot) / 2 and moments.varying.all()):
            return None
        spread = moments.spread
        if spread.min() < 1e-12 or spread.max() > 1e12:
            return None
        values, vectors = principal_axes(moments.covariance / np.outer(spread, spread))
        kept = np.sqrt(values[_SHRUNK_AXES] / values[:_SHRUNK_AXES].clip(1e-300)).clip(_KEPT, 1)
        onto = (vectors[:, :_SHRUNK_AXES] / spread[:, None]).astype(np.float32)
        back = (vectors[:, :_SHRUNK_AXES] * (1 - kept)).T * spread
        back = np.vstack([back, moments.mean - moments.mean @ onto @ back]).astype(np.float32)
        found = cls(onto, back, np.hypot(moments.mean, spread))
        # A sample understates the least variance, so this passes only what the scene will.
        return found if found.suffices(found._summed(pilot)) else None

    def _summed(self, spectra: Array) -> Moments:
        spectra = spectra.astype(np.float32, copy=False)
        along = np.ones((len(spectra), len(self.back)), np.float32)
        along[:, :-1] = spectra @ self.onto
        shrunk = along @ self.back
        np.subtract(spectra, shrunk, out=shrunk)
        sums = np.ones(len(shrunk), np.float32) @ shrunk, shrunk.T @ shrunk
        return Moments(np.zeros(len(self.onto)), len(shrunk), *(s.astype(float) for s in sums))

    def block(self, mask: Array | None, rows: Rows) -> Moments:
        """Return the moments of a block's shrunk spectra."""
        with np.errstate(all="ignore"):
            return Moments.merge(
                self._summed(part) for _, part, _ in rows.batches(LARGE_BATCH, mask)
            )

    def suffices(self, shrunk: Moments) -> bool:
        """Whether the rounding of the values and of their sums is far below the least variance."""
        if not (np.isfinite(shrunk.products).all() and shrunk.count > len(self.onto)):
            return False
        scale = np.sqrt(np.diag(shrunk.products) / shrunk.count)
        if not scale.all():
            return False
        least = np.linalg.eigvalsh(shrunk.covariance / np.outer(scale, scale))[0]
        offset = np.sqrt(np.mean((self.size / scale) ** 2))
        return bool(least > _LEAST_VARIANCE and offset < _LARGEST_OFFSET * np.sqrt(least))

    def undone(self, shrunk: Moments) -> Moments:
        """Return the moments of the spectra themselves."""
        onto, back = self.onto.astype(float), self.back.astype(float)
        inverse = np.linalg.inv(np.eye(len(onto)) - onto @ back[:-1])
        products = inverse.T @ shrunk.products @ inverse
        return Moments(
            back[-1] @ inverse, shrunk.count, shrunk.total @ inverse, (products + products.T) / 2
        )


def scene_moments(
    pixels: Pixels, bands: Array, mask: Array | None, pilot: Array, job: Job
) -> Moments:
    """Return the moments of every pixel that holds data, in the mask if one is given.

    `pilot` is a sample of those pixels, shape ``(n, bands)``.
    """
    origin = pilot.mean(axis=0)
    pixel_count = pixels.shape[0] * pixels.shape[1]
    if pixel_count >= _MANY_PIXELS and (shrinking := _Shrinking.fit(pilot)) is not None:
        with np.errstate(all="ignore"):
            shrunk = Moments.merge(pixels.map(partial(shrinking.block, mask), bands, job))
        if shrinking.suffices(shrunk):
            return shrinking.undone(shrunk)
        job = job.part(1, 1)
    if (np.abs(origin) < 10 * pilot.std(axis=0)).all():
        # Cancellation then costs two digits at most, and a pass over the data is saved.
        origin = np.zeros_like(origin)
    return Moments.merge(pixels.map(partial(_block_moments, mask, origin), bands, job))


def _block_moments(mask: Array | None, origin: Array, rows: Rows) -> Moments:
    return Moments.merge(Moments.of(spectra, origin) for _, spectra, _ in rows.batches(mask=mask))


def require_variation(moments: Moments, name: str = "background") -> Moments:
    """Refuse pixels that no covariance can describe."""
    if moments.count < 2 or not moments.varying.any():
        raise ValueError(
            f"The {name} has no variation: it is one pixel, or all its pixels are identical; "
            f"use a larger, more varied {name}."
        )
    return moments
