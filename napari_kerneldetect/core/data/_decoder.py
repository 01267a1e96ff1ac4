"""From stored values to spectra: no-data, calibration and the choice of bands."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..types import Array

# Files often mark gaps with +-1e34 or the largest float32 and do not declare it.
_MAX_VALID_VALUE = 1e30
# Fill values common in remote sensing and NumPy. They are no-data if a pixel has one in all bands.
_COMMON_FILL_VALUES = np.array([[-9999.0], [1e20], [float(np.float32(1e20))]])


@dataclass(frozen=True, eq=False)
class NoDataSpectrum:
    """A stored spectrum that marks no-data: its `values` at the band indices `bands`."""

    bands: Array
    values: Array

    def __call__(self, stored: Array) -> Array:
        """Return the indices of the ``(n, all bands)`` pixels that have it."""
        middle = len(self.bands) // 2
        rows = np.flatnonzero(stored[:, self.bands[middle]] == self.values[middle])
        return np.asarray(rows[(stored[rows][:, self.bands] == self.values).all(axis=1)])


@dataclass(frozen=True, eq=False)
class Decoder:
    """Converts stored values to spectra. It holds no data, so it is cheap to send to a worker."""

    nodata: float | None = None
    scale: float | Array = 1.0
    offset: float | Array = 0.0
    bands: Array | slice = field(default_factory=lambda: slice(None))
    #: Undeclared no-data: whole spectra, and values in any band.
    blanks: tuple[NoDataSpectrum, ...] = ()
    marks: tuple[float, ...] = ()
    #: Whether a pass has found no no-data in these values, so that `whole` can skip the check.
    gapless: bool = False
    #: Whether a no-data value of 0 counts in each band by itself, as in Landsat and Sentinel-2.
    zero_in_any_band: bool = False

    def may_contain_nodata(self, low: Any, high: Any) -> bool:
        """Whether there could be no-data among stored values from `low` to `high`."""
        marks = (*self._marks, *_COMMON_FILL_VALUES.ravel().tolist())
        with np.errstate(over="ignore"):
            marked = any(low <= float(mark) <= high for mark in marks)
        # The sum of a thousand bands must stay below the limit too.
        return bool(
            marked
            or self.blanks
            or not np.abs([low, high], dtype=float).max() < _MAX_VALID_VALUE / 1e3
        )

    def on(self, bands: Array) -> "Decoder":
        """Return the decoder of the bands in a ``(bands,)`` mask."""
        index = slice(None) if bands.all() else np.flatnonzero(bands)
        scale, offset = (
            v[index] if isinstance(v, np.ndarray) else v for v in (self.scale, self.offset)
        )
        return replace(self, scale=scale, offset=offset, bands=index)

    def __call__(self, stored: Array) -> Array:
        """Return stored ``(n, bands)`` pixels in physical units, with NaN for missing values."""
        values = self.known(stored, float)
        return np.asarray(values * self.scale + self.offset) if self._scales else values

    def known(self, stored: Array, dtype: type = np.float32) -> Array:
        """Return a copy of stored ``(n, bands)`` pixels in their own units, with NaN in gaps."""
        chosen = stored[:, self.bands]
        with np.errstate(all="ignore"):
            values: Array = np.array(chosen, dtype, order="C")
            if stored.dtype.kind == "f":
                suspect_rows = np.flatnonzero(
                    ~(np.abs(values @ np.ones(values.shape[1], dtype)) < _MAX_VALID_VALUE)
                )
                values[suspect_rows] = np.where(
                    np.abs(values[suspect_rows]) < _MAX_VALID_VALUE, values[suspect_rows], np.nan
                )
        values[self._blank(stored, chosen)] = np.nan
        for mark in self._marks:
            values[self._equals_nodata(chosen, mark)] = np.nan
        return values

    @property
    def _marks(self) -> tuple[float, ...]:
        return self.marks if self.nodata is None else (self.nodata, *self.marks)

    @cached_property
    def _scales(self) -> bool:
        return bool(np.any(self.scale != 1) or np.any(self.offset))

    def whole(self, stored: Array) -> tuple[Array, Array]:
        """Return the spectra of the ``(n, bands)`` pixels with no gap, and their ``(n,)`` mask."""
        values = stored[:, self.bands]
        valid = np.ones(len(values), bool) if self.gapless else self._valid(stored, values)
        if not valid.all():
            values = values[valid]
        if self._scales:
            values = np.multiply(values, self.scale, dtype=float) + self.offset
        return values, valid

    def _valid(self, stored: Array, chosen: Array) -> Array:
        valid = np.ones(len(chosen), bool)
        if chosen.dtype.kind == "f":
            # One product finds NaN, infinity and huge values faster than a test for each.
            with np.errstate(all="ignore"):
                ones = np.ones(chosen.shape[1], np.result_type(chosen.dtype, np.float32))
                valid = np.abs(chosen @ ones) < _MAX_VALID_VALUE
        for mark in self._marks:
            valid &= ~self._equals_nodata(chosen, mark).any(axis=1)
        valid[self._blank(stored, chosen)] = False
        return valid

    def _blank(self, stored: Array, chosen: Array) -> Array:
        """Return the indices of the pixels that are no-data throughout."""
        # Marks down and pixels across: reducing along a short last axis is several times slower.
        rows = np.flatnonzero((chosen[:, 0].astype(float) == _COMMON_FILL_VALUES).any(axis=0))
        fill_rows = rows[(chosen[rows] == chosen[rows, :1]).all(axis=1)] if rows.size else rows
        return np.concatenate([fill_rows, *(blank(stored) for blank in self.blanks)])

    def _equals_nodata(self, stored: Array, nodata: float) -> Array:
        with np.errstate(over="ignore"):
            marked: Array = stored == float(nodata)
        if nodata == 0 and not self.zero_in_any_band:
            # Dark pixels reach zero in some bands, so only a pixel that is zero throughout counts.
            marked &= marked.all(axis=-1, keepdims=True)
        return marked
