"""The features from which a candidate's confidence follows. Each is an ``(n,)`` array."""

from typing import NamedTuple

import numpy as np

from .._types import Array
from ..engine import batches
from ._band_set import BandSet
from ._materials import Material
from ._regions import Regions

# Among the anomalies of other kinds, the peak of this rank shows how high the clutter reaches.
# Leaving a candidate's own kind out keeps a crowd of like objects from hiding one another.
_CLUTTER_RANK, _OTHER_KIND, _LEAST_CLUTTER = 30, 0.65, 0.3
# Anomalies whose directions differ by this cosine distance count as half alike.
_ALIKE = 0.07
# Anomalies are compared in pairs, so only with the highest so many.
_MAX_COMPARED = 1000


class RegionSpectra(NamedTuple):
    """What was read of some regions.

    Attributes
    ----------
    best, mean : array, shape (n, all bands)
        Of the best pixel, and of the best few.
    counts : array, shape (n,)
        How many those few are.
    drawn_on : bool array, shape (n,)
        Whether it holds one of the pixels that were drawn as its material's sample.
    """

    best: Array
    mean: Array
    counts: Array
    drawn_on: Array


def peak_features(regions: Regions) -> dict[str, Array]:
    """Describe regions by their shape, and by the logarithm of their peak's height."""
    height = np.log(regions.values[regions.starts].astype(float))
    _, along, across = regions.ellipses()
    return {
        "height": height,
        "excess height": np.maximum(height, 0),
        # Up to about 30 pixels, an object's size is mostly the sensor's blur.
        "large area": np.log((regions.area / 30).clip(1, 40)),
        # Road markings and the edges of roofs are over twice as long as wide.
        "elongation": np.log((np.hypot(along, 0.4) / np.hypot(across, 0.4) / 2).clip(1, 3)),
    }


def anomaly_features(regions: Regions, read: RegionSpectra, band_set: BandSet) -> dict[str, Array]:
    """Describe anomalies, which are sorted by height, by how they compare with one another."""
    features, spectra = peak_features(regions), band_set.on_bands(read.mean)
    height, directions = features["height"], band_set.ground.directions(spectra)
    highest = height[:_MAX_COMPARED].astype(np.float32)
    clutter, company = np.zeros((2, len(height)))
    for part in batches(len(height), _MAX_COMPARED):
        cosines = directions[part] @ directions[:_MAX_COMPARED].T
        beyond = np.cumsum(cosines < _OTHER_KIND, axis=1) >= _CLUTTER_RANK
        clutter[part] = np.where(beyond, highest, -np.inf).max(axis=1)
        alike = 0.5 ** ((1 - cosines) / _ALIKE)
        company[part] = alike @ highest / alike.sum(axis=1).clip(1e-30)
    contrast = np.log(band_set.ground.contrast(spectra).max(initial=1).clip(1, 1000))
    return features | {
        "above the clutter": height - np.maximum(clutter, np.log(_LEAST_CLUTTER)),
        # Clutter comes in every strength, so its look-alikes lie far below the highest peak.
        "look-alikes": company - highest.max(initial=-np.inf),
        # The scores are scaled by the scene, and so cannot say that all of it is dull.
        "highest contrast": np.full(len(height), contrast),
    }


def material_features(
    regions: Regions, read: RegionSpectra, material: Material, band_set: BandSet
) -> dict[str, Array]:
    """Describe the candidates of a rare material by how they compare with it."""
    ground, means = band_set.ground, band_set.on_bands(read.mean)
    target = material.spectra.mean(axis=0, keepdims=True)
    (signature,) = ground.whitened(target)
    best = ground.whitened(band_set.on_bands(read.best))
    length = max(float(np.linalg.norm(signature)), 1e-30)
    along, energy = best @ signature / length, (best**2).sum(axis=1).clip(1e-30)
    fit = ground.explain(means, target)[0][:, 0]
    return peak_features(regions) | {
        "direction": ground.directions(means) @ ground.directions(target)[0],
        "fill": np.log((along / length).clip(0.02, 1)),
        # At a given height, a pixel that is odd in no other way is the background's own tail.
        # So the cosine counts against a candidate, and what is left unexplained counts for it.
        "cosine": (along / np.sqrt(energy)).clip(0.1),
        "residual": np.log1p((energy - along**2) / len(signature)).clip(0, 1.2),
        # But no tail is this close to the material, and this many standard deviations out.
        "close match": (along / np.sqrt(energy) - 0.7).clip(0) * np.log((along / 5).clip(1, 2)),
        "best fit": np.full(len(fit), fit.max(initial=0)),
        # These three have no coefficient, but set bounds.
        "drawn on": read.drawn_on,
        "fit": fit,
        "deviations": np.sqrt((ground.whitened(means) ** 2).sum(axis=1) * fit * read.counts),
    }


def cover_features(regions: Regions, share: Array, kind: str, level: float) -> dict[str, Array]:
    """Describe the regions of a common material, or of a dye; see `Questions.levels`."""
    if kind == "counts":
        photons = regions.means(regions.values)
        # Cells have a faint glow of their own, which may resemble a dye.
        brightness = np.log((regions.values[regions.starts] / level).clip(0.1, 0.5))
        return {"share": share, "photons": photons * regions.area, "brightness": brightness}
    # Beyond a thousand pixels, more of them make a region no likelier.
    area = np.log(regions.area.clip(1, 1000))
    return {"share": share, "area": area, "distance": np.full(len(share), min(level, 1))}
