"""From stored values to spectra: no-data, calibration and the choice of bands."""

from dataclasses import dataclass, field, replace

import numpy as np

from .._types import Array

# Files often mark gaps with +-1e34 or the largest float32 and do not declare it.
_ABSURD = 1e30
# So do the usual marks of remote sensing and of NumPy, where a pixel has one in every band.
_USUAL_MARKS = np.array([[-9999.0], [1e20], [float(np.float32(1e20))]])


@dataclass(frozen=True, eq=False)
class Decoder:
    """What a cube's stored values mean. It holds none of them, so it is cheap to send."""

    nodata: float | None = None
    scale: float | Array = 1.0
    offset: float | Array = 0.0
    bands: Array | slice = field(default_factory=lambda: slice(None))

    def on(self, bands: Array) -> "Decoder":
        """Return the decoder of the bands in a ``(bands,)`` mask."""
        index = slice(None) if bands.all() else np.flatnonzero(bands)
        scale, offset = (
            v[index] if isinstance(v, np.ndarray) else v for v in (self.scale, self.offset)
        )
        return replace(self, scale=scale, offset=offset, bands=index)

    def __call__(self, stored: Array) -> Array:
        """Return stored ``(n, bands)`` pixels in physical units, with NaN for missing values."""
        stored = stored[:, self.bands]
        with np.errstate(all="ignore"):
            values = np.array(stored, dtype=float)
            values[~(np.abs(values) < _ABSURD)] = np.nan
        values[self._blank(stored)] = np.nan
        if self.nodata is not None:
            values[_marked(stored, self.nodata)] = np.nan
        return np.asarray(values * self.scale + self.offset)

    def whole(self, stored: Array) -> tuple[Array, Array]:
        """Return the spectra of the ``(n, bands)`` pixels with no gap, and their ``(n,)`` mask."""
        values = stored[:, self.bands]
        valid = np.ones(len(values), bool)
        if values.dtype.kind == "f":
            # One product finds NaN, infinity and absurd values faster than a test of each.
            with np.errstate(all="ignore"):
                ones = np.ones(values.shape[1], np.result_type(values.dtype, np.float32))
                valid = np.abs(values @ ones) < _ABSURD
        if self.nodata is not None:
            valid &= ~_marked(values, self.nodata).any(axis=1)
        valid[self._blank(values)] = False
        if not valid.all():
            values = values[valid]
        if np.any(self.scale != 1) or np.any(self.offset):
            values = np.multiply(values, self.scale, dtype=float) + self.offset
        return values, valid

    def _blank(self, stored: Array) -> Array:
        """Return the indices of the pixels that hold a usual mark throughout."""
        # Marks down and pixels across: reducing along a short last axis is several times slower.
        rows = np.flatnonzero((stored[:, 0].astype(float) == _USUAL_MARKS).any(axis=0))
        return np.asarray(rows[(stored[rows] == stored[rows, :1]).all(axis=1)])


def _marked(stored: Array, nodata: float) -> Array:
    with np.errstate(over="ignore"):
        marked: Array = stored == float(nodata)
    if nodata == 0:
        # Dark pixels reach zero in some bands, so only a pixel that is zero throughout counts.
        marked &= marked.all(axis=-1, keepdims=True)
    return marked
