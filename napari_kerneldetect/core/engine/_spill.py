"""Results that are too large for memory, which wait in temporary files."""

import math
import os
import tempfile
from typing import Any

import numpy as np

from .._types import Array

_MOST_IN_MEMORY = 192 << 20


def allocate(shape: tuple[int, ...], dtype: Any, alike: int = 1) -> Array:
    """Return zeros, which are on disk if `alike` such arrays would be too much for memory."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size * alike <= _MOST_IN_MEMORY or not size:
        return np.zeros(shape, dtype)
    with tempfile.TemporaryFile(prefix="kerneldetect-") as file:
        try:
            # A disk that fills under a memory map ends the process without a word.
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
        except OSError as error:
            raise OSError(
                f"{tempfile.gettempdir()} has no room for {size >> 20} MiB of results; free some, "
                "or set TMPDIR to another folder."
            ) from error
        return np.asarray(np.memmap(file, dtype, "w+", shape=shape))
