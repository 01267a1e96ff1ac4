"""The loop over blocks of rows: threads, Dask, progress and cancelling."""

from ._blas import single_threaded_blas
from ._blocks import (
    BATCH_PIXELS,
    LARGE_BATCH,
    Block,
    batches,
    block_height,
    column_pieces,
    current_cluster,
    load_array,
    map_blocks,
)
from ._compiling import compiler
from ._job import Cancelled, Job, raise_if_cancelled
from ._lazy import Box, LazyArray, index_for_each_axis, lazy_crop, lazy_map, lazy_select, to_dask
from ._products import times_lower, times_small
from ._spill import allocate
from ._strips import column_strips, map_strips, row_strips

__all__ = [
    "BATCH_PIXELS", "LARGE_BATCH", "Block", "Box", "Cancelled", "Job", "LazyArray", "allocate",
    "batches", "block_height", "column_pieces", "column_strips", "compiler", "current_cluster",
    "index_for_each_axis", "lazy_crop", "lazy_map", "lazy_select", "load_array", "map_blocks",
    "map_strips", "raise_if_cancelled", "row_strips", "single_threaded_blas", "times_lower",
    "times_small", "to_dask",
]  # fmt: skip
