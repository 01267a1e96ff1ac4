"""What `plugin` and `cli` use of `io` beyond its public names. It may change."""

from ._describe import describe
from ._gas import METHANE, read_library
from ._lazy import Sliced, bands_last, permute
from ._pictures import (
    band_limits,
    class_colours,
    colour_bands,
    glimpse,
    limits,
    material_colours,
    nearest_bands,
    rgb_of,
    score_limits,
    stored_values,
    stretch,
)
from ._placing import same_grid
from ._provenance import check_version
from ._read import UNITS, read_reflectance
from ._recipe import spectra_from_json, spectra_json
from ._samples import Marks, mask_files, read_marks, read_samples
from ._text import blaming, existing
from ._vectors import is_vector
from .formats import files_of, guess_band_axis, is_ours
from .output import (
    ACCEPTED,
    COLUMNS,
    REJECTED,
    OutputSet,
    Summary,
    cell_text,
    chip,
    found_files,
    image_files,
    is_own,
    pixel_metres,
    report,
    round_length,
    scene_bounds,
    write_bytes,
    write_drafts,
)

__all__ = [
    "ACCEPTED", "COLUMNS", "METHANE", "REJECTED", "UNITS", "Marks", "OutputSet", "Sliced",
    "Summary", "band_limits", "bands_last", "blaming", "cell_text", "check_version", "chip",
    "class_colours", "colour_bands", "describe", "existing", "files_of", "found_files", "glimpse",
    "guess_band_axis", "image_files", "is_ours", "is_own", "is_vector", "limits", "mask_files",
    "material_colours", "nearest_bands", "permute", "pixel_metres", "read_library", "read_marks",
    "read_reflectance", "read_samples", "report", "rgb_of", "round_length", "same_grid",
    "scene_bounds", "score_limits", "spectra_from_json", "spectra_json", "stored_values", "stretch",
    "write_bytes", "write_drafts",
]  # fmt: skip
