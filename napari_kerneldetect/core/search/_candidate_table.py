"""The table of all the candidates. The sensitivity and the verdicts only select from it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..analysis import Detections, place_columns, shape_columns
from ..data import Cube, Pixels, Rows, Spectra, spectra_of
from ..detection import applies
from ..engine import Job, LazyArray, map_strips
from ..errors import InputError
from ..review import ObjectList
from ..types import Array, Progress
from ._candidates import Candidates
from ._confidence import min_log_odds, probability
from ._overlaps import fits_of
from ._scoring import GAS_DEVIATIONS, Scale, Search

#: The log odds rise by about this much when a peak is e times as high.
PEAK_STEEPNESS = 4

# Moles over a square metre for each ppm m, at 0 degrees Celsius and one atmosphere.
_MOLES_PER_PPM_M = 1e-6 / 0.022414
# Averaging spreads some of a plume's mass this many pixels beyond its outline.
_PLUME_RIM = 2


@dataclass(frozen=True, eq=False)
class CandidateTable:
    """The scores and the candidates of one search. A candidate's id is its index plus 1."""

    search: Search
    scores: Array | LazyArray
    scales: Sequence[Scale]
    candidates: Candidates
    #: What `implant_log_odds` gave for some materials that were not found.
    implants: dict[int, Array]
    #: The notes that depend on neither the sensitivity nor the verdicts.
    notes: tuple[str, ...]
    threads: int | None

    @cached_property
    def peaks(self) -> Array:
        """Each candidate's greatest height."""
        regions = self.candidates.regions
        return np.asarray(np.maximum.reduceat(regions.values, regions.starts))

    def thresholds(self, log_odds: Array, threshold: float) -> Array:
        """Return for each material the height that a candidate needs to reach `threshold`.

        Other features count too, so this is the height of the lowest listed peak. If none is
        listed, it is the height at which the likeliest candidate would be listed.
        """
        material, listed = self.candidates.material, log_odds >= threshold
        lowest, needed = np.full((2, self.search.count), np.inf)
        np.minimum.at(lowest, material[listed], self.peaks[listed])
        height_factor = np.exp(
            (threshold - log_odds.clip(threshold - 40, threshold)) / PEAK_STEEPNESS
        )
        np.minimum.at(needed, material, self.peaks * height_factor)
        without_candidates = np.exp((threshold - min_log_odds(1)) / PEAK_STEEPNESS)
        return np.asarray(
            np.select([lowest < np.inf, needed < np.inf], [lowest, needed], without_candidates)
        )

    @cached_property
    def objects(self) -> ObjectList:
        """The candidates as a list to review, before any verdict."""
        candidates, pixels = self.candidates, self.search.pixels
        ids = np.arange(1, len(candidates) + 1, dtype=np.int32)
        table = {
            "id": ids,
            "material": np.array(self.search.names, object)[candidates.material],
            "confidence": probability(candidates.log_odds),
            **self.columns,
        }
        labels = pixels.paste(candidates.regions.labels(ids), 0)
        place, size = pixels.cube.georeference, pixels.cube.pixel_size
        return ObjectList.of(Detections(labels, table, place, pixel_size=size))

    @cached_property
    def columns(self) -> dict[str, Array]:
        """The columns that no verdict changes.

        A column that depends only on an object's pixels belongs in `shape_columns`, which is called
        again when the object is repainted. Every other column is then blanked.
        """
        regions, search = self.candidates.regions, self.search
        # The table gives heights as multiples of the material's lowest listed height.
        lowest_listed = self.thresholds(self.candidates.log_odds, min_log_odds(1)).clip(1e-3)
        lowest_listed = lowest_listed[self.candidates.material]
        rows, cols = search.pixels.in_cube(
            *np.divmod(regions.pixels[regions.starts], regions.shape[1])
        )
        table = self._identity_columns() | place_columns(
            regions.area, rows, cols, search.pixels.cube.georeference
        )
        table["peak"] = self.peaks / lowest_listed
        table["mean"] = regions.means(regions.values) / lowest_listed
        return table | shape_columns(regions) | self._plume_columns(table.get("area_m2"))

    @property
    def _has_amounts(self) -> bool:
        """Whether a gas's scores are its amounts. Other detectors only rank it."""
        return applies(self.search.settings.detector, "by_column")

    def _plume_columns(self, areas_m2: Array | None) -> dict[str, Array]:
        """Return the standard error of each plume's peak amount, and its excess mass."""
        from scipy.ndimage import binary_dilation

        materials, regions = self.search.materials, self.candidates.regions
        if not (self._has_amounts and any(material.gas for material in materials)):
            return {}
        errors, masses = np.full((2, len(regions)), np.nan)
        labels = regions.labels(np.arange(1, len(regions) + 1, dtype=np.int32))
        maps = dict[int, Array]()
        for index in np.flatnonzero([materials[i].gas for i in self.candidates.material]).tolist():
            material_index = self.candidates.material[index]
            scale = self.scales[material_index]
            molar_mass = materials[material_index].molar_mass
            errors[index] = scale.unit / GAS_DEVIATIONS
            if molar_mass and areas_m2 is not None:
                if material_index not in maps:
                    maps[material_index] = self.search.pixels.crop(
                        np.asarray(self.scores[..., material_index])
                    )
                pixels = np.divmod(regions.pixels[regions.span(index)], regions.shape[1])
                box = tuple(
                    slice(max(p.min() - _PLUME_RIM, 0), p.max() + _PLUME_RIM + 1) for p in pixels
                )
                with_rim = binary_dilation(labels[box] == index + 1, np.ones((3, 3)), _PLUME_RIM)
                total = np.nansum(
                    maps[material_index][box][with_rim & np.isin(labels[box], (0, index + 1))]
                    - scale.zero
                )
                masses[index] = (
                    total
                    * areas_m2[index]
                    / regions.area[index]
                    * molar_mass
                    * _MOLES_PER_PPM_M
                    / 1000
                )
        return {"abundance_error": errors} | ({} if np.isnan(masses).all() else {"mass_kg": masses})

    def _identity_columns(self) -> dict[str, Array]:
        """Return each candidate's abundance, fit, runner-up and margin, or an anomaly's kind."""
        search = self.search
        material_indices = self.candidates.material
        spectra = self.candidates.spectra
        if not search.materials:
            (band_set,) = search.band_sets
            return {"kind": band_set.ground.kinds(spectra, band_set.on_bands)}
        fits, shares = fits_of(search, spectra, Job(threads=self.threads))
        covers = np.flatnonzero(~np.isnan(self.candidates.share))
        # Whitening hides what is common, so such objects are compared among the covers alone.
        fits[covers] = 0
        for index, cover in search.covers.items():
            fits[covers, index] = cover.fits(spectra[covers])
        rows, names = np.arange(len(material_indices)), np.array(search.names, object)
        fit, share = fits[rows, material_indices], self.candidates.share
        abundance = np.where(np.isnan(share), shares[rows, material_indices], share).astype(
            np.float32
        )
        for row in np.flatnonzero(
            [search.materials[material_index].gas for material_index in material_indices]
        ):
            amount = self.scales[material_indices[row]].score(self.peaks[row])
            abundance[row] = amount if self._has_amounts else np.nan
        fits[rows, material_indices] = -1
        return {
            "abundance": abundance,
            "fit": fit,
            "runner_up": names[fits.argmax(axis=1)]
            if len(names) > 1
            else np.full(len(material_indices), "", object),
            "margin": fit - fits.max(axis=1).clip(0),
        }


def object_spectra(cube: Cube, objects: Detections, progress: Progress | None = None) -> Spectra:
    """Return each object's mean spectrum over all its pixels, in one pass over their rows."""
    table, pixels = objects.table, Pixels(cube)
    if not len(objects):
        raise InputError("No object is listed, so there is no spectrum; raise the sensitivity.")
    by_id = np.zeros(objects.labels.max() + 1, np.int32)
    by_id[table["id"]] = np.arange(1, len(objects) + 1)
    labels = map_strips(by_id.take, objects.labels)
    sums, counts = np.zeros((2, len(objects), cube.shape[2]))
    rows = np.flatnonzero(labels.any(axis=1))
    for present, *totals in pixels.map(
        partial(_block_sums, labels), None, Job(progress), only_rows=rows
    ):
        sums[present] += totals[0]
        counts[present] += totals[1]
    means = np.divide(sums, counts, out=np.full_like(sums, np.nan), where=counts > 0)
    names = [
        f"{name} {object_id}"
        for name, object_id in zip(table["material"], table["id"], strict=True)
    ]
    return replace(spectra_of(pixels, means), names=names)


def _block_sums(labels: Array, rows: Rows) -> tuple[Array, Array, Array]:
    """Return the regions in a block, and their sums and counts of known values in each band."""
    labels = labels[rows.block.first : rows.block.last]
    order = np.argsort(labels[labels > 0], kind="stable")
    present, starts = np.unique(labels[labels > 0][order], return_index=True)
    spectra = rows.decoder(rows.stored[labels > 0][order])
    known = np.isfinite(spectra)
    sums = np.add.reduceat(np.where(known, spectra, 0), starts)
    return present - 1, sums, np.add.reduceat(known, starts, dtype=int)
