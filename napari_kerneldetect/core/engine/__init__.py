"""The loop over blocks of rows: threads, Dask, progress and cancelling."""

from ._blas import single_threaded_blas
from ._blocks import BATCH_PIXELS, Block, batches, block_height, map_blocks
from ._job import Cancelled, Job, stop_if_unwanted

__all__ = [
    "BATCH_PIXELS", "Block", "Cancelled", "Job", "batches", "block_height", "map_blocks",
    "single_threaded_blas", "stop_if_unwanted",
]  # fmt: skip
