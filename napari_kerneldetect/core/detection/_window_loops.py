"""Compiled loops that factorise one matrix per window, without holding the GIL.

Matrices are row-major, and only their upper triangle is meaningful. LAPACK's Cholesky runs
at a third of the machine's rate at these sizes, and cannot stop halfway as sharing between
windows needs, so the factorisation is built here on BLAS's matrix product.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address

from ..engine import compiler
from ..types import Array

_PANEL = 8
# A pivot this far below its diagonal entry means that the samples are dependent.
_SINGULAR = 1e-11
# Sliding sums start afresh this often, so rounding errors do not pile up.
_RESTART = 128
_compiled = compiler("contract")


@cache
def blas_product(dtype: np.dtype) -> Any:
    """Return BLAS's gemm. Passed as an argument, it leaves the loops cacheable."""
    name = "sgemm" if dtype == np.float32 else "dgemm"
    address = get_cython_function_address("scipy.linalg.cython_blas", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_ssize_t] * 13)(address)


@_compiled
def _arguments(like: Array) -> tuple[Array, Array, Array]:
    """Return storage for the arguments that Fortran takes by address."""
    factors = np.ones(2, like.dtype)
    factors[0] = -1
    return np.array([ord("N"), ord("T")], np.uint8), np.zeros(5, np.int32), factors


@_compiled
def _subtract(
    gemm: Any, arguments: Any, a: Array, top: int, end: int, left: Array, right: Array, depth: int
) -> None:
    """Do ``a[rows, top:end] -= left[:depth, rows].T @ right[:depth, top:end]`` for one panel."""
    flags, sizes, factors = arguments
    sizes[0], sizes[1], sizes[2] = end - top, min(_PANEL, end - top), depth
    sizes[3], sizes[4] = left.shape[1], a.shape[1]
    flag, size = np.intp(flags.ctypes.data), np.intp(sizes.ctypes.data)
    factor, step = np.intp(factors.ctypes.data), a.itemsize
    gemm(
        flag, flag + 1, size, size + 4, size + 8, factor,
        np.intp(right.ctypes.data) + top * step, size + 12,
        np.intp(left.ctypes.data) + top * step, size + 12, factor + step,
        np.intp(a.ctypes.data) + top * (a.shape[1] + 1) * step, size + 16,
    )  # fmt: skip


@_compiled
def _eliminate(gemm: Any, arguments: Any, a: Array, count: int, end: int, ridge: float) -> None:
    """Replace the first `count` rows by their Cholesky factor and the rest by what is left."""
    for top in range(0, end, _PANEL):
        _subtract(gemm, arguments, a, top, end, a, a, min(top, count))
        for i in range(top, min(top + _PANEL, end)):
            # Unsigned indices spare the check for negative ones, so the loops vectorise.
            row, first, last = a[i], np.uintp(top), np.uintp(end)
            stop = min(i, count)
            for p in range(top, stop - 1, 2):
                u, v, s, t = a[p], a[p + 1], a[p, i], a[p + 1, i]
                for j in range(first, last):
                    row[j] = row[j] - s * u[j] - t * v[j]
            if stop > top and (stop - top) % 2:
                u, s = a[stop - 1], a[stop - 1, i]
                for j in range(first, last):
                    row[j] -= s * u[j]
            if i < count:
                row[i] += ridge
                scale = a.dtype.type(1 / np.sqrt(row[i]))
                for j in range(first, last):
                    row[j] *= scale
                # Cleared, so that what lies under the diagonal cannot grow without bound.
                for j in range(first, np.uintp(i)):
                    row[j] = 0


@_compiled
def _in_ring(row: int, col: int, top: Array, left: Array, inner: int, outer: int) -> bool:
    within = 0 <= row - top[1] < outer and 0 <= col - left[1] < outer
    return bool(within and not (0 <= row - top[0] < inner and 0 <= col - left[0] < inner))


@_compiled
def covariance_windows(
    gemm: Any,
    pixels: Array,
    down: Array,
    cols: Array,
    window: tuple[int, int],
    probes: Array,
    ridges: Array,
    out: Array,
) -> None:
    """Fill ``out[col]`` with ``v' C^-1 w`` among a row's pixels and the `probes`.

    Each spectrum in `pixels` starts with a 1, or is all 0 if it holds no data. Eliminating
    that coordinate first centres everything. `down` and ``cols[col]`` hold a position and
    the starts of its inner and outer squares. ``ridges[0]`` is always added, and ``ridges[1]``
    where C is singular.
    """
    inner, outer = window
    row, top, lefts = down[0], down[1:], cols[:, 1:]
    size = pixels.shape[2]
    end = size + 1 + len(probes)
    sums = np.zeros((size, size))
    work = np.zeros((end, end))
    changed, signed = np.empty((2, outer * (outer + 1), size))
    arguments = _arguments(sums)
    for col in range(len(cols)):
        fresh = col % _RESTART == 0
        if fresh:
            sums[:] = 0
        before, count = lefts[col if fresh else col - 1], 0
        for r in range(top[1], top[1] + outer):
            for c in range(before[1], lefts[col, 1] + outer):
                now = _in_ring(r, c, top, lefts[col], inner, outer)
                if now != (not fresh and _in_ring(r, c, top, before, inner, outer)):
                    sign = -1.0 if now else 1.0
                    for j in range(size):
                        changed[count, j] = pixels[r, c, j]
                        signed[count, j] = sign * pixels[r, c, j]
                    count += 1
        for panel in range(0, size, _PANEL):
            _subtract(gemm, arguments, sums, panel, size, signed, changed, count)
        samples = sums[0, 0]
        if samples < 2 or pixels[row, cols[col, 0], 0] == 0:
            out[col] = np.nan
            continue
        # A ring that no-data has thinned to barely full rank would give huge scores.
        thinned = samples < min(2 * size, 0.8 * (outer**2 - inner**2))
        enough = samples >= size and not thinned
        for attempt in range(0 if enough or ridges[0, -1] > 0 else 1, 2):
            for i in range(size):
                for j in range(np.uintp(i - i % _PANEL), np.uintp(size)):
                    work[i, j] = sums[i, j]
                work[i, i] += (samples - 1) * ridges[attempt, i]
                work[i, size] = pixels[row, cols[col, 0], i]
                for j in range(len(probes)):
                    work[i, size + 1 + j] = probes[j, i]
            work[size:] = 0
            _eliminate(gemm, arguments, work, size, end, 0.0)
            regular = True
            for i in range(size):
                regular &= work[i, i] ** 2 > _SINGULAR * (sums[i, i] + samples)
            if regular:
                break
        for i in range(end - size):
            for j in range(i, end - size):
                value = (samples - 1) * (-work[size + i, size + j] - 1 / samples)
                out[col, i, j] = out[col, j, i] = value


@_compiled
def gram_windows(
    gemm: Any, gram: Array, steps: Array, indices: Array, ridge: float, stack: Array, out: Array
) -> None:
    """Fill `out` with what is left of each pixel's probes once its samples are eliminated.

    Each row of `steps` is (depth, start, stop, shared, pixel): take ``indices[start:stop]``
    from the matrix one level up, and eliminate the first `shared` of them.
    """
    arguments = _arguments(gram)
    for step in range(len(steps)):
        depth, start, stop, shared, pixel = steps[step]
        chosen, size = indices[start:stop], stop - start
        source = gram if depth == 0 else stack[depth - 1]
        a = stack[depth]
        for i in range(size):
            for j in range(i - i % _PANEL, i):
                a[i, j] = 0
            p, row = chosen[i], a[i]
            for j in range(np.uintp(i), np.uintp(size)):
                row[j] = source[min(p, chosen[j]), max(p, chosen[j])]
        _eliminate(gemm, arguments, a, shared, size, ridge)
        if pixel >= 0:
            for i in range(size - shared):
                for j in range(i, size - shared):
                    out[pixel, i, j] = out[pixel, j, i] = a[shared + i, shared + j]
