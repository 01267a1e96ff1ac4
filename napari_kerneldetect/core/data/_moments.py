"""Means and covariances that add up exactly across blocks."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from .._types import Array
from ..engine import Job
from ._pixels import Pixels, Rows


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
        shifted = x.astype(float)
        if origin.any():
            shifted -= origin
        return cls(origin, len(x), np.ones(len(x)) @ shifted, shifted.T @ shifted)

    @classmethod
    def merge(cls, parts: Iterable["Moments"]) -> "Moments":
        """Add moments that share one origin."""
        remaining = iter(parts)
        first = next(remaining)
        count, total, products = first.count, first.total.copy(), first.products.copy()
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


def scene_moments(
    pixels: Pixels, bands: Array, mask: Array | None, pilot: Array, job: Job
) -> Moments:
    """Return the moments of every pixel that holds data, in the mask if one is given.

    `pilot` is a sample of those pixels, shape ``(n, bands)``.
    """
    origin = pilot.mean(axis=0)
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
