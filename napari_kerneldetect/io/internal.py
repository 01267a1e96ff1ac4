"""What `plugin` and `cli` use of `io` beyond its public names. It may change."""

from ._describe import describe
from ._lazy import Sliced, bands_last, permute
from ._pictures import (
    colour_bands,
    glimpse,
    limits,
    material_colours,
    rgb_of,
    score_limits,
    stored_values,
    stretch,
)
from ._read import UNITS, read_reflectance, read_samples
from .formats import files_of, guess_band_axis, is_ours
from .output import OutputSet, found_files, image_files, is_own, write_bytes, write_drafts

__all__ = [
    "UNITS", "OutputSet", "Sliced", "bands_last", "colour_bands", "describe", "files_of",
    "found_files", "glimpse", "guess_band_axis", "image_files", "is_ours", "is_own", "limits",
    "material_colours", "permute", "read_reflectance", "read_samples", "rgb_of", "score_limits",
    "stored_values", "stretch", "write_bytes", "write_drafts",
]  # fmt: skip
