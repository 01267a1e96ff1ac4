"""Unmixing by Poisson likelihood: Newton's method with an active set, compiled by numba."""

import numpy as np

from ..engine import compiler
from ..types import Array

# Iteration stops after this many steps, or once the likelihood gains less than this.
_MAX_ITERATIONS, _CONVERGED = 100, 1e-9
# No step may lower the expected count of a band with photons by more than this share.
_MAX_DECREASE = 0.9
_compiled = compiler()


@_compiled
def _newton_step(curvature: Array, slope: Array, free: Array, lower: Array, step: Array) -> None:
    """Solve for the `free` abundances by Cholesky's method. The others' step is 0."""
    count = len(slope)
    for i in range(count):
        for j in range(i + 1):
            total = curvature[i, j] * (free[i] and free[j])
            # With fewer lit bands than dyes the curvature is singular, hence the ridge.
            total += (i == j) * (1e-9 * curvature[i, i] + 1e-12 + (not free[i]))
            for k in range(j):
                total -= lower[i, k] * lower[j, k]
            lower[i, j] = np.sqrt(max(total, 1e-300)) if i == j else total / lower[j, j]
        total = slope[i] * free[i]
        for k in range(i):
            total -= lower[i, k] * step[k]
        step[i] = total / lower[i, i]
    for i in range(count - 1, -1, -1):
        for k in range(i + 1, count):
            step[i] -= lower[k, i] * step[k]
        step[i] /= lower[i, i]


@_compiled
def photons_of(shapes: Array, spectra: Array) -> Array:
    """Return the maximum-likelihood ``(n, k)`` photon counts of each dye.

    The columns of the ``(bands, k)`` `shapes` are positive and sum to 1.
    """
    bands, count = shapes.shape
    result = np.zeros((len(spectra), count))
    lit = np.empty(bands, np.int64)
    expected = np.empty(bands)
    slope = np.empty(count)
    step = np.empty(count)
    free = np.empty(count, np.bool_)
    curvature, lower = np.empty((count, count)), np.empty((count, count))
    for pixel in range(len(spectra)):
        observed, photons, size, total = spectra[pixel], result[pixel], 0, 0.0
        for band in range(bands):
            if observed[band] > 0:
                lit[size], size, total = band, size + 1, total + observed[band]
        photons[:] = total / count
        for iteration in range(_MAX_ITERATIONS * (size > 0)):
            slope[:], curvature[:] = -1.0, 0.0
            for slot in range(size):
                band, expected[slot] = lit[slot], 0.0
                for i in range(count):
                    expected[slot] += shapes[band, i] * photons[i]
                inverse = 1 / expected[slot]
                for i in range(count):
                    term = observed[band] * inverse * shapes[band, i]
                    slope[i] += term
                    for j in range(i + 1):
                        curvature[i, j] += term * inverse * shapes[band, j]
            if not iteration:
                # One multiplicative update is a far better start than equal shares.
                for i in range(count):
                    photons[i] *= slope[i] + 1
                continue
            for i in range(count):
                free[i] = photons[i] > 0 or slope[i] > 0
            blocked = True
            while blocked:
                _newton_step(curvature, slope, free, lower, step)
                blocked = False
                for i in range(count):
                    if free[i] and photons[i] == 0 and step[i] < 0:
                        free[i], blocked = False, True
            length, gain, last = 1.0, 0.0, -1
            for slot in range(size):
                change = 0.0
                for i in range(count):
                    change += shapes[lit[slot], i] * step[i]
                if length * change < -_MAX_DECREASE * expected[slot]:
                    length = -_MAX_DECREASE * expected[slot] / change
            for i in range(count):
                gain += slope[i] * step[i]
                if photons[i] + length * step[i] < 0:
                    length, last = -photons[i] / step[i], i
            for i in range(count):
                photons[i] = 0.0 if i == last else max(photons[i] + length * step[i], 0.0)
            if gain < _CONVERGED:
                break
    return result
