"""Mending a block of a cube, by what screening has learned."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..data import Decoder
from ..engine import Box
from ._predictor import MAX_GAPS, Predictor

_MAX_CLIPPED = 0.9


class Mended(NamedTuple):
    """A block's ``(rows, cols, bands)`` values, and the size of each spike that was removed."""

    values: Array
    spikes: Array


@dataclass(frozen=True, eq=False)
class Repairs:
    """All that is done to a cube's values. Tables cover the whole cube, on the `bands` in use.

    Attributes
    ----------
    elements : bool array, shape (cols, bands), optional
        Detector elements whose values are predicted instead.
    columns, rows : (gain, offset), optional
        Each of the shape (cols, bands) or (rows, bands).
    missing : bool
        Whether gaps that were there already are supplied.
    neighbours : int
        A value is no spike if so many of the eight around it are odd too. 0 leaves all spikes.
    ceiling : array, shape (bands,), optional
        Values at this level were clipped, and are predicted instead.
    """

    decoder: Decoder
    bands: Array
    predictor: Predictor
    elements: Array | None = None
    columns: tuple[Array, Array] | None = None
    rows: tuple[Array, Array] | None = None
    missing: bool = False
    neighbours: int = 0
    ceiling: Array | None = None

    def __call__(self, stored: Array, box: Box) -> Array:
        """Return the stored ``(rows, cols, all bands)`` values in a box, mended."""
        values = self.decoder.known(stored.reshape(-1, stored.shape[2])).reshape(stored.shape)
        if self.bands.all():
            return self.mend(values, box).values
        values[..., self.bands] = self.mend(
            np.ascontiguousarray(values[..., self.bands]), box
        ).values
        return values

    def mend(self, values: Array, box: Box) -> Mended:
        """Mend the bands in use, in which NaN marks a gap, in place."""
        shape = values.shape
        gaps = np.isnan(values)
        had = gaps.copy()
        if self.elements is not None:
            gaps |= self.elements[box[1]]
        clipped = np.zeros_like(gaps) if self.ceiling is None else (values >= self.ceiling) & ~gaps
        if self.columns is not None:
            values *= self.columns[0][box[1]]
            values += self.columns[1][box[1]]
        if self.rows is not None:
            values *= self.rows[0][box[0], None]
            values += self.rows[1][box[0], None]
        usable = np.count_nonzero(gaps, axis=2) <= max(MAX_GAPS * shape[2], shape[2] > 3)
        clipped &= (np.count_nonzero(gaps | clipped, axis=2) <= _MAX_CLIPPED * shape[2])[..., None]
        spectra, unknown = values[usable], (gaps | clipped)[usable]
        self.predictor.supply(spectra, unknown)
        sizes = np.zeros(shape[:2], np.float32)
        if self.neighbours:
            odd = np.zeros_like(gaps)
            odd[usable] = self.predictor.spikes(spectra, unknown)
            odd = _isolated(odd, self.neighbours)[usable]
            hit = np.flatnonzero(odd.any(axis=1))
            self.predictor.supply(part := spectra[hit], (odd | unknown)[hit])
            change = np.abs(spectra[hit] - part) * odd[hit] / self.predictor.noise
            spectra[hit], sizes.ravel()[np.flatnonzero(usable)[hit]] = (
                part,
                change.max(axis=1, initial=0),
            )
        if clipped.any():
            # The true value was no lower, unless it was a spike that reached the top.
            spike = np.count_nonzero(clipped[usable], axis=1, keepdims=True) == 1
            np.maximum(spectra, values[usable], out=spectra, where=clipped[usable] & ~spike)
        values[gaps] = np.nan
        values[usable] = spectra
        if not self.missing:
            values[had if self.elements is None else had & ~self.elements[box[1]]] = np.nan
        return Mended(values, sizes)


def _isolated(odd: Array, neighbours: int) -> Array:
    """Drop from a mask the values that form patches, as an object's would."""
    padded = np.pad(odd, ((1, 1), (1, 1), (0, 0)))
    rows, cols, bands = np.nonzero(odd)
    around = np.array([[padded[rows + r, cols + c, bands] for c in range(3)] for r in range(3)])
    # A run along one line of the sensor is a fault, however long.
    patch = around[[0, 2]].any(axis=(0, 1)) & around[:, [0, 2]].any(axis=(0, 1))
    odd[rows, cols, bands] = ~patch | (around.sum(axis=(0, 1)) <= neighbours)
    return odd
