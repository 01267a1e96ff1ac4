"""Taking most of the brightness out of spectra, so that light and shade matter less."""

from dataclasses import dataclass

import numpy as np

from ..types import Array
from ._kernels import squared_norms


@dataclass(frozen=True, eq=False)
class Unshader:
    """Divides each band by its root mean square, then a spectrum by a `power` of its length."""

    gains: Array
    power: float

    @classmethod
    def fit(cls, samples: Array, power: float) -> "Unshader":
        """Measure each band's root mean square on ``(n, bands)`` samples."""
        size = np.sqrt((samples**2).mean(axis=0))
        size[size == 0] = size.max() or 1.0
        # Single precision would lose variation on a large offset, and squares of extreme values.
        single = np.median(samples.std(axis=0) / size) > 1e-3 and np.abs(np.log10(size)).max() < 10
        return cls((1 / size).astype(np.float32 if single else float), power)

    def __call__(self, spectra: Array) -> Array:
        """Map ``(n, bands)`` spectra."""
        values = np.multiply(spectra, self.gains, dtype=self.gains.dtype, casting="unsafe")
        values *= 1 / self.divisors(squared_norms(values))[:, None]
        return np.asarray(values)

    def divisors(self, squared_lengths: Array) -> Array:
        """Return what spectra are divided by, given their squared lengths after the gains."""
        return np.asarray((squared_lengths + 1e-12) ** (self.power / 2))
