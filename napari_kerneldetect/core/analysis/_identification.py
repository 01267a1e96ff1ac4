"""Which of a library's entries explains a spectrum, allowing for the ground mixed into it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..data import Moments, principal_axes, require_variation
from ..display import Displayed, table_html
from ..engine import batches
from ..kernels import gain_errors, without_outliers
from ..notes import PoorFit
from ..types import Array

# How far an entry may be from the real material, as shares of the object's contrast.
_MISMATCHES = (0, 0.003, 0.01, 0.03, 0.1)
# Trim the most anomalous pixels: they may be the objects, which whitening would then hide.
_TRIM = 0.02
# Axes with less than this share of the variance are mostly noise, and are not stretched further.
_SOFTENING = 1e-3
#: Below this fit, an entry does not explain a spectrum.
POOR_FIT = 0.5
# Objects of one kind differ by less than this cosine distance, on average.
_MAX_KIND_DISTANCE = 0.4
# Clustering compares every pair, so only this many anomalies define the kinds.
_MAX_GROUPED = 2000


@dataclass(frozen=True, eq=False, repr=False)
class Identification(Displayed):
    """A library's entries, best match first. `identify` returns it.

    Parameters
    ----------
    names : tuple of str
        The entries' names.
    abundance : array, shape (entries,)
        The share of the pixels that each would have to cover.
    fit : array, shape (entries,)
        The share, from 0 to 1, of the difference from the background that each explains.
    notes : tuple of str
        What was assumed, and whether nothing fits.
    """

    names: tuple[str, ...]
    abundance: Array
    fit: Array
    notes: tuple[str, ...] = ()

    def _summary(self) -> str:
        best = (f"{name} {fit:.2f}" for name, fit in zip(self.names[:3], self.fit, strict=False))
        return f"best fits of {len(self.names)}: {', '.join(best)}"

    def _figures(self) -> list[str]:
        return [table_html({"name": self.names, "fit": self.fit, "abundance": self.abundance})]


@dataclass(frozen=True, eq=False)
class BackgroundAxes:
    """The background's mean, and its principal axes and their variances."""

    mean: Array
    axes: Array
    variances: Array

    @classmethod
    def of(cls, samples: Array) -> BackgroundAxes:
        """Learn from ``(n, bands)`` samples."""
        moments = require_variation(Moments.of(without_outliers(samples, _TRIM)))
        gains = 1 / moments.spread
        values, vectors = principal_axes(moments.covariance * np.outer(gains, gains))
        floor = 1e-8 if len(samples) > 5 * len(values) else 1e-4
        return cls(moments.mean, gains[:, None] * vectors, values + floor * values.sum())

    def explain(
        self, spectra: Array, entries: Array, approximate: bool = False
    ) -> tuple[Array, Array]:
        """Return the ``(n, m)`` fits and abundances of m entries for n spectra.

        A fit is a squared cosine after whitening. Each spectrum's whitening is softened by the
        mismatch under which its best entry is likeliest, or for `approximate` ones the largest.
        """
        offsets, signatures = ((part - self.mean) @ self.axes for part in (spectra, entries))
        squares = offsets**2
        contrast = squares.mean(axis=1, keepdims=True)
        fits, shares = np.zeros((2, len(spectra), len(entries)))
        best, weights = np.full(len(spectra), np.inf), np.empty_like(squares)
        for mismatch in _MISMATCHES[-1:] if approximate else _MISMATCHES:
            np.divide(1, np.add(self.variances, mismatch**2 * contrast, out=weights), out=weights)
            energy = np.maximum(np.vecdot(weights, squares)[:, None], 1e-30)
            along = np.maximum((weights * offsets) @ signatures.T, 0)
            share = along / np.maximum(weights @ (signatures**2).T, 1e-30)
            fit = np.minimum(share * along / energy, 1)
            residual = energy[:, 0] * np.maximum(1 - fit.max(axis=1), 1e-12)
            # The logarithms take half of all the time, and a quarter as long in float32.
            cost = np.log(residual) - np.log(weights.clip(1e-30), dtype=np.float32).mean(axis=1)
            better = cost < best
            best[better], fits[better], shares[better] = cost[better], fit[better], share[better]
        return fits, shares

    def whitened(self, spectra: Array, softening: float = 0) -> Array:
        """Whiten ``(n, bands)`` spectra, with this share of all the variance added to each axis."""
        spread = np.sqrt(self.variances + softening * self.variances.sum())
        return np.asarray((spectra - self.mean) @ self.axes / spread)

    @cached_property
    def band_gains(self) -> Array:
        """Gains that equalise band variances and give the background a mean square length of 1."""
        return np.asarray(np.linalg.norm(self.axes, axis=1) / np.sqrt(self.variances.sum()))

    @cached_property
    def soft_whitening(self) -> Array:
        """The float32 matrix that whitens softly after the `band_gains`, and keeps that length."""
        squares = 1 / (self.variances + _SOFTENING * self.variances.sum())
        gains = np.sqrt(squares / (squares @ self.variances))
        return np.asarray(self.axes / self.band_gains[:, None] * gains, np.float32)

    def likeness(self, spectra: Array, entry: Array, order: Array) -> tuple[Array, Array]:
        """Return the cosines of ``(n, bands)`` spectra with an entry, and their lengths.

        Both are of differences from the mean, whitened softly. The entry's errors of gain count as
        further variation of the background, so they change little. `order` is as in `gain_errors`.
        """
        offsets = (np.vstack([entry, spectra]) - self.mean) * self.band_gains
        whitened = offsets.astype(np.float32) @ self.soft_whitening
        errors = gain_errors(entry * self.band_gains, order) @ self.soft_whitening
        # The variance along any leading axis is now the inverse of this number of axes.
        leading = (self.variances / (self.variances + _SOFTENING * self.variances.sum())).sum()
        _, deviations, directions = np.linalg.svd(errors, full_matrices=False)
        shrinking = 1 - (1 + leading * deviations**2) ** -0.5
        whitened = whitened - (whitened @ directions.T * shrinking) @ directions
        lengths = np.linalg.norm(whitened, axis=1).clip(1e-30)
        return whitened[1:] @ whitened[0] / (lengths[1:] * lengths[0]), lengths[1:]

    def directions(self, spectra: Array, softening: float = _SOFTENING) -> Array:
        """Return whitened unit vectors of ``(n, bands)`` spectra, for cosine similarities."""
        whitened = self.whitened(spectra, softening)
        return np.asarray(whitened / np.linalg.norm(whitened, axis=1, keepdims=True).clip(1e-30))

    def kinds(self, spectra: Array, on_bands: Callable[[Array], Array]) -> Array:
        """Group n spectra, and number the groups from 1 as they first appear.

        `on_bands` puts some of the spectra on the background's bands, with no gaps.
        """
        from scipy.cluster.hierarchy import fcluster, linkage
        from scipy.spatial.distance import squareform

        if len(spectra) < 2:
            return np.ones(len(spectra), int)
        first, rest = self.directions(on_bands(spectra[:_MAX_GROUPED])), spectra[_MAX_GROUPED:]
        distances = (1 - squareform(first @ first.T, checks=False)).clip(0)
        groups = fcluster(linkage(distances, "average"), _MAX_KIND_DISTANCE, "distance")
        others = [
            groups[(self.directions(on_bands(rest[part])) @ first.T).argmax(axis=1)]
            for part in batches(len(rest))
        ]
        _, seen, groups = np.unique(np.concatenate([groups, *others]), True, True)
        return np.asarray(np.argsort(np.argsort(seen))[groups] + 1)


def rank_entries(
    ground: BackgroundAxes,
    spectrum: Array,
    entries: Array,
    names: Sequence[str],
    notes: Sequence[str],
    approximate: bool,
) -> Identification:
    """Rank ``(m, bands)`` entries for one ``(bands,)`` spectrum."""
    (fit,), (share,) = ground.explain(spectrum[None], entries, approximate)
    return _ranked(
        fit, share, names, notes, "the difference between these pixels and the background"
    )


def rank_dyes(
    photons: Array, entries: Array, names: Sequence[str], notes: Sequence[str]
) -> Identification:
    """Rank ``(m, bands)`` emission spectra for ``(bands,)`` photon counts, by shape alone."""
    shapes = np.vstack([photons, entries]).clip(0)
    shapes /= shapes.sum(axis=1, keepdims=True).clip(1e-300)
    units = shapes / np.linalg.norm(shapes, axis=1, keepdims=True).clip(1e-300)
    overlap = np.minimum(shapes[1:], shapes[0]).sum(axis=1)
    return _ranked((units[1:] @ units[0]) ** 2, overlap, names, notes, "these pixels' spectrum")


def _ranked(
    fit: Array, share: Array, names: Sequence[str], notes: Sequence[str], explained: str
) -> Identification:
    order = np.argsort(-fit, kind="stable")
    if fit.max() < POOR_FIT:
        notes = [
            *notes,
            PoorFit(
                f"Nothing in the library fits: the best, {names[order[0]]}, explains only "
                f"{fit.max():.0%} of {explained}."
            ),
        ]
    ranking = tuple(names[index] for index in order)
    return Identification(ranking, share[order].clip(0, 1), fit[order], tuple(dict.fromkeys(notes)))
