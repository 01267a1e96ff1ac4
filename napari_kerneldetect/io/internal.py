"""What `plugin` and `cli` use of `io` beyond its public names. It may change."""

from ._describe import describe
from ._lazy import LazyArray, Sliced, bands_last, permute
from ._pictures import colour_bands, glimpse, limits, score_limits, stored_values, stretch
from ._read import read_samples
from .formats import files_of, guess_band_axis, is_ours
from .output import check_outputs, image_files, replacing

__all__ = [
    "LazyArray", "Sliced", "bands_last", "check_outputs", "colour_bands", "describe", "files_of",
    "glimpse", "guess_band_axis", "image_files", "is_ours", "limits", "permute", "read_samples",
    "replacing", "score_limits", "stored_values", "stretch",
]  # fmt: skip
