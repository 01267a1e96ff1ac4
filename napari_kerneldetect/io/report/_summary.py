"""What a search found, in the plain form that the viewer, a report and a project share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...core import Cube, Detections, Found, Spectra
from ...core.analysis import square_metres
from ...core.data import METRES_PER_DEGREE, Pixels, shown_bands
from ...core.notes import Damage
from ...core.search import (
    earlier_date_of,
    object_spectra,
    renamed_in_note,
    scores_of,
    sought_spectra,
    sources_of,
)
from ...core.types import Array
from ..pictures import band_limits, material_colours, picture, sample_rows, stored_values

# A project holds these maps, so only those of the best materials are kept.
_MAX_MAPS = 8
# A close-up reaches at least and at most this many pixels from its object.
_MIN_CLOSE_UP_RADIUS, _MAX_CLOSE_UP_RADIUS = 9, 80
# The surroundings of this many objects help to set the contrast.
_CONTRAST_OBJECTS = 3
# An object of one strong colour widens a band or two by less, and must not tint the whole scene.
_MAX_WIDENING = 3
# A listed region this many times an object's area, such as a lawn, is part of its surroundings.
_GROUND_AREA_RATIO = 50


class CloseUp(NamedTuple):
    """An object's surroundings as bytes, its mask there, and named ``(bands,)`` spectra."""

    picture: Array
    mask: Array
    spectra: dict[str, Array]
    #: The same picture at an earlier date.
    earlier: Array | None = None


# The ground is taken to be smooth over this many bands, which hold several of a gas's lines.
_GROUND_BANDS = 11


@dataclass(frozen=True, eq=False)
class Summary:
    """The k materials with their colours, thresholds and ``(k, bands)`` spectra; the objects."""

    names: tuple[str, ...]
    colours: tuple[str, ...]
    thresholds: Array
    spectra: Array
    objects: Detections
    scores: Mapping[int, Array]
    findings: tuple[str, ...]
    notes: tuple[str, ...]
    settings: Mapping[str, Any]
    #: The materials that are gases, whose spectra are unit absorptions.
    gases: tuple[int, ...] = ()
    #: Where the first materials came from, such as a library's file.
    sources: tuple[str, ...] = ()
    #: What the user did to each edited object, by its id.
    edits: Mapping[int, str] = field(default_factory=dict)
    #: The earlier date, on the cube's pixels and in its light.
    earlier: Cube | None = None

    @classmethod
    def of(cls, found: Found, colours: Sequence[str] = (), maps: bool = True) -> "Summary":
        """Summarise a search. Keeping the `maps` of a large library takes a pass over the cube."""
        names, table = found.names, found.detections.table
        mapped_materials = [names.index(name) for name in dict.fromkeys(table["material"])]
        mapped_materials = (
            sorted(mapped_materials[:_MAX_MAPS] if len(names) > _MAX_MAPS else range(len(names)))
            * maps
        )
        stored_scores = found.scores if len(names) <= _MAX_MAPS else None
        scores = (
            scores_of(found, mapped_materials)
            if mapped_materials and stored_scores is None
            else stored_scores
        )
        spectra, gases = sought_spectra(found)
        sources = tuple(_source(s) for _, s in sources_of(found.recipe.materials, found.cube))
        return cls(
            names,
            tuple(colours or material_colours(len(names))),
            found.thresholds,
            spectra,
            found.detections,
            {
                material_index: np.asarray(scores)[..., map_index]
                for map_index, material_index in enumerate(mapped_materials)
            },
            tuple(note for note in found.notes if isinstance(note, Damage)),
            tuple(note for note in found.notes if not isinstance(note, Damage)),
            found.settings,
            gases,
            sources * (len(names) if len(sources) == 1 else 1),
            earlier=earlier_date_of(found),
        )

    @cached_property
    def owners(self) -> Array:
        """Each object's material, as an index."""
        index = {name: position for position, name in enumerate(self.names)}
        return np.array([index[name] for name in self.objects.table["material"]], int)

    @cached_property
    def boxes(self) -> tuple[Array, Array]:
        """The ``(n, 2)`` centres of the objects' bounding boxes, and their ``(n,)`` diagonals."""
        labels, ids = self.objects.labels, self.objects.table["id"]
        pixels = np.flatnonzero(labels)
        owners, size = labels.flat[pixels], (2, ids.max(initial=0) + 1)
        first, last = np.full(size, labels.size), np.zeros(size, int)
        for axis, places in enumerate(np.divmod(pixels, labels.shape[1])):
            np.minimum.at(first[axis], owners, places)
            np.maximum.at(last[axis], owners, places)
        first, last = first[:, ids], last[:, ids]
        return (first + last).T / 2, np.hypot(*(last + 1 - first))

    def labels(self, kept: Sequence[bool] | Array | None = None) -> Array:
        """Return the ``(rows, cols)`` materials from 1, of all the objects or of those `kept`."""
        numbers = (self.owners + 1) * (1 if kept is None else np.array(kept, bool))
        ids = self.objects.table["id"]
        by_id = np.zeros(ids.max(initial=0) + 1, np.min_scalar_type(len(self.names) + 1))
        by_id[ids] = numbers
        return np.asarray(by_id[self.objects.labels])

    def restyled(self, old: str, name: str, colour: str) -> "Summary":
        """Return a copy with another name and colour for one material."""
        if old not in self.names or (name != old and name in self.names):
            return self
        names = list(self.names)
        colours = list(self.colours)
        names[index := self.names.index(old)] = name
        colours[index] = colour
        notes = tuple(renamed_in_note(note, old, name) for note in self.notes)
        return replace(self, names=tuple(names), colours=tuple(colours), notes=notes)

    def with_material(self, name: str, colour: str) -> "Summary":
        """Return a copy with one more material, which was not sought."""
        return replace(
            self,
            names=(*self.names, name),
            colours=(*self.colours, colour),
            thresholds=np.append(self.thresholds, np.nan),
            spectra=np.vstack([self.spectra, np.full_like(self.spectra[:1], np.nan)]),
        )

    def row_of(self, number: int) -> int:
        """Return the table row of the object with this id."""
        return int(np.flatnonzero(self.objects.table["id"] == number)[0])

    def mean_spectra(self, cube: Cube, kept: Array) -> Spectra:
        """Return the mean spectra of the objects in a mask of the table's rows."""
        table = {name: self.objects.table[name][kept] for name in ("id", "material")}
        return object_spectra(cube, replace(self.objects, table=table))

    def _surroundings(self, index: int) -> tuple[slice, slice]:
        table = self.objects.table
        reach = int(
            np.clip(1.5 * table["area"][index] ** 0.5, _MIN_CLOSE_UP_RADIUS, _MAX_CLOSE_UP_RADIUS)
        )
        row, col = table["row"][index], table["col"][index]
        return np.s_[max(row - reach, 0) : row + reach + 1, max(col - reach, 0) : col + reach + 1]

    def contrast_limits(self, cube: Cube) -> Array:
        """Return the ``(3, 2)`` limits of the bands that pictures show.

        They are the scene's own, unless those are far too narrow for the first objects'
        surroundings, as in a scene that is nearly all sea.
        """
        samples, bands = [sample_rows(cube)], shown_bands(cube)
        for index in range(min(len(self.objects), _CONTRAST_OBJECTS)):
            samples.append(stored_values(cube, np.asarray(cube.data[self._surroundings(index)])))
        limits = np.array(
            [[band_limits(sample[..., band]) for band in bands] for sample in samples]
        )
        wide = np.column_stack([limits[..., 0].min(axis=0), limits[..., 1].max(axis=0)])
        too_narrow = (np.diff(wide) > _MAX_WIDENING * np.diff(limits[0])).all()
        return wide if too_narrow else np.asarray(limits[0])

    def close_up(self, cube: Cube, index: int, bounds: Array | None = None) -> CloseUp:
        """Read the pixels around an object. For many, give the `contrast_limits` once."""
        from scipy.ndimage import binary_dilation

        bounds = self.contrast_limits(cube) if bounds is None else bounds
        table, (rows, cols) = self.objects.table, self._surroundings(index)
        labels, part = self.objects.labels[rows, cols], np.asarray(cube.data[rows, cols])
        values = Pixels(cube).decoder(part.reshape(-1, part.shape[2])).reshape(part.shape)
        mask = labels == table["id"][index]
        ground = table["id"][table["area"] > _GROUND_AREA_RATIO * table["area"][index]]
        near = np.asarray(binary_dilation((labels > 0) & ~np.isin(labels, ground), iterations=2))
        around = binary_dilation(mask, iterations=6) & ~near

        def mean(spectra: Array) -> Array:
            return np.asarray(np.ma.masked_invalid(spectra).mean(axis=0).filled(np.nan))

        spectra = {"object": mean(values[mask]), "material": self.spectra[self.owners[index]]}
        spectra |= {"surroundings": mean(values[around])} if around.any() else {}
        pictures = [part]
        if self.earlier is not None:
            before = np.asarray(self.earlier.data[rows, cols])
            spectra["earlier"] = mean(before[mask])
            pictures.append((before - cube.offset) / cube.scale)
        if self.owners[index] in self.gases:
            spectra = _transmittances(spectra)
        spectra = {
            name: spectrum for name, spectrum in spectra.items() if np.isfinite(spectrum).any()
        }
        now, *earlier = (
            picture(replace(cube, data=p), (slice(None),) * 2, bounds) for p in pictures
        )
        return CloseUp(now, mask, spectra, *earlier)


def _source(samples: Any) -> str:
    """Say where a material's samples came from."""
    if getattr(samples, "dtype", None) == np.dtype(bool):
        return f"{np.count_nonzero(samples)} pixels marked on the image"
    files = sorted(getattr(samples, "files", ()), key=lambda file: file.lower().endswith(".hdr"))
    if getattr(samples, "scene_level", None):
        return "spectra of pixels marked on " + (Path(files[0]).name if files else "a cube")
    if len(files) > 2:
        return f"a library: the folder {Path(files[0]).parent.name}"
    return f"a library: {Path(files[0]).name}" if files else "given spectra"


def _transmittances(spectra: Mapping[str, Array]) -> dict[str, Array]:
    """Return the ratio of a plume to its surroundings, and the best-fitting gas transmittance."""
    from scipy.ndimage import uniform_filter1d

    with np.errstate(all="ignore"):
        logs = np.log(spectra["object"] / spectra.get("surroundings", np.nan))
    absorption = spectra["material"]
    finite = np.isfinite(logs + absorption)
    if finite.sum() < 3:
        return {"object": spectra["object"]}
    # The ground under the plume differs from that beside it, but smoothly. Fitted with the gas,
    # a slope between them could outweigh the lines.
    known = np.array([logs[finite], absorption[finite]])
    smooth = uniform_filter1d(known, _GROUND_BANDS, mode="nearest")
    lines, gas_lines = known - smooth
    amount = max(lines @ gas_lines / max(gas_lines @ gas_lines, 1e-300), 0)
    measured = np.full(len(logs), np.nan)
    measured[finite] = np.exp(lines + amount * smooth[1])
    return {"object": measured, "material": np.exp(amount * absorption)}


def pixel_metres(cube: Cube) -> float | None:
    """Return the ground length of one step along a row, at the image's centre, if it is known."""
    if cube.pixel_size:
        return cube.pixel_size[1] / 1e6
    centre = np.array(cube.shape[:2])[:, None] // 2
    place = cube.georeference
    if place is None or (area := square_metres(place, *centre)) is None:
        return None
    a, b, _, d, e, _ = place.transform
    unit = float(area[0]) / abs(a * e - b * d)
    # A degree of longitude shrinks towards the poles, and one of latitude does not.
    across = unit / METRES_PER_DEGREE if unit > 1e6 else unit**0.5
    return float(np.hypot(a * across, d * unit / across))


def round_length(most: float, unit: str) -> tuple[float, str]:
    """Return the length for a scale bar, 1, 2 or 5 times a power of ten, and its caption."""
    power = 10.0 ** np.floor(np.log10(most))
    length = float(max(step * power for step in (1, 2, 5) if step * power <= most * 1.0001))
    return length, length_text(length) if unit == "m" else f"{length:g} {unit}"


def length_text(metres: float) -> str:
    """Return a length in a unit that suits it."""
    units = {"km": 1e3, "m": 1.0, "mm": 1e-3, "\N{MICRO SIGN}m": 1e-6}
    # Pixels on the ground are given in metres, down to a drone's few centimetres.
    limits = (1e3, 0.01, 1e-3, 0)
    unit = next(unit for unit, low in zip(units, limits, strict=True) if metres >= low * 0.9999)
    return f"{metres / units[unit]:.3g} {unit}"
