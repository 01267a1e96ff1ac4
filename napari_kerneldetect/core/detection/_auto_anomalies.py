"""The automatic detector of anomalies: kernel RX on pixels, and on cells of 4 x 4 pixels.

Saved recipes depend on these constants, so a change to one needs a new revision of `auto`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._types import Array
from ..data import Pixels, Rows, sample_indices
from ..engine import Job, batches
from ..space import Background, InverseMultiquadric, Unshader, without_outliers
from ._detectors import Detector
from ._fitting import Samples, fit_global
from ._maps import MapScorer, Neighbours
from ._scorer import PixelScorer
from ._settings import Settings

_KRX = Detector(
    "krx", kernel=InverseMultiquadric(0.3), scaling="median", whitening=5e-3, landmarks=256,
    landmark_method="random", covariance="samples", inverse="ridge", ridge=3e-3,
)  # fmt: skip
# The oddest share of a scene is what is sought, and must not be learned as background.
_TRIM = 0.03
# Large objects are sought in the means of cells, in which they are few pixels wide.
_CELL, _CELL_UNSHADING = 4, 0.5
_CELLS, _FEWEST_CELLS = 2000, 100
# The cells' weight in a large image, and the number of cells that earns half of it.
_CELL_WEIGHT, _HALF_WEIGHT = 1.4, 500
# How much is taken off for the level of the surroundings, and of a line through the pixel.
_SURROUNDINGS, _LINE = 0.2, 0.6
# In pixels: the square of a score's surroundings, and the line that reveals a road or an edge.
_WIDTH, _LENGTH = 17, 15
# Mere noise spreads less than this, and is not stretched until it looks like objects.
_LEAST_SPREAD = 0.6
# A pixel keeps this much of its own score, however low its neighbours'.
_KEEP = 0.75
# A score of 1, as a multiple of the 98th percentile.
_UNIT = 1.2


@dataclass(frozen=True, eq=False)
class AutoAnomalies(MapScorer):
    """Scores what is unusual, whether small or large."""

    fine: PixelScorer
    coarse: tuple[Unshader, PixelScorer] | None
    weights: tuple[float, ...]
    #: The median and the 98th percentile of a drawn background's logarithms.
    levels: Array | None = None

    @classmethod
    def fit(
        cls, settings: Settings, samples: Samples, background: Background, bands: Array, job: Job
    ) -> "AutoAnomalies":
        """Learn the scene at both scales, or else the drawn background."""
        krx = Settings.of(replace(_KRX, seed=settings.seed))

        def fitted(spectra: Array, rejected: Array, part: Job) -> PixelScorer:
            kept = spectra if settings.drawn else without_outliers(spectra, _TRIM)
            return fit_global(krx, Samples(kept, spectra[:0], rejected), part)

        spectra, rejected = samples.background, samples.false_alarms
        fine = fitted(spectra, rejected, job.part(0, 0.5))
        if settings.drawn:
            # A model knows its own samples too well, so one half is scored by the other.
            half = spectra[::2] if np.ptp(spectra[::2], axis=0).any() else spectra
            unseen = _logs(fitted(half, rejected, job.part(0.5, 1))(spectra[1::2]))
            return cls(fine, None, (1.0, 0.0), np.quantile(unseen, (0.5, 0.98)))
        cells, count = _sample_cells(background.pixels, bands, settings.seed, job.part(0.5, 0.7))
        weights = settings.weights or (1.0, round(_CELL_WEIGHT * count / (count + _HALF_WEIGHT), 3))
        if len(cells) < _FEWEST_CELLS or not weights[1] or not np.ptp(cells, axis=0).any():
            return cls(fine, None, (weights[0] or 1.0, 0.0))
        unshader = Unshader.fit(cells, _CELL_UNSHADING)
        cells, rejected = (unshader(part).astype(float) for part in (cells, rejected))
        return cls(fine, (unshader, fitted(cells, rejected, job.part(0.7, 1))), weights)

    def strips(self, pixels: Pixels, bands: Array, job: Job) -> Iterator[Array]:
        """Yield all the ``(rows, cols, 1)`` scores."""
        parts = zip(*pixels.map(self._responses, bands, job.part(0, 0.9), step=_CELL), strict=True)
        fine, coarse = (np.concatenate(part) for part in parts)
        yield job.call(lambda: self._combined(fine, coarse), 0.9)[..., None]

    def _responses(self, rows: Rows) -> tuple[Array, Array]:
        """Return the scores of a block's pixels, and of its cells."""
        fine, coarse = zip(*(self._of_piece(piece) for _, piece in rows.pieces(_CELL)), strict=True)
        return np.hstack(fine), np.hstack(coarse)

    def _of_piece(self, rows: Rows) -> tuple[Array, Array]:
        fine = self.fine.score_block(rows)
        (down, across) = np.array(rows.shape) // _CELL
        coarse = np.full((down, across), np.nan, np.float32)
        if self.coarse is not None and coarse.size:
            spectra, valid = rows.columns(slice(None))
            if not valid.all():
                known, spectra = spectra, np.full((valid.size, spectra.shape[1]), np.nan)
                spectra[valid.ravel()] = known
            grid = spectra.reshape(*valid.shape, -1)[: down * _CELL, : across * _CELL]
            unshader, scorer = self.coarse
            lines = grid.reshape(down, _CELL, -1).sum(axis=1, dtype=unshader.gains.dtype)
            cells = lines.reshape(coarse.size, _CELL, -1).sum(axis=1) / _CELL**2
            with np.errstate(all="ignore"):
                for part in batches(len(cells)):
                    coarse.ravel()[part] = scorer(unshader(cells[part]))
        return fine, coarse

    def _combined(self, fine: Array, coarse: Array) -> Array:
        valid = np.isfinite(fine)
        if not valid.any():
            return fine
        near, logs = Neighbours(valid), np.where(valid, _logs(fine), 0)
        if self.levels is None:
            logs = _contrast(logs, valid)
        smooth = (logs + near.blurred(logs)) / 2
        logs = np.where(valid, np.maximum(smooth, np.minimum(logs, _KEEP * logs)), np.nan)
        scores = self.weights[0] * _standard(logs, self.levels)
        whole = np.isfinite(coarse)
        if whole.any():
            large = _standard(np.where(whole, _contrast(_logs(coarse), whole), np.nan), None)
            large = self.weights[1] * _enlarged(_wide(np.nan_to_num(large)), fine.shape)
            with np.errstate(invalid="ignore"):
                scores = np.logaddexp(3 * scores, 3 * large) / 3
        return np.asarray(scores / _UNIT, np.float32)


def _logs(scores: Array) -> Array:
    return np.asarray(np.log(np.maximum(scores, 1e-3)))


def _contrast(logs: Array, valid: Array) -> Array:
    """Lower what lies in odd surroundings or along a line, as roads and edges of roofs do."""
    from scipy.ndimage import grey_opening

    logs = np.where(valid, logs - np.median(logs[valid]), 0)
    diagonal = np.eye(int(0.8 * _LENGTH) | 1)
    lines = grey_opening(logs, (1, _LENGTH))
    for footprint in (np.ones((_LENGTH, 1)), diagonal, diagonal[::-1]):
        np.maximum(lines, grey_opening(logs, footprint=footprint), out=lines)
    level = Neighbours(valid).around(logs, _WIDTH)
    return np.where(valid, logs - _SURROUNDINGS * level - _LINE * lines, 0)


def _wide(cells: Array) -> Array:
    """Remove a lone cell, which holds a small object that the pixels show better."""
    from scipy.ndimage import grey_opening

    return np.asarray(grey_opening(cells, 2))


def _standard(logs: Array, levels: Array | None) -> Array:
    """Put the median at 0 and the 98th percentile at 1."""
    usual, high = np.quantile(logs[np.isfinite(logs)], (0.5, 0.98)) if levels is None else levels
    return (logs - float(usual)) / max(float(high - usual), _LEAST_SPREAD)


def _enlarged(cells: Array, shape: tuple[int, ...]) -> Array:
    """Interpolate an image of cells at each pixel."""
    for size in shape:
        at = ((np.arange(size, dtype=np.float32) + 0.5) / _CELL - 0.5).clip(0, len(cells) - 1)
        below, share = at.astype(int), (at % 1)[:, None]
        cells = (
            (1 - share) * cells[below] + share * cells[np.minimum(below + 1, len(cells) - 1)]
        ).T
    return cells


def _sample_cells(pixels: Pixels, bands: Array, seed: int, job: Job) -> tuple[Array, float]:
    """Return the mean spectra of some whole cells, and about how many such cells there are."""
    down, across = np.array(pixels.shape) // _CELL
    inside = np.ones((down, across), bool)
    if pixels.inside is not None:
        region = pixels.inside[: down * _CELL, : across * _CELL]
        inside &= region.reshape(down, _CELL, across, _CELL).all(axis=(1, 3))
    rows, cols = np.nonzero(inside)
    if len(rows) < _FEWEST_CELLS:
        return np.empty((0, bands.sum())), 0
    chosen = sample_indices(len(rows), _CELLS, seed)
    within = (np.arange(_CELL)[:, None] * pixels.shape[1] + np.arange(_CELL)).ravel()
    positions = (_CELL * (rows[chosen] * pixels.shape[1] + cols[chosen])[:, None] + within).ravel()
    order = np.argsort(positions)
    stored = pixels.stored_at(positions[order], job)[np.argsort(order)]
    spectra, valid = pixels.decoder.on(bands).whole(stored)
    whole = valid.reshape(len(chosen), -1).all(axis=1)
    spectra = spectra if valid.all() else spectra[np.repeat(whole, _CELL**2)[valid]]
    cells = spectra.reshape(-1, _CELL**2, spectra.shape[1]).mean(axis=1, dtype=float)
    return cells, float(len(rows) * whole.mean())
