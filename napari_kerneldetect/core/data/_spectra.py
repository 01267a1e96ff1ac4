"""Spectra that live outside a cube, and how they are brought onto its bands."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array, check_number
from ..engine import Job
from ._bands import describe_bands
from ._cube import Cube, as_cube, per_band
from ._masks import as_mask
from ._pixels import SAMPLES, sample

_FWHM_PER_SIGMA = 2.354820045
# Inside this factor, magnitudes already agree; beyond the second, they are suspect.
_AGREES, _SUSPECT = 5.0, 20.0
_SCALE_NAMES = {1: "0 to 1", 100: "percent", 10_000: "x10000"}


@dataclass(frozen=True, eq=False)
class Spectra:
    """Named spectra in physical units.

    Parameters
    ----------
    values : array, shape (n, bands) or (bands,)
        NaN marks a gap.
    wavelengths, widths : array, shape (bands,), optional
        Band centres and full widths at half maximum, in nanometres.
    names : sequence of str, optional
    reflectance : bool
        True where the values are known to be reflectance from 0 to 1.
    scene_level : float, optional
        The typical value of the image they were drawn from, if any. Units are then compared
        scene with scene, so a very bright target is not taken for a change of units.
    files : tuple of str
        The files they were read from.
    notes : tuple of str
        What was assumed or left out, in sentences for the user.

    Examples
    --------
    >>> library = Spectra([[1, 2], [3, 4]], names=["soil", "red cloth"])
    >>> library.select("cloth").values.tolist()
    [[3.0, 4.0]]
    """

    values: Any = field(repr=False)
    _: KW_ONLY
    wavelengths: Any = field(default=None, repr=False)
    widths: Any = field(default=None, repr=False)
    names: Sequence[str] = ()
    reflectance: bool = False
    scene_level: float | None = None
    files: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        state = vars(self)
        values = np.atleast_2d(np.array(self.values, dtype=float))
        if values.ndim != 2 or not values.size:
            raise ValueError(f"Spectra must have the shape (n, bands), not {values.shape}.")
        values[~np.isfinite(values)] = np.nan
        state["values"] = values
        for name in ("wavelengths", "widths"):
            if state[name] is not None:
                state[name] = per_band(name, state[name], values.shape[1])
        if self.scene_level is not None:
            state["scene_level"] = check_number("scene_level", self.scene_level, 0, above=True)
        state["reflectance"] = bool(self.reflectance)
        state["names"] = tuple(map(str, self.names)) or tuple(
            f"spectrum {i + 1}" for i in range(len(values))
        )
        if len(self.names) != len(values):
            raise ValueError(f"There are {len(self.names)} names for {len(values)} spectra.")

    def __len__(self) -> int:
        return len(self.values)

    def select(self, which: str | int | Sequence[int]) -> "Spectra":
        """Return the entries at these indices, or with this name or unique part of a name."""
        if isinstance(which, str):
            found = {name for name in self.names if name == which} or {
                name for name in self.names if which.casefold() in name.casefold()
            }
            if len(found) != 1:
                shown = list(dict.fromkeys(n for n in self.names if n in found or not found))
                raise ValueError(
                    f"{'Several names match' if found else 'No spectrum is named'} {which!r}; "
                    f"choose from {', '.join(map(repr, shown[:12]))}{', ...' * (len(shown) > 12)}."
                )
            which = [i for i, name in enumerate(self.names) if name in found]
        try:
            rows = np.arange(len(self))[np.atleast_1d(which)]
        except IndexError:
            raise ValueError(
                f"Cannot select {which!r}; give one name, or indices below {len(self)}."
            ) from None
        return replace(self, values=self.values[rows], names=[self.names[i] for i in rows])


def extract_spectra(
    cube: Cube | ArrayLike, mask: ArrayLike, *, name: str = "pixel", limit: int = SAMPLES
) -> Spectra:
    """Return the calibrated spectra under a mask, leaving out no-data pixels.

    Parameters
    ----------
    cube : Cube or array, shape (rows, cols, bands)
    mask : bool array, shape (rows, cols)
    name : str
        The spectra are called ``"<name> 1"`` and so on.
    limit : int
        A larger region is represented by a seeded sample of this size.
    """
    cube = as_cube(cube)
    selected = as_mask(mask, cube.shape, name)
    values = sample(cube, selected, limit, 0, Job())
    if not len(values):
        raise ValueError(f"The {name} region holds only no-data; choose pixels that hold data.")
    total = int(selected.sum())
    return Spectra(
        values,
        wavelengths=cube.wavelengths,
        widths=cube.widths,
        names=[f"{name} {i + 1}" for i in range(len(values))],
        scene_level=scene_level(cube),
        files=cube.files,
        notes=(f"A sample of {limit} of the {total} pixels was kept.",) * (total > limit),
    )


def match_spectra(
    spectra: Spectra, cube: Cube | ArrayLike, *, scale: float | None = None
) -> Spectra:
    """Resample spectra to a cube's bands and bring them to its calibrated units.

    Each band is a Gaussian response of the cube's FWHM, or of its band spacing where no
    widths are known. Bands that a spectrum does not cover become NaN, and detectors leave
    them out. The result's `notes` say what was done and what looks wrong.

    Parameters
    ----------
    spectra : Spectra
    cube : Cube or array, shape (rows, cols, bands)
    scale : float, optional
        Multiply by this, instead of inferring fractions, percent or x10000.
    """
    cube = as_cube(cube)
    values, notes = _on_bands(spectra, cube)
    scene = _glimpse(cube)
    level = _level(scene)
    own = spectra.scene_level or _level(values[:, cube.good_bands])
    if scale is not None:
        factor = check_number("scale", scale, 0, above=True)
    elif own and level and not 1 / _AGREES < own / level < _AGREES:
        factor = _unit_factor(spectra, values, scene, own / level, notes)
    else:
        factor = 1.0
    if own and level and not 1 / _SUSPECT < own * factor / level < _SUSPECT:
        notes.append(
            f"The spectra's magnitude ({own * factor:.3g}) is far from the scene's ({level:.3g}); "
            "check that both are reflectance, or both radiance."
        )
    return replace(
        spectra,
        values=values * factor,
        wavelengths=cube.wavelengths,
        widths=cube.widths,
        reflectance=False,
        scene_level=level,
        notes=tuple(notes),
    )


def scene_level(cube: Cube) -> float | None:
    """Return the typical size of a cube's calibrated values."""
    return _level(_glimpse(cube))


def _glimpse(cube: Cube) -> Array:
    return sample(cube, None, 500, 0, Job())[:, cube.good_bands]


def _level(values: Array) -> float | None:
    each = np.ma.masked_invalid(np.abs(values)).mean(axis=1).compressed()
    return float(np.median(each[each > 0])) if each.any() else None


def _full_scale(high: float) -> int:
    return 1 if high <= 2 else 100 if high <= 150 else 10_000


def _unit_factor(
    spectra: Spectra, values: Array, scene: Array, ratio: float, notes: list[str]
) -> float:
    ours = _full_scale(float(np.nanpercentile(scene, 98)))
    high = 2 * spectra.scene_level if spectra.scene_level else np.nanpercentile(values, 90)
    theirs = 1 if spectra.reflectance else _full_scale(float(high))
    if abs(np.log(ratio * ours / theirs)) >= abs(np.log(ratio)):
        # A change of units that brings them no closer is not what sets them apart.
        return 1.0
    notes.append(
        f"The spectra were taken as {_SCALE_NAMES[theirs]} reflectance and the cube as "
        f"{_SCALE_NAMES[ours]}, so they were multiplied by {ours / theirs:g}."
        + " Their magnitude was far from the scene's: if the cube is radiance or raw counts,"
        " they cannot match it." * (ours != 1)
    )
    return ours / theirs


def _on_bands(spectra: Spectra, cube: Cube) -> tuple[Array, list[str]]:
    source, wanted, count = spectra.wavelengths, cube.wavelengths, spectra.values.shape[1]
    notes = []
    if source is None or wanted is None:
        lacking = "the cube has" if wanted is None else "the spectra have"
        if count != cube.shape[2]:
            raise ValueError(
                f"The spectra have {count} bands and the cube has {cube.shape[2]}, and {lacking} "
                "no wavelengths to resample by; supply wavelengths or spectra from this sensor."
            )
        values = spectra.values
        if source is not None or wanted is not None:
            notes.append(f"Bands were paired in order, because {lacking} no wavelengths.")
    elif source.shape == wanted.shape and np.abs(source - wanted).max() < 0.02:
        values = spectra.values
    else:
        values = resample(spectra.values, source, wanted, cube.widths)
        if not np.isfinite(values[:, cube.good_bands]).any():
            raise ValueError(
                f"The spectra cover {source.min():g}-{source.max():g} nm and the cube "
                f"{wanted.min():g}-{wanted.max():g} nm, with no band in common; check the units."
            )
        missing = np.isnan(values).all(axis=0) & cube.good_bands
        if missing.any():
            notes.append(
                f"Bands that the spectra do not cover were left out: {describe_bands(missing)}."
            )
    return values, notes


def _spacing(centres: Array) -> Array:
    """Return each sorted centre's usual distance to its neighbours, ignoring gaps."""
    from scipy.ndimage import median_filter

    steps = median_filter(np.diff(centres), 5, mode="mirror") if len(centres) > 1 else np.ones(1)
    return np.asarray(np.append(steps, steps[-1])[: len(centres)])


def resample(values: Array, source: Array, centres: Array, widths: Array | None) -> Array:
    """Average ``(n, len(source))`` spectra under Gaussian bands; NaN where they are uncovered.

    The spectrum is taken as straight between its samples, so that one formula serves
    spectra finer and coarser than the bands.
    """
    from scipy.sparse import csr_array

    grid, index = np.unique(source, return_inverse=True)
    if len(grid) < 2:
        raise ValueError("Spectra with one wavelength cannot be resampled; give more bands.")
    # Overlapping detectors repeat wavelengths; their readings are averaged.
    merge = csr_array((1 / np.bincount(index)[index], (index, np.arange(len(index)))))
    if widths is None or not (widths > 0).all():
        distinct, place = np.unique(centres, return_inverse=True)
        widths = _spacing(distinct)[place]
    nodes = np.linspace(-3, 3, 121)
    at = centres[:, None] + nodes * widths[:, None] / _FWHM_PER_SIGMA
    left = np.clip(np.searchsorted(grid, at) - 1, 0, len(grid) - 2)
    steps = np.diff(grid)
    share = (at - grid[left]) / steps[left]
    bridged = (steps <= np.maximum(4 * _spacing(grid)[:-1], 20.0))[left]
    response = np.exp(-(nodes**2) / 2)
    weight = response / response.sum() * ((share >= 0) & (share <= 1) & bridged)
    band = np.broadcast_to(np.arange(len(centres))[:, None], at.shape).ravel()
    shape = (len(centres), len(grid))
    matrix = csr_array(((weight * (1 - share)).ravel(), (band, left.ravel())), shape)
    matrix = (
        matrix + csr_array(((weight * share).ravel(), (band, left.ravel() + 1)), shape)
    ) @ merge
    known = np.isfinite(values)
    covered = (matrix @ known.T.astype(float)).T
    total = (matrix @ np.where(known, values, 0).T).T
    # Just under half, so that a band centred on the spectrum's end still counts.
    return np.asarray(
        np.divide(total, covered, out=np.full_like(total, np.nan), where=covered > 0.48)
    )
