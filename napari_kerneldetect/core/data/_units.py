"""Telling whether spectra and a cube share their units, and reconciling them."""

from dataclasses import dataclass

import numpy as np

from .._types import Array
from ._spectra import Spectra

# Inside this factor, magnitudes already agree; beyond the second, they are suspect.
_AGREES, _SUSPECT = 5.0, 20.0
_SCALE_NAMES = {1: "0 to 1", 100: "percent", 10_000: "x10000"}


@dataclass(frozen=True, eq=False)
class Brightness:
    """The size of a scene's values.

    Attributes
    ----------
    level, overall : float or None
        The typical value on the bands in use, and on all bands.
    spectrum : array, shape (bands,)
        The median of each band.
    full_scale : int
        What a reflectance of 1 would be stored as.
    """

    level: float | None
    overall: float | None
    spectrum: Array
    full_scale: int

    @classmethod
    def of(cls, spectra: Array, bands: Array) -> "Brightness":
        """Describe an ``(n, bands)`` sample, of which a mask of bands is in use."""
        level, known = _level(spectra[:, bands]), np.isfinite(spectra).any(axis=0)
        median, high = np.full((2, len(bands)), np.nan)
        if level is None:
            return cls(None, None, median, 1)
        median[known], high[known] = np.nanpercentile(spectra[:, known], (50, 98), axis=0)
        # Units belong to the whole cube, however dark the bands that are left in use.
        top = max(np.nanpercentile(spectra[:, bands], 98), np.nanmedian(high))
        full = _full_scale(top)
        # A little glint or cloud above 2 does not turn fractions into percent.
        full = 1 if full == 100 and np.nanmax(median[bands]) <= 1 else full
        return cls(level, _level(spectra), median, full)


def _level(values: Array) -> float | None:
    each = np.ma.masked_invalid(np.abs(values)).mean(axis=1).compressed()
    return float(np.median(each[each > 0])) if each.any() else None


def _full_scale(high: float) -> int:
    return 1 if high <= 2 else 100 if high <= 150 else 10_000


def unit_factor(
    spectra: Spectra, values: Array, scene: Brightness, scale: float | None
) -> tuple[float, list[str]]:
    """Return what brings spectra to the scene's units, and notes.

    `values` are the spectra on the scene's bands, with NaN in those that are not in use.
    """
    own, notes = _level(values), []
    level = _level(scene.spectrum[None, np.isfinite(values).any(axis=0)]) or scene.level
    if not (own and level and scene.level and scene.overall):
        return scale or 1.0, []
    ratios = [own / level]
    if spectra.scene_level:
        # Their image may have had other bands in use. A change of units shows in every measure.
        ratios += [spectra.scene_level / scene.level, spectra.scene_level / scene.overall]
    ratio, factor = min(ratios, key=lambda each: abs(np.log(each))), scale or 1.0
    if scale is None:
        high = 2 * spectra.scene_level if spectra.scene_level else np.nanpercentile(values, 90)
        ours, theirs = scene.full_scale, 1 if spectra.reflectance else _full_scale(float(high))
        # A change of units that brings them no closer is not what sets them apart.
        closer = abs(np.log(ratio * ours / theirs)) < abs(np.log(ratio))
        if ours != theirs and (
            spectra.reflectance or (closer and not 1 / _AGREES < ratio < _AGREES)
        ):
            factor = ours / theirs
            notes.append(
                f"The spectra were taken as {_SCALE_NAMES[theirs]} reflectance and the cube as "
                f"{_SCALE_NAMES[ours]}, so they were multiplied by {factor:g}."
                + " If the cube is radiance or raw counts, they cannot match it."
                * (ours != 1)
            )
    if not any(1 / _SUSPECT < each * factor < _SUSPECT for each in ratios):
        notes.append(
            f"The spectra's magnitude ({own * factor:.3g}) is far from the scene's ({level:.3g}); "
            "check that both are reflectance, or both radiance."
        )
    return factor, notes
