"""What `io`, `plugin` and `cli` use of `core` beyond its public names. It may change."""

from ._types import (
    Array,
    Damage,
    Progress,
    Remark,
    check_choice,
    check_integer,
    check_number,
    collecting_notes,
    warn,
)
from .analysis import (
    DEFAULT_RATE,
    RULES,
    as_scores,
    class_table,
    measure_level,
    paired_classes,
    square_metres,
)
from .classification import (
    BETA,
    CLASSIFIERS,
    DEFAULT_METHOD,
    METHODS,
    UNSUPERVISED,
    Committee,
    Fence,
    Projection,
)
from .data import (
    BAND_SETS,
    Decoder,
    Pixels,
    Rows,
    Selection,
    Swath,
    are_pixels,
    as_cube,
    as_labels,
    as_wavenumbers,
    describe_bands,
    draw,
    runs,
    selected,
    with_nodata,
)
from .detection import (
    AUTO,
    CHOICES,
    DEFAULT_ANOMALY_DETECTOR,
    DEFAULT_DETECTOR,
    DEFAULT_WINDOW,
    MAX_WINDOW,
    PAPER_COMPARISON,
    as_detector,
    check_window,
    parse_option,
    with_typed,
)
from .engine import Job, LazyArray, block_height
from .finding import identify_each, least_confidence, object_spectra, outline_columns, sources_of
from .preparation import NOTHING_FOUND, REPAIRS, Preparation, check_repairs, with_scale
from .runs import (
    QUESTIONS,
    SAMPLE_ROLES,
    SENSITIVITIES,
    TRANSFORMS,
    Legend,
    Materials,
    Preview,
    Verdict,
    area_table,
    completed,
    leading_components,
    level_of,
    material_names,
    revised,
    run_all,
    run_classifier,
    run_previewed,
    run_transform,
    run_tuned,
    with_legend,
)
from .space import KERNELS

__all__ = [
    "AUTO", "BAND_SETS", "BETA", "CHOICES", "CLASSIFIERS", "DEFAULT_ANOMALY_DETECTOR",
    "DEFAULT_DETECTOR", "DEFAULT_METHOD", "DEFAULT_RATE", "DEFAULT_WINDOW", "KERNELS", "MAX_WINDOW",
    "METHODS", "NOTHING_FOUND", "PAPER_COMPARISON", "QUESTIONS", "REPAIRS", "RULES", "SAMPLE_ROLES",
    "SENSITIVITIES", "TRANSFORMS", "UNSUPERVISED", "Array", "Committee", "Damage", "Decoder",
    "Fence", "Job", "LazyArray", "Legend", "Materials", "Pixels", "Preparation", "Preview",
    "Progress", "Projection", "Remark", "Rows", "Selection", "Swath", "Verdict", "are_pixels",
    "area_table", "as_cube", "as_detector", "as_labels", "as_scores", "as_wavenumbers",
    "block_height", "check_choice", "check_integer", "check_number", "check_repairs",
    "check_window", "class_table", "collecting_notes", "completed", "describe_bands", "draw",
    "identify_each", "leading_components", "least_confidence", "level_of", "material_names",
    "measure_level", "object_spectra", "outline_columns", "paired_classes", "parse_option",
    "revised", "run_all", "run_classifier", "run_previewed", "run_transform", "run_tuned", "runs",
    "selected", "sources_of", "square_metres", "warn", "with_legend", "with_nodata", "with_scale",
    "with_typed",
]  # fmt: skip
