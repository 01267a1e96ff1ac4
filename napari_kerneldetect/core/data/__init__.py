"""Cubes, spectra, bands and masks; `Pixels`, the one reader of usable spectra; moments."""

from ._absorption import absorption_slopes, is_gas, signs_of_gas
from ._bands import (
    BAND_SETS,
    band_key,
    band_widths,
    colour_bands,
    consecutive_runs,
    describe_bands,
    nearest_band,
    paired_by_name,
    shown_bands,
)
from ._calibration import Calibration, Illumination, check_calibration, radiance_unit_in_watts
from ._counts import are_counts
from ._cube import (
    MAX_BANDS,
    QUANTITIES,
    Cube,
    Georeference,
    ScreeningRecord,
    as_cube,
    calibration_of,
    exposure_of,
    illumination_of,
    is_data_array,
    is_transformed,
    library_treatment,
    on_grid_of,
    per_band,
    repairs_made,
    screening_of,
    steps_of,
    with_nodata,
    with_quantity,
)
from ._decoder import Decoder
from ._degrees import METRES_PER_DEGREE, is_geographic, longitude_shift
from ._digest import content_digest
from ._gathering import band_matrix, collect_samples, is_sample_list, on_bands_of
from ._labelled import as_samples, is_pandas
from ._masks import as_labels, as_mask
from ._matching import (
    as_wavenumbers,
    extract_spectra,
    match_spectra,
    match_to_cube,
    on_bands,
    spectra_of,
)
from ._moments import Moments, principal_axes, require_variation, scene_moments
from ._named import are_named_masks, as_library, class_map_of, class_means, class_names
from ._nodata import ValueSummary, find_nodata, is_marked, nodata_suspects
from ._pixels import SAMPLES, Pixels, Rows, sample_indices
from ._recipe_match import match_to_recipe, scene_sample, scene_samples
from ._references import Clusters, EarlierDate, Normal, Tail
from ._selections import Selection, as_spectra, is_mask, marked_by, selection_spectra
from ._spectra import (
    Gas,
    Spectra,
    are_pixels,
    gas_of,
    has_guessed_unit,
    library_number,
    normal_of,
    spectra_steps,
)
from ._steps import SCREEN, Step, Steps, as_steps, steps_text
from ._subset import blank_outside
from ._swath import MapGrid, Swath, map_grid
from ._units import Brightness, full_scale, unit_factor
from ._usable import (
    complete_spectra,
    empty_bands,
    partly_covered_notes,
    usable_bands,
    without_empty,
)
from ._wavelengths import (
    informative_band_names,
    looks_optical,
    nanometres_per,
    to_nanometres,
    unit_in,
    wavelengths_from_names,
)
from ._xarray import (
    BAND_DIMENSION,
    MAP_DIMENSIONS,
    band_arguments,
    band_dimension,
    georeference_of_axes,
)

__all__ = [
    "BAND_DIMENSION", "BAND_SETS", "MAP_DIMENSIONS", "MAX_BANDS", "METRES_PER_DEGREE", "QUANTITIES",
    "SAMPLES", "SCREEN", "Brightness", "Calibration", "Clusters", "Cube", "Decoder", "EarlierDate",
    "Gas", "Georeference", "Illumination", "MapGrid", "Moments", "Normal", "Pixels", "Rows",
    "ScreeningRecord", "Selection", "Spectra", "Step", "Steps", "Swath", "Tail", "ValueSummary",
    "absorption_slopes", "are_counts", "are_named_masks", "are_pixels", "as_cube", "as_labels",
    "as_library", "as_mask", "as_samples", "as_spectra", "as_steps", "as_wavenumbers",
    "band_arguments", "band_dimension", "band_key", "band_matrix", "band_widths", "blank_outside",
    "calibration_of", "check_calibration", "class_map_of", "class_means", "class_names",
    "collect_samples", "colour_bands", "complete_spectra", "consecutive_runs", "content_digest",
    "describe_bands", "empty_bands", "exposure_of", "extract_spectra", "find_nodata", "full_scale",
    "gas_of", "georeference_of_axes", "has_guessed_unit", "illumination_of",
    "informative_band_names", "is_data_array", "is_gas", "is_geographic", "is_marked", "is_mask",
    "is_pandas", "is_sample_list", "is_transformed", "library_number", "library_treatment",
    "longitude_shift", "looks_optical", "map_grid", "marked_by", "match_spectra", "match_to_cube",
    "match_to_recipe", "nanometres_per", "nearest_band", "nodata_suspects", "normal_of", "on_bands",
    "on_bands_of", "on_grid_of", "paired_by_name", "partly_covered_notes", "per_band",
    "principal_axes", "radiance_unit_in_watts", "repairs_made", "require_variation",
    "sample_indices", "scene_moments", "scene_sample", "scene_samples", "screening_of",
    "selection_spectra", "shown_bands", "signs_of_gas", "spectra_of", "spectra_steps", "steps_of",
    "steps_text", "to_nanometres", "unit_factor", "unit_in", "usable_bands",
    "wavelengths_from_names", "with_nodata", "with_quantity", "without_empty",
]  # fmt: skip
