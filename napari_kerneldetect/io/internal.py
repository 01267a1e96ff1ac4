"""What `plugin` and `cli` use of `io` beyond its public names. It may change."""

from ._archive import Archive, relative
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
from ._read import UNITS, read_reflectance
from ._samples import Marks, mask_files, read_marks, read_samples
from ._text import error_text, existing
from ._vectors import is_vector
from .batch import (
    DONE,
    FAILED,
    ClassTask,
    FindTask,
    Order,
    Record,
    Results,
    Task,
    attempt,
    class_record,
    cubes_in,
    digest,
    digest_of_files,
    expanded,
    fingerprint,
    is_batch,
    is_portable,
    run_tasks,
    stamps,
    stems_for,
)
from .formats import QUALITY_MASKS, QualityMasks, files_of, guess_band_axis, is_ours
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
    "ACCEPTED", "COLUMNS", "DONE", "FAILED", "METHANE", "QUALITY_MASKS", "REJECTED", "UNITS",
    "Archive", "ClassTask", "FindTask", "Marks", "Order", "OutputSet", "QualityMasks", "Record",
    "Results", "Sliced", "Summary", "Task", "attempt", "band_limits", "bands_last", "cell_text",
    "chip", "class_colours", "class_record", "colour_bands", "cubes_in", "describe", "digest",
    "digest_of_files", "error_text", "existing", "expanded", "files_of", "fingerprint",
    "found_files", "glimpse", "guess_band_axis", "image_files", "is_batch", "is_ours", "is_own",
    "is_portable", "is_vector", "limits", "mask_files", "material_colours", "nearest_bands",
    "permute", "pixel_metres", "read_library", "read_marks", "read_reflectance", "read_samples",
    "relative", "report", "rgb_of", "round_length", "run_tasks", "same_grid", "scene_bounds",
    "score_limits", "stamps", "stems_for", "stored_values", "stretch", "write_bytes",
    "write_drafts",
]  # fmt: skip
