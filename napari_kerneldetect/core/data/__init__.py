"""Cubes, spectra, bands and masks; `Pixels`, the one reader of usable spectra; moments."""

from ._bands import BAND_SETS, describe_bands, runs
from ._cube import Cube, Georeference, as_cube
from ._masks import as_labels, as_mask
from ._moments import Moments, principal_axes, scene_moments
from ._pixels import SAMPLES, PixelReader, calibrate, complete, draw, gather, sample, usable_bands
from ._selections import Selection, as_spectra, is_mask, selected
from ._spectra import Spectra, extract_spectra, match_spectra

__all__ = [
    "BAND_SETS", "SAMPLES", "Cube", "Georeference", "Moments", "PixelReader", "Selection",
    "Spectra", "as_cube", "as_labels", "as_mask", "as_spectra", "calibrate", "complete",
    "describe_bands", "draw", "extract_spectra", "gather", "is_mask", "match_spectra",
    "principal_axes", "runs", "sample", "scene_moments", "selected", "usable_bands",
]  # fmt: skip
