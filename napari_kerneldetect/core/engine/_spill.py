"""Arrays that are too large for memory, and are stored in temporary files."""

import math
import os
import tempfile
from typing import Any

import numpy as np

from ..types import Array

# A run makes dozens of such arrays, and must fit in 1 GiB. The C library may keep the memory of
# freed ones of up to 32 MiB.
_MAX_MEMORY_BYTES = 16 << 20


def allocate(shape: tuple[int, ...], dtype: Any, alike: int = 1) -> Array:
    """Return zeros, stored on disk if `alike` arrays of this size would take too much memory."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size * alike <= _MAX_MEMORY_BYTES or not size:
        return np.zeros(shape, dtype)
    with tempfile.TemporaryFile(prefix="kerneldetect-") as file:
        try:
            # Reserve the space: if the disk fills under a memory map, the process dies silently.
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
        except OSError as error:
            raise OSError(
                f"{tempfile.gettempdir()} has no room for {size >> 20} MiB of results; free some, "
                "or set TMPDIR to another folder."
            ) from error
        return np.asarray(np.memmap(file, dtype, "w+", shape=shape))
