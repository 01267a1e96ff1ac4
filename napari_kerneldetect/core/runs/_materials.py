"""The materials that `find` seeks: from what users give, to spectra on one set of bands."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import groupby
from typing import TypeAlias, cast

import numpy as np

from .._types import Array
from ..data import (
    Cube,
    Pixels,
    Selection,
    Spectra,
    describe_bands,
    is_gas,
    is_mask,
    selected,
    usable_bands,
)
from ..engine import Job
from ._stages import doubts_about, empty_bands, material_names

Materials: TypeAlias = Selection | Mapping[str, Selection]
#: A material's name and samples. With no name, the samples are a library with names of its own.
Source: TypeAlias = tuple[str | None, Selection]
MAX_MATERIALS = 10_000
# A band is used if this share of the materials has it. The others' gaps are bridged.
_COVERAGE = 0.95


@dataclass(frozen=True, eq=False)
class Material:
    """Calibrated ``(n, bands)`` spectra of one thing. `mask` is where they were drawn, if here."""

    name: str
    spectra: Array
    gas: bool
    drawn: bool
    mask: Array | None = None


def sources_of(given: Materials, cube: Cube) -> list[Source]:
    """Take apart whatever `find` accepts."""
    if given is None:
        return []
    if isinstance(given, Mapping):
        if not given or any(value is None for value in given.values()):
            raise ValueError("Give samples for each material, or None to find anomalies.")
        return [(str(name), value) for name, value in given.items()]
    if isinstance(given, Spectra):
        return [(None, given)]
    array: Array = np.ma.filled(np.ma.asarray(given), 0)
    if array.shape != cube.shape[:2] or array.dtype == bool:
        return [("target", given)]
    numbers = np.unique(array := np.nan_to_num(array))
    if (numbers != numbers.round()).any() or len(numbers) > MAX_MATERIALS:
        if array.shape[1] == cube.shape[2]:
            return [("target", given)]
        raise ValueError("A map of materials must hold a whole number for each, and 0 elsewhere.")
    if not numbers.any():
        raise ValueError("The map of materials is 0 everywhere; mark some pixels of each.")
    return [(f"material {number:.0f}", array == number) for number in numbers if number]


def _rejoined(sources: list[Source]) -> Iterator[Source]:
    """Put entries that were picked from one file together again, as they share their units."""

    def library(source: Source) -> object:
        name, own = source
        if name is None or not isinstance(own, Spectra) or own.scene_level or not own.files:
            return object()
        axis = None if own.wavelengths is None else own.wavelengths.tobytes()
        return own.files, axis, own.values.shape[1], own.reflectance, own.absorption

    for _, group in groupby(sources, library):
        if len(run := list(group)) == 1:
            yield run[0]
            continue
        parts = cast(list[tuple[str, Spectra]], run)
        values = np.vstack([own.values for _, own in parts])
        names = [name for name, own in parts for _ in own.names]
        yield None, replace(parts[0][1], values=values, names=names)


def read_materials(
    sources: list[Source], pixels: Pixels, notes: list[str], job: Job
) -> list[Material]:
    """Return the materials on all the cube's bands. A library's units are judged as a whole."""
    found, cube = [], pixels.cube
    for name, given in _rejoined(sources):
        spectra, masked = (
            selected(pixels, given, name or "target", notes, job),
            is_mask(given, cube),
        )
        notes += doubts_about(given, cube)
        drawn = masked or getattr(given, "scene_level", None) is not None
        mask = pixels.crop(np.asarray(given) != 0) if masked else None
        names = [name or ""] * len(spectra)
        if name is None and isinstance(given, Spectra):
            names = material_names(given) if drawn else list(given.names)
        if not np.isfinite(spectra).any():
            raise ValueError(f"{name or 'The target'} holds only no-data; choose other pixels.")
        rows: dict[str, list[int]] = {}
        for at, own in enumerate(names):
            rows.setdefault(own, []).append(at)
        found += [Material(n, spectra[at], is_gas(given), drawn, mask) for n, at in rows.items()]
    if len(found) > MAX_MATERIALS:
        raise ValueError(f"There are {len(found)} materials; choose at most {MAX_MATERIALS}.")
    return found


def on_shared_bands(
    materials: list[Material], bands: Array, cube: Cube, notes: list[str]
) -> tuple[list[Material], Array]:
    """Return the materials with no gaps on the bands that they share, and those bands."""
    known = np.array([2 * np.isfinite(m.spectra).mean(axis=0) >= 1 for m in materials])
    # A gas is often given only where it absorbs, which must not blind the search for the rest.
    judges = [not (m.gas or m.mask is not None) for m in materials]
    judges = [m.gas for m in materials] if all(m.gas for m in materials) else judges
    shared = bands & (known[judges].mean(axis=0) >= _COVERAGE) if any(judges) else bands
    if not shared.any():
        raise ValueError("The materials and the cube share no band; check their wavelengths.")
    if (bands & ~shared).any() and not any("not cover" in note for note in notes):
        notes.append(
            f"Bands that some spectra lack were left out: {describe_bands(bands & ~shared)}."
        )
    found, bridged = [], []
    for material in materials:
        spectra = material.spectra[:, shared]
        gaps = np.isnan(spectra)
        if material.gas:
            spectra = np.nan_to_num(spectra)
        elif not gaps.any(axis=1).all():
            spectra = spectra[~gaps.any(axis=1)]
        elif (few := gaps.mean(axis=1) < 0.5).any():
            spectra, place = spectra[few], np.flatnonzero(shared)
            for row, gap in zip(spectra, gaps[few], strict=True):
                row[gap] = np.interp(place[gap], place[~gap], row[~gap])
            bridged.append(material.name)
        else:
            raise ValueError(f"{material.name} lacks most of the bands in use; leave it out.")
        found.append(replace(material, spectra=np.ascontiguousarray(spectra)))
    if bridged:
        notes.append(f"Gaps were bridged with straight lines in {listed(bridged)}.")
    return found, shared


def bands_of(cube: Cube, spectra: Array, notes: list[str]) -> Array:
    """Return the bands that hold data in a background's sample, and note the others."""
    bands = usable_bands(cube, spectra, "background") & ~empty_bands(spectra)
    if (left_out := cube.good_bands & ~bands).any():
        notes.append(f"Bands {describe_bands(left_out)} hold no data: left out.")
    return bands


def short(name: str) -> str:
    """Return a name that is brief enough for a sentence."""
    return name if len(name) <= 32 else f"{name[:29].rstrip()}..."


def listed(names: list[str], most: int = 5) -> str:
    """Return some names for a sentence."""
    return ", ".join(map(short, names[:most])) + f" and {len(names) - most} more" * (
        len(names) > most
    )
