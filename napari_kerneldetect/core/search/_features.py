"""The features from which a candidate's confidence follows. Each is an ``(n,)`` array."""

import numpy as np

from ..analysis import Regions
from ..engine import LARGE_BATCH, allocate, batches
from ..types import Array
from ._band_set import BandSet
from ._materials import Material
from ._nearby_peaks import nearby_means
from ._peaks import Peaks
from ._region_spectra import RegionSpectra

# Between these areas in pixels, an anomaly passes from the small model to the large one.
_LARGE_AREAS = (60, 150)
# The neighbours' heights are averaged with this power as their weight, so the highest few decide.
_CLUTTER_POWER = 5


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


def anomaly_features(peaks: Peaks, spectra: RegionSpectra, band_set: BandSet) -> dict[str, Array]:
    """Describe anomalies by how they differ from their rings, and from the peaks nearby."""
    regions, features = peaks.regions, peak_features(peaks.regions)
    heights = np.exp(features["height"])
    directions = allocate((len(regions), int(band_set.bands.sum())), np.float32)
    for part in batches(len(regions), LARGE_BATCH):
        directions[part] = band_set.ground.directions(band_set.on_bands(spectra.mean[part]))
    # Clutter comes in every strength, so a strong piece of it has look-alikes that are weak.
    contrast, unexplained = nearby_means(regions, spectra.contrasts[:, 1:], directions).T
    powers = nearby_means(regions, heights[:, None] ** [_CLUTTER_POWER + 1, _CLUTTER_POWER])
    return features | {
        "largeness": np.interp(np.log(regions.area), np.log(_LARGE_AREAS), (0, 1)),
        "clutter": np.log(powers[:, 0] / powers[:, 1]),
        "unlike the ring": spectra.contrasts[:, 0],
        "look-alikes' contrast": contrast,
        "look-alikes unexplained": unexplained,
        # A real object raises the scores around it, where noise in one pixel does not.
        "halo": (peaks.ring_height / heights).clip(0, 0.6),
    }


def material_features(
    regions: Regions, spectra: RegionSpectra, material: Material, band_set: BandSet
) -> dict[str, Array]:
    """Describe the candidates of a rare material by how they compare with it and their rings."""
    parts = [
        _match_features(RegionSpectra(*(column[part] for column in spectra)), material, band_set)
        for part in batches(len(regions), LARGE_BATCH) or [slice(0)]
    ]
    matches = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return peak_features(regions) | matches


def _match_features(
    spectra: RegionSpectra, material: Material, band_set: BandSet
) -> dict[str, Array]:
    target = material.spectra.mean(axis=0)
    ground, means = band_set.ground, band_set.on_bands(spectra.mean)
    signature, best = ground.whitened(target), ground.whitened(band_set.on_bands(spectra.best))
    length = max(float(np.linalg.norm(signature)), 1e-30)
    along, energy = best @ signature / length, (best**2).sum(axis=1).clip(1e-30)
    fit = ground.explain(means, target[None], material.approximate)[0][:, 0]
    direction, distance = ground.likeness(means, target, band_set.order)
    whitened = ground.whitened(means)
    mean_along = whitened @ signature / length
    mean_length = np.linalg.norm(whitened, axis=1).clip(1e-30)
    return {
        "direction": direction,
        "unlike the ring": spectra.contrasts[:, 0],
        # An anomaly of any kind scores somewhat high for every material.
        "oddness": np.log(distance).clip(-1, 2.5),
        # At a given height, a pixel that is otherwise ordinary is in the background's own tail.
        # So the cosine counts against a candidate, and what is left unexplained counts for it.
        "cosine": (along / np.sqrt(energy)).clip(0.1),
        "residual": np.log1p((energy - along**2) / len(signature)).clip(0, 1.2),
        # But no tail is this close to the material, and this many standard deviations out.
        "close match": _close_match(along / np.sqrt(energy), along),
        "close mean": _close_match(mean_along / mean_length, mean_along * np.sqrt(spectra.counts)),
        # These three have no coefficient, but set bounds.
        "drawn on": spectra.drawn_on,
        "fit": fit,
        "deviations": mean_length * np.sqrt(fit * spectra.counts),
    }


def _close_match(cosine: Array, deviations: Array) -> Array:
    return np.asarray((cosine - 0.7).clip(0) * np.log((deviations / 5).clip(1, 2)))


def cover_features(regions: Regions, share: Array, kind: str, level: float) -> dict[str, Array]:
    """Describe the regions of a common material, or of a dye; see `Questions.levels`."""
    if kind == "counts":
        photons = regions.means(regions.values)
        # Cells have a faint glow of their own, which may resemble a dye.
        brightness = np.log((regions.values[regions.starts] / level).clip(0.1, 0.5))
        evidence = {"photons": photons * regions.area, "pixels": regions.area}
        return {"share": share, "brightness": brightness, **evidence}
    # Beyond a thousand pixels, more of them make a region no likelier.
    area = np.log(regions.area.clip(1, 1000))
    return {"share": share, "area": area, "distance": np.full(len(share), min(level, 1))}
