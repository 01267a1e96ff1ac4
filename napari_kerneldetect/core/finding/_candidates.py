"""From maps to candidates: regions, with features that mean the same in every scene."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from .._types import Array
from ..data import Pixels
from ..engine import Job, allocate, batches
from ._confidence import (
    WORTH_A_LOOK,
    bound_by_clutter,
    bound_by_photons,
    bound_log_odds,
    model_log_odds,
)
from ._features import (
    RegionSpectra,
    anomaly_features,
    cover_features,
    material_features,
    peak_features,
)
from ._materials import Material
from ._outlines import grow_to_edges, split_touching
from ._question import Questions
from ._regions import Regions, peak_regions
from ._scoring import Scale, Search

# An object's spectrum is the mean of so many of its best pixels, and so many are read at once.
_BEST_PIXELS, _READ = 16, 20_000
# The spectra of about so many regions, of several materials, are held in memory together.
_HELD_REGIONS = 50_000
# A dab may lie anywhere in a large object, so more of the highest few regions is read for it.
_SEARCHED, _SEARCHED_PIXELS = 3, 2000
# The saddle and the outline of `peak_regions`. They are measured from the floor, so that cars
# on a bridge do not become the bridge.
_SADDLE, _OUTLINE = 0.65, 0.4
# No lower peak is ever right in the shared scenes.
_LOWEST_PEAK = 0.3
# Every peak is measured up to the first count. Beyond it, only those that stand out are.
_MEASURED, _MAX_MEASURED, _STANDS_OUT = 300, 50_000, 0.6


@dataclass(frozen=True, eq=False)
class Candidates:
    """What may be objects. The values of the `regions` are heights.

    Attributes
    ----------
    material : int array, shape (n,)
        An index into the search's materials.
    spectra : array, shape (n, all bands)
        The mean of each one's best pixels.
    share : array, shape (n,)
        The mean share of a material that is not rare, and otherwise NaN.
    log_odds : array, shape (n,)
        Of being right, before any verdict.
    """

    regions: Regions
    material: Array
    spectra: Array
    share: Array
    log_odds: Array

    def __len__(self) -> int:
        return len(self.material)

    def select(self, which: Array) -> "Candidates":
        """Return those at some indices, in that order."""
        columns = self.material, self.spectra, self.share, self.log_odds
        return Candidates(self.regions.select(which), *(column[which] for column in columns))

    @classmethod
    def joined(cls, parts: Sequence["Candidates"]) -> "Candidates":
        """Put several lists one after the other."""
        rows = ((part.material, part.spectra, part.share, part.log_odds) for part in parts)
        regions = Regions.joined([part.regions for part in parts])
        return cls(regions, *map(np.concatenate, zip(*rows, strict=True)))

    def worth_a_look(self) -> "Candidates":
        """Return those that have some chance of being right."""
        return self.select(np.flatnonzero(self.log_odds >= WORTH_A_LOOK))


def read_spectra(
    pixels: Pixels, parts: Sequence[Regions], job: Job, materials: Sequence[Material | None] = ()
) -> list[RegionSpectra]:
    """Read the best pixels of several lists of regions, in one pass over the cube.

    Drawn samples of the `materials` are told by their spectra and not their places, so that a
    saved search tells them too.
    """
    from scipy.sparse import csr_array

    depths = [np.full(len(part), _BEST_PIXELS) for part in parts]
    samples = [_digests(m.given) if m and m.drawn else np.empty(0) for m in materials]
    for depth, own in zip(depths, samples, strict=False):
        depth[: _SEARCHED * bool(own.size)] = _SEARCHED_PIXELS
    best = Regions.joined([part.best(depth) for part, depth in zip(parts, depths, strict=True)])
    owners, order = best.owners, np.argsort(best.pixels, kind="stable")
    ranks = np.arange(len(owners)) - best.starts[owners]
    digests = np.zeros(len(owners))
    peaks, sums = np.zeros((2, len(best), pixels.cube.shape[2]))
    for batch in batches(len(order), _READ):
        positions, back = np.unique(best.pixels[order[batch]], return_inverse=True)
        spectra = pixels.at(positions, job)[back]
        own, rank = owners[order[batch]], ranks[order[batch]]
        # A sparse product adds them up many times as fast as np.add.at does.
        among = np.flatnonzero(rank < _BEST_PIXELS)
        here, member = np.unique(own[among].astype(int), return_inverse=True)
        sums[here] += (
            csr_array((np.ones(len(among)), (member, among)), (len(here), len(own))) @ spectra
        )
        peaks[own[rank == 0]] = spectra[rank == 0]
        if any(drawn.size for drawn in samples):
            digests[order[batch]] = _digests(spectra)
    counts = np.minimum(best.area, _BEST_PIXELS)
    drawn_on = np.zeros(len(best), bool)
    ends = np.cumsum([len(part) for part in parts])
    lists = np.searchsorted(ends, owners, "right")
    for at, own in enumerate(samples):
        drawn_on[owners[lists == at][np.isin(digests[lists == at], own)]] = True
    columns = peaks, np.divide(sums, counts[:, None], out=sums), counts, drawn_on
    split = (np.split(column, ends[:-1]) for column in columns)
    return [RegionSpectra(*own) for own in zip(*split, strict=True)]


def _digests(spectra: Array) -> Array:
    """Return a number for each of ``(n, bands)`` spectra, which only an equal one shares."""
    weights = np.sqrt(np.arange(spectra.shape[1]) + np.pi)
    return np.hstack([np.nansum(spectra[part] * weights, axis=1) for part in batches(len(spectra))])


def peaks_of(scores: Array, scale: Scale, material: Material | None) -> Regions:
    """Outline the peaks in the scores of a rare material, a gas, or with None of anomalies."""
    heights = scale.heights(scores)
    # In a scene without noise the floor is 0, and rounding would make peaks.
    floor = max(scale.floor, _LOWEST_PEAK / 10)
    regions = peak_regions(heights, floor, _SADDLE, _OUTLINE)
    tops = regions.values[regions.starts]
    count = max(np.count_nonzero(tops[:_MEASURED] >= _LOWEST_PEAK), (tops > _STANDS_OUT).sum())
    regions = regions.select(np.arange(min(count, _MAX_MEASURED)))
    # A plume fades out, and may have any shape.
    if material and material.gas:
        return regions
    return split_touching(grow_to_edges(regions, heights, floor, logarithmic=material is None))


def all_peak_candidates(
    search: Search, peaks: dict[int, Regions], job: Job
) -> Iterator[Candidates]:
    """Yield the candidates of the regions that `peaks_of` gave for each of some score maps."""
    counts = np.cumsum([len(regions) for regions in peaks.values()])
    passes = dict(zip(peaks, counts // _HELD_REGIONS, strict=True))
    for _, group in groupby(peaks, passes.get):
        which = list(group)
        materials = [search.material(at) for at in which]
        spectra = read_spectra(search.pixels, [peaks[at] for at in which], job, materials)
        measured = job.map(
            lambda own: peak_candidates(search, own[0], peaks[own[0]], own[1]),
            list(zip(which, spectra, strict=True)),
        )
        yield from (candidates.worth_a_look() for candidates in measured)


def peak_candidates(search: Search, at: int, regions: Regions, read: RegionSpectra) -> Candidates:
    """Give the regions of one score map their log odds."""
    material, band_set = search.material(at), search.band_sets[at]
    if material is None:
        log_odds = model_log_odds("anomaly", anomaly_features(regions, read, band_set))
    elif material.gas:
        features = peak_features(regions)
        log_odds = bound_by_clutter(model_log_odds("gas", features), features)
    else:
        features = material_features(regions, read, material, band_set)
        log_odds = bound_log_odds(model_log_odds("material", features), features, material.drawn)
    return Candidates(
        regions, np.full(len(log_odds), at), read.mean, np.full(len(log_odds), np.nan), log_odds
    )


def cover_candidates(questions: Questions, pixels: Pixels, job: Job) -> dict[int, Candidates]:
    """Return the candidates of each material that is not rare. Their values are no heights yet."""
    from skimage.measure import label

    if not questions.covers:
        return {}
    owner = np.zeros(pixels.shape, np.int16)
    best = allocate((*pixels.shape, 3), np.float32)
    best[:] = np.inf
    for done, (at, cover) in enumerate(questions.covers.items()):
        part, row = job.part(done / len(questions.covers), (done + 1) / len(questions.covers)), 0
        for strip in cover.strips(pixels, part):
            rows = slice(row, row + len(strip))
            row = rows.stop
            # Where two materials each fill over half of a pixel, the nearer has it.
            won = (strip[..., 0] > 0.5) & (strip[..., 1] < best[rows, :, 1])
            owner[rows][won], best[rows][won] = at + 1, strip[won]
    shares, parts = best[..., 0], []
    for at in questions.covers:
        parts.append(split_touching(Regions.of_labels(label(owner == at + 1), best[..., 2])))
    found, spectra = {}, read_spectra(pixels, parts, job.part(1, 1))
    for at, regions, own in zip(questions.covers, parts, spectra, strict=True):
        share = regions.means(shares[np.divmod(regions.pixels, pixels.shape[1])].clip(0, 1))
        features = cover_features(regions, share, questions.kinds[at], questions.levels[at])
        log_odds = bound_by_photons(model_log_odds(questions.kinds[at], features), features)
        found[at] = Candidates(regions, np.full(len(regions), at), own.mean, share, log_odds)
    return found


def with_heights(candidates: Candidates, scores: Array, scale: Scale) -> Candidates:
    """Give the pixels of a cover's candidates their heights in its score map.

    They stay in order of their likeness to the material, so the first need not be the highest.
    """
    regions = candidates.regions
    heights = scale.heights(scores[np.divmod(regions.pixels, regions.shape[1])])
    return replace(candidates, regions=replace(regions, values=np.nan_to_num(heights)))
