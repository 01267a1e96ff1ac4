"""What `plugin` and `cli` use of `io` beyond its public names. It may change."""

from ._archive import Archive, relative_path
from ._describe import describe
from ._gas import read_library
from ._lazy import Sliced, permute
from ._pictures import (
    band_limits,
    class_colours,
    colour_bands,
    material_colours,
    percentile_limits,
    rgb_of,
    sample_rows,
    score_limits,
    stored_values,
    stretch,
)
from ._placing import same_grid
from ._read import UNITS, read_reflectance
from ._samples import Marks, mask_files, read_marks, read_samples
from ._text import error_text, existing_path
from ._vectors import is_vector
from .batch import (
    ClassTask,
    CubeRequest,
    FindTask,
    Record,
    Results,
    Task,
    cubes_in,
    expand_wildcards,
    fingerprint,
    run_one_cube,
    run_tasks,
    stems_for,
)
from .formats import QUALITY_MASKS, files_of, guess_band_axis, is_ours
from .output import (
    ACCEPTED,
    COLUMNS,
    REJECTED,
    OutputSet,
    Summary,
    cell_text,
    chip,
    image_files,
    is_own,
    pixel_metres,
    report,
    round_length,
    write_bytes,
)

__all__ = [
    "ACCEPTED", "COLUMNS", "QUALITY_MASKS", "REJECTED", "UNITS", "Archive", "ClassTask",
    "CubeRequest", "FindTask", "Marks", "OutputSet", "Record", "Results", "Sliced", "Summary",
    "Task", "band_limits", "cell_text", "chip", "class_colours", "colour_bands", "cubes_in",
    "describe", "error_text", "existing_path", "expand_wildcards", "files_of", "fingerprint",
    "guess_band_axis", "image_files", "is_ours", "is_own", "is_vector", "mask_files",
    "material_colours", "percentile_limits", "permute", "pixel_metres", "read_library",
    "read_marks", "read_reflectance", "read_samples", "relative_path", "report", "rgb_of",
    "round_length", "run_one_cube", "run_tasks", "same_grid", "sample_rows", "score_limits",
    "stems_for", "stored_values", "stretch", "write_bytes",
]  # fmt: skip
