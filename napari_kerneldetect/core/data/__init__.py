"""Cubes, spectra, bands and masks; `Pixels`, the one reader of usable spectra; moments."""

from ._bands import BAND_SETS, band_widths, describe_bands, runs
from ._cube import Cube, Georeference, as_cube
from ._decoder import Decoder
from ._masks import as_labels, as_mask
from ._matching import extract_spectra, match_spectra
from ._moments import Moments, principal_axes, require_variation, scene_moments
from ._pixels import SAMPLES, Pixels, Rows, complete, draw, usable_bands
from ._selections import Selection, as_spectra, is_mask, selected
from ._spectra import Spectra

__all__ = [
    "BAND_SETS", "SAMPLES", "Cube", "Decoder", "Georeference", "Moments", "Pixels", "Rows",
    "Selection", "Spectra", "as_cube", "as_labels", "as_mask", "as_spectra", "band_widths",
    "complete", "describe_bands", "draw", "extract_spectra", "is_mask", "match_spectra",
    "principal_axes", "require_variation", "runs", "scene_moments", "selected", "usable_bands",
]  # fmt: skip
