"""Matrix products that are quicker than NumPy's, for the shapes that scoring needs."""

import ctypes
from functools import cache
from typing import Any

import numpy as np

from ..errors import InputError
from ..types import Array

# Up to this many multiplications, OpenBLAS does not first copy the factors into its own layout.
_UNPACKED_PRODUCTS = 10**6
# In smaller groups of rows, the calls would cost more than the copies do.
_GROUP_ROWS = 64


def times_small(values: Array, matrix: Array) -> Array:
    """Return ``values @ matrix`` for ``(n, d)`` values, up to twice as fast for a small matrix."""
    if _GROUP_ROWS * matrix.size > _UNPACKED_PRODUCTS:
        return np.asarray(values @ matrix)
    count, rest = divmod(len(values), _GROUP_ROWS)
    result = np.empty((len(values), matrix.shape[1]), np.result_type(values, matrix))
    whole, last = slice(len(values) - rest), slice(len(values) - rest, None)
    stacked = values[whole].reshape(count, _GROUP_ROWS, len(matrix))
    np.matmul(stacked, matrix, out=result[whole].reshape(count, _GROUP_ROWS, matrix.shape[1]))
    result[last] = values[last] @ matrix
    return result


@cache
def _trmm(letter: str) -> Any:
    # NumPy has no triangular product and SciPy's wrapper holds the GIL, so BLAS is called directly.
    from scipy.linalg import cython_blas

    capsule, api = cython_blas.__pyx_capi__[f"{letter}trmm"], ctypes.pythonapi
    name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    address = pointer(("PyCapsule_GetPointer", api))(capsule, name(capsule))
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 11)(address)


def times_lower(values: Array, lower: Array) -> Array:
    """Return ``values @ lower`` in half the time, overwriting ``(n, d)`` `values` of its type."""
    values = np.require(values, lower.dtype, ["C", "A", "W", "E"])
    lower = np.require(lower, None, ["C", "A"])
    if lower.shape != (values.shape[1],) * 2 or lower.dtype not in (np.float32, np.float64):
        raise InputError(f"{values.shape} values cannot be multiplied by {lower.shape}.")
    if values.size:
        rows, width = (ctypes.byref(ctypes.c_int(size)) for size in values.shape)
        one = np.ones(1, lower.dtype)
        # Fortran sees both transposed, and so an upper triangle on the left.
        _trmm("s" if lower.itemsize == 4 else "d")(
            b"L", b"U", b"N", b"N", width, rows, one.ctypes.data,
            lower.ctypes.data, width, values.ctypes.data, width,
        )  # fmt: skip
    return values
