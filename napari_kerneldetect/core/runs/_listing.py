"""From the best scores to a table of named objects."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._types import Array
from ..analysis import (
    POOR_FIT,
    Detections,
    Ground,
    joined,
    measured,
    segments,
    square_metres,
    touching,
)
from ..data import draw
from ..engine import Job, LazyArray, batches
from ._search import GROUP, Scale, Search, Strength

# An object's spectrum is the mean of so many of its best pixels.
_BEST_PIXELS, _READ = 16, 40_000
_ENTRIES = 16
# A material may name an object where it scores this share of the best.
_CONTENDS = 0.6
# Touching objects whose materials have a higher cosine are one.
_ALIKE = 0.97
# The confidence is one half at the usual threshold, and rises with this power of the score.
_STEEPNESS = 4
# Unexplained oddness that speaks against a match, and the highest peak that then counts.
_ODD, _DOUBTED, _NO_FIT = 2.5, 1.5, 0.1
_LIKENESS = 0.15
_SIGNIFICANT = 4.5


@dataclass(frozen=True, eq=False)
class Lister:
    """Lists the objects at any sensitivity. It reads their pixels, but scores nothing."""

    search: Search
    scores: Array | LazyArray
    scales: list[Scale]
    strength: Strength

    @cached_property
    def ground(self) -> Ground:
        """The background, as identification needs it."""
        return Ground.of(self.search.samples)

    @cached_property
    def _entries(self) -> tuple[Array, Array]:
        """The spectra that stand for the materials, and where each material's start."""
        parts = [
            self.ground.mean[None] * (1 + 0.01 * m.spectra[:1] / np.abs(m.spectra[0]).max())
            if m.gas
            else m.spectra.mean(axis=0, keepdims=True)
            if m.drawn
            else m.spectra[draw(len(m.spectra), _ENTRIES, 0)]
            for m in self.search.materials
        ]
        return np.vstack(parts), np.cumsum([0, *map(len, parts[:-1])])

    def __call__(
        self, sensitivity: float, areas: tuple[int, int | None], job: Job
    ) -> tuple[Detections, Array]:
        """Return the objects in the region's box, and each one's material."""
        ratio, materials = self.strength.ratio, self.search.materials
        regions, count = segments(*self.strength, 1 / sensitivity)
        if len(materials) > 1 and len(touching(regions)):
            pieces = measured(regions, count, ratio, (1, ratio.size), None)
            owner = self._named(pieces, self._spectra(pieces, job))[0]
            pairs = touching(pieces.labels)
            directions = self.ground.directions(self._entries[0][self._entries[1]])
            first, second = (directions[owner[side - 1]] for side in pairs.T)
            regions, count = joined(pieces.labels, count, pairs[(first * second).sum(1) > _ALIKE])
        limits = areas[0], areas[1] or ratio.size
        found = measured(regions, count, ratio, limits, None)
        spectra = self._spectra(found, job)
        owner, named, evidence = self._judged(found, spectra)
        if not (kept := evidence * sensitivity > 1 - 1e-6).all():
            regions = found.labels * np.array([False, *kept])[found.labels]
            found, spectra = measured(regions, len(found), ratio, limits, None), spectra[kept]
            owner, named, evidence = self._judged(found, spectra)
        confidence, own = 1 / (1 + evidence**-_STEEPNESS), found.table
        table = {"id": own["id"], "material": named.pop("material"), "confidence": confidence}
        return replace(found, table=table | named | self._placed(found)), owner

    def _judged(self, found: Detections, spectra: Array) -> tuple[Array, dict[str, Array], Array]:
        """Return what `_named` does, and each object's peak less what speaks against it."""
        materials, peak = self.search.materials, found.table["peak"].astype(float)
        if not materials:
            kinds = {"material": np.full(len(found), "anomaly", object)}
            return np.zeros(len(found), int), kinds | {"kind": self.ground.kinds(spectra)}, peak
        owner, named = self._named(found, spectra)
        # Something else that is very odd can score well too, but much of it stays unexplained.
        # Among hundreds of entries, one will score on anything.
        oddness = self.ground.oddness(spectra)
        other = oddness * (1 - named["fit"]) > _ODD
        other |= (named["fit"] < _NO_FIT) | (len(materials) > GROUP)
        other &= (listed := np.array([not (m.drawn or m.gas) for m in materials])[owner])
        # With few bands, noise alone now and then points straight at a material.
        values = spectra.shape[1] * found.table["area"].clip(None, _BEST_PIXELS)
        deviations = np.sqrt(oddness * named["fit"] * values)
        peak = np.where(listed, np.minimum(peak, deviations / _SIGNIFICANT), peak)
        doubted = np.minimum(peak, _DOUBTED) * np.sqrt(named["fit"] / POOR_FIT)
        peak = np.where(other & (named["fit"] < POOR_FIT), doubted, peak)
        # An outline shows what to expect, so a speck that is little like it needs more.
        sizes = np.array([len(m.spectra) * m.drawn for m in materials])[owner]
        like = (found.table["area"] / sizes.clip(1)).clip(0, 1) * (named["fit"] / POOR_FIT).clip(
            0, 1
        )
        return owner, named, np.where(sizes > 0, peak * (like**_LIKENESS).clip(0.55), peak)

    def _placed(self, found: Detections) -> dict[str, Array]:
        pixels, own = self.search.background.pixels, found.table
        place, corner = (
            pixels.cube.georeference,
            [part.start for part in pixels.box or ()] or [0, 0],
        )
        rows, cols, table = own["row"] + corner[0], own["col"] + corner[1], {"area": own["area"]}
        if (metres := square_metres(place, rows, cols)) is not None:
            table["area_m2"] = metres * own["area"]
        table |= {"row": rows, "col": cols}
        if place is not None:
            table["x"], table["y"] = place.to_map(rows, cols)
        return table | {"peak": own["peak"], "mean": own["mean"]}

    def _spectra(self, found: Detections, job: Job) -> Array:
        """Return the ``(objects, bands)`` mean spectra of each object's best pixels."""
        pixels, bands = self.search.background.pixels, self.search.bands
        at = np.flatnonzero(found.labels)
        at = at[np.lexsort((-self.strength.ratio.ravel()[at], found.labels.ravel()[at]))]
        owners = found.labels.ravel()[at]
        at = np.sort(at[np.arange(len(at)) - np.searchsorted(owners, owners) < _BEST_PIXELS])
        owners, sums = found.labels.ravel()[at] - 1, np.zeros((len(found), bands.sum()))
        for part in batches(len(at), _READ):
            np.add.at(sums, owners[part], pixels.at(at[part], job)[:, bands])
        return np.asarray(sums / np.bincount(owners, minlength=len(found))[:, None])

    def _named(self, found: Detections, spectra: Array) -> tuple[Array, dict[str, Array]]:
        """Return each object's material as an index, and the columns that describe the choice."""
        (entries, starts), materials = self._entries, self.search.materials
        peaks, every = (found.table["row"], found.table["col"]), np.arange(len(found))
        fits, shares = np.zeros((2, len(found), len(materials)), np.float32)
        for part in batches(len(found), 500):
            fit, share = self.ground.explain(spectra[part], entries)
            fits[part] = np.maximum.reduceat(fit, starts, axis=1)
            chosen = np.isclose(fit, np.repeat(fits[part], np.diff([*starts, len(entries)]), 1))
            shares[part] = np.maximum.reduceat(share * chosen, starts, axis=1).clip(0, 1)
        merits = fits.copy()
        if isinstance(self.scores, np.ndarray):
            scores = self.search.background.pixels.crop(self.scores)[peaks]
            zero, level = np.transpose(self.scales)
            ratios = (scores - zero) / (level - zero)
            merits -= ratios < _CONTENDS * ratios.max(axis=1, keepdims=True)
            gases = [material.gas for material in materials]
            shares[:, gases] = scores[:, gases]
        owner = merits.argmax(axis=1)
        merits[every, owner] = -np.inf
        second = merits.argmax(axis=1)
        names = np.array([material.name for material in materials], object)
        alone, fit = len(materials) == 1, fits[every, owner]
        return owner, {
            "material": names[owner],
            "abundance": shares[every, owner],
            "fit": fit,
            "runner_up": np.full(len(found), "", object) if alone else names[second],
            "margin": fit if alone else fit - fits[every, second],
        }
