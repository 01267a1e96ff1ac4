"""Cubes, spectra, bands and masks; `Pixels`, the one reader of usable spectra; moments."""

from ._absorption import is_gas, signs_of_gas, slopes
from ._bands import BAND_SETS, band_widths, describe_bands, paired_by_name, runs
from ._counts import are_counts
from ._cube import (
    QUANTITIES,
    Cube,
    Georeference,
    Screened,
    as_cube,
    per_band,
    with_nodata,
    with_quantity,
)
from ._decoder import Decoder
from ._gathering import gathered, is_gathering, on_bands_of
from ._masks import as_labels, as_mask
from ._matching import as_wavenumbers, extract_spectra, match_spectra, matched, on_bands, spectra_of
from ._moments import Moments, principal_axes, require_variation, scene_moments
from ._nodata import Look, inspected, is_marked, suspects
from ._pixels import SAMPLES, Pixels, Rows, complete, draw, empty_bands, usable_bands, without_empty
from ._selections import Selection, as_spectra, is_mask, marked_by, selected
from ._spectra import Gas, Spectra, are_pixels
from ._steps import SCREEN, Step, Steps, as_steps, steps_text
from ._suiting import scene_sample, suited
from ._swath import Swath
from ._units import Brightness, full_scale, unit_factor

__all__ = [
    "BAND_SETS", "QUANTITIES", "SAMPLES", "SCREEN", "Brightness", "Cube", "Decoder", "Gas",
    "Georeference", "Look", "Moments", "Pixels", "Rows", "Screened", "Selection", "Spectra", "Step",
    "Steps", "Swath", "are_counts", "are_pixels", "as_cube", "as_labels", "as_mask", "as_spectra",
    "as_steps", "as_wavenumbers", "band_widths", "complete", "describe_bands", "draw",
    "empty_bands", "extract_spectra", "full_scale", "gathered", "inspected", "is_gas",
    "is_gathering", "is_marked", "is_mask", "marked_by", "match_spectra", "matched", "on_bands",
    "on_bands_of", "paired_by_name", "per_band", "principal_axes", "require_variation", "runs",
    "scene_moments", "scene_sample", "selected", "signs_of_gas", "slopes", "spectra_of",
    "steps_text", "suited", "suspects", "unit_factor", "usable_bands", "with_nodata",
    "with_quantity", "without_empty",
]  # fmt: skip
