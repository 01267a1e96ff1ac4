"""Spectra in a few coordinates that keep their distances to some landmarks."""

from dataclasses import dataclass

import numpy as np

from ..data import Moments, principal_axes
from ..engine import times_small
from ..types import Array
from ._features import RANK_TOLERANCE, Scaler, representable
from ._kernels import squared_norms
from ._shading import Unshader


@dataclass(frozen=True, eq=False)
class PrincipalSpace:
    """The principal components of spectra whose bands have been brought to unit variance.

    The components beyond the first `rank` all have their mean variance, as in probabilistic PCA
    (Tipping and Bishop, 1999). Any direction among them then serves as well as any other.
    """

    #: The map from spectra to their components. It rotates them and does not whiten them.
    components: Scaler
    #: Each band's standard deviation, and each component's variance.
    spread: Array
    variances: Array
    rank: int

    @classmethod
    def fit(cls, samples: Array, rank: int, errors: Array | None = None) -> "PrincipalSpace":
        """Learn from ``(n, bands)`` samples, and work in their precision.

        The ``(k, bands)`` `errors` are added to the covariance, so whitening suppresses them.
        """
        moments = Moments.of(samples)
        spread = moments.spread
        covariance = moments.covariance + (0 if errors is None else errors.T @ errors)
        variances, axes = principal_axes(covariance / np.outer(spread, spread))
        if rank < len(variances):
            variances[rank:] = variances[rank:].mean()
        matrix = (axes / spread[:, None]).astype(samples.dtype)
        components = Scaler(representable(moments.mean, spread), matrix)
        return cls(components, spread, variances, min(rank, len(variances)))

    def spanning(self, landmarks: Array, unshader: Unshader) -> "Projection":
        """Return the projection on the leading components and on ``(m, components)`` landmarks.

        It takes spectra as they were before the `unshader` that this space's samples came from.
        """
        from scipy.linalg import block_diag, orth

        beyond = landmarks[:, self.rank :].astype(float)
        # Landmarks that lie within the leading components need no further axis.
        beyond = beyond[beyond.any(axis=1)]
        further = orth(beyond.T, RANK_TOLERANCE**0.5) if beyond.size else beyond.T
        axes = block_diag(np.eye(self.rank), further)
        gains, dtype = unshader.gains.astype(float), self.components.matrix.dtype
        centre = (self.components.centre / gains).astype(dtype)
        weights = ((gains / self.spread) ** 2).astype(dtype)
        matrix = (gains[:, None] * (self.components.matrix @ axes)).astype(dtype)
        return Projection(unshader, centre, weights, matrix, axes)


@dataclass(frozen=True, eq=False)
class Projection:
    """Unshades a spectrum, and maps it to r coordinates in a subspace plus its distance from it.

    Distances to all points of the subspace are kept, and cost r + 1 products, not one per band.
    """

    #: Its gains are part of the arrays below, which saves a pass over the spectra.
    unshader: Unshader
    centre: Array
    #: The inverse of each band's variance.
    weights: Array
    #: The ``(bands, r)`` projection matrix, and its orthonormal axes among the components.
    matrix: Array
    axes: Array

    def __call__(self, spectra: Array) -> Array:
        """Return the ``(n, r + 1)`` coordinates of ``(n, bands)`` spectra."""
        spectra = np.ascontiguousarray(spectra, self.matrix.dtype)
        work = np.square(spectra)
        divisors = self.unshader.divisors(work @ self.unshader.gains**2)[:, None]
        # The centre is scaled to each spectrum, so that only the few coordinates need dividing.
        offsets = np.subtract(spectra, np.dot(divisors, self.centre[None], out=work), out=work)
        along = times_small(offsets, self.matrix)
        bands, count = self.matrix.shape
        coordinates = np.zeros((len(along), count + 1), along.dtype)
        coordinates[:, :count] = along
        # With an axis for each band, the difference would be nothing but rounding.
        if count < bands:
            # The axes are orthonormal, so the squares along them and across them add up.
            squared_residual = np.square(offsets, out=work) @ self.weights - squared_norms(along)
            coordinates[:, count] = np.sqrt(np.maximum(squared_residual, 0))
        coordinates *= 1 / divisors
        return coordinates
