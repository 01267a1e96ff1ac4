"""The scene's statistics on a set of bands that some materials share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..analysis import BackgroundAxes
from ..data import SAMPLES, complete_spectra
from ..detection import Settings, TargetBackground
from ..engine import Job
from ..kernels import Background, Texture
from ..types import Array
from ._covers import Surfaces

# Below this mean texture weight, a scene is mostly featureless.
_MOSTLY_FEATURELESS = 1 / 3


@dataclass(eq=False)
class BandSet:
    """A ``(bands,)`` mask, and the background and the marked false alarms on those bands."""

    bands: Array
    settings: Settings
    background: Background
    false_alarms: Array

    @cached_property
    def samples(self) -> Array:
        """The background's ``(n, bands)`` samples."""
        return self.background.samples(self.bands, 0, 0, self.false_alarms)

    @cached_property
    def scene(self) -> Array:
        """Samples of the whole scene, even where the user drew the background."""
        if not self.background.drawn:
            even = self.background.samples(self.bands, 0, 0, self.false_alarms, even=True)
            if self.background.textured is None:
                return even
            # Both samples are used, so that land covers and the sea stay common in a scene of sea.
            weights = Texture.of(self.background.pixels, Job()).weights
            return even if weights.mean() > _MOSTLY_FEATURELESS else np.vstack([even, self.samples])
        spectra = self.background.pixels.sample(None, SAMPLES, 0, Job())
        return complete_spectra(spectra, self.bands, "cube")

    @cached_property
    def order(self) -> Array:
        """The order of the bands by wavelength."""
        return self.background.band_order(self.bands)

    @cached_property
    def ground(self) -> BackgroundAxes:
        """The background's mean and principal axes."""
        return BackgroundAxes.of(self.samples)

    @cached_property
    def filters(self) -> TargetBackground:
        """The part of `auto` that every material shares."""
        return TargetBackground(self.settings, self.samples, self.false_alarms, self.order, Job())

    @cached_property
    def surfaces(self) -> Surfaces:
        """The scene's covers, among which a common material is sought."""
        drawn = [self.samples] if self.background.drawn else []
        return Surfaces(self.bands, self.scene, [self.false_alarms, *drawn])

    def on_bands(self, spectra: Array) -> Array:
        """Return ``(n, all bands)`` spectra on these bands, with the background's mean in gaps."""
        selected = spectra[:, self.bands].astype(float)
        return np.where(np.isfinite(selected), selected, self.ground.mean)

    def standardised(self, spectra: Array) -> Array:
        """Put ``(..., all bands)`` spectra on these bands, with mean 0 and typical length 1."""
        selected = spectra if self.bands.all() else spectra.compress(self.bands, axis=-1)
        values = np.empty(selected.shape, np.float32)
        np.multiply(selected - self.ground.mean, self.ground.band_gains, out=values)
        values[np.isnan(values)] = 0
        return values
