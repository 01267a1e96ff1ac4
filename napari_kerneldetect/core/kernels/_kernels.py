"""Kernels: callables ``k(X, Y)`` with a cheap ``diag(X)``."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..engine import times_small
from ..errors import check_integer, check_number
from ..types import Array

# Rounding can make a squared distance negative. Up to this share of a kernel's squared width, that
# does no harm and is not corrected.
_HARMLESS_ROUNDING = 1e-3


def squared_norms(x: Array) -> Array:
    """Return the squared length of each row."""
    return np.asarray(np.einsum("...i,...i->...", x, x))


def _rows(x: ArrayLike) -> Array:
    array = np.atleast_2d(x)
    return array if array.dtype in (np.float32, np.float64) else array.astype(float)


class Kernel(ABC):
    """A positive definite kernel: a measure of how alike two spectra are.

    Subclasses define `__call__` and `diag`.

    See Also
    --------
    Gaussian, InverseMultiquadric, Polynomial, Linear : The built-in kernels.
    """

    #: Whether the value depends only on the difference between the two spectra.
    stationary: ClassVar[bool] = False

    @abstractmethod
    def __call__(self, x: ArrayLike, y: ArrayLike) -> Array:
        """Return the ``(n, m)`` values between ``(n, bands)`` and ``(m, bands)`` spectra."""

    @abstractmethod
    def diag(self, x: ArrayLike) -> Array:
        """Return the value of each spectrum with itself.

        Parameters
        ----------
        x : array, shape (n, bands)
            The spectra.

        Returns
        -------
        array, shape (n,)
            The diagonal of ``kernel(x, x)``.
        """

    def _against(self, y: Array) -> Callable[[Array], Array]:
        """Fix the second argument, doing once whatever depends on it alone."""
        return partial(self.__call__, y=y)


def _distance_factor(y: Array, factor: float) -> Array:
    # With x widened to (x, |x|^2, 1), one product gives every scaled squared distance.
    widened = np.vstack([-2 * y.T, np.ones(len(y), y.dtype), squared_norms(y)])
    return np.ascontiguousarray(widened * factor)


def _distances(x: Array, factor: Array) -> Array:
    widened = np.empty((len(x), x.shape[1] + 2), x.dtype)
    widened[:, :-2], widened[:, -2], widened[:, -1] = x, squared_norms(x), 1
    return times_small(widened, factor)


def squared_distances(x: Array, y: Array) -> Array:
    """Return the ``(n, m)`` squared distances between rows."""
    distances = _distances(x, _distance_factor(y, 1.0))
    # Rounding leaves the distance between equal rows a little below 0.
    return np.asarray(np.maximum(distances, 0, out=distances))


def median_squared_distance(x: Array) -> float:
    """Return the median squared distance between distinct rows, or 0 if all are alike."""
    x = x - x.mean(axis=0)
    distances = squared_distances(x, x)[np.triu_indices(len(x), 1)]
    distinct = distances[distances > 1e-12 * distances.max(initial=0)]
    return float(np.median(distinct)) if distinct.size else 0.0


@dataclass(frozen=True)
class _Radial(Kernel):
    c: float = 1.0
    stationary: ClassVar[bool] = True

    def __post_init__(self) -> None:
        vars(self)["c"] = check_number("The kernel's width, c,", self.c, 0, above=True)

    @abstractmethod
    def _profile(self, exponent: Array) -> Array:
        """Turn ``-|x - y|^2 / c`` into kernel values, in place."""

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Array:
        return self._against(_rows(y))(_rows(x))

    def diag(self, x: ArrayLike) -> Array:
        rows = _rows(x)
        return self._profile(np.zeros(len(rows), rows.dtype))

    def _against(self, y: Array) -> Callable[[Array], Array]:
        return partial(self._apply, _distance_factor(y, -1 / self.c))

    def _apply(self, factor: Array, x: Array) -> Array:
        return self._profile(_distances(x, factor))


@dataclass(frozen=True)
class Gaussian(_Radial):
    """The Gaussian kernel, ``exp(-|x - y|^2 / c)``.

    Parameters
    ----------
    c : float
        The squared width. A larger one acts more like the linear detector.

    Raises
    ------
    ValueError
        If `c` is not above 0.

    Examples
    --------
    >>> Gaussian(c=2)([[0, 0]], [[0, 0], [1, 1]]).round(3).tolist()
    [[1.0, 0.368]]
    """

    def _profile(self, exponent: Array) -> Array:
        return np.asarray(np.exp(exponent, out=exponent))


@dataclass(frozen=True)
class InverseMultiquadric(_Radial):
    """The inverse multiquadric kernel, ``1 / sqrt(|x - y|^2 + c)``.

    Parameters
    ----------
    c : float
        The squared width. The kernel falls off far more slowly than a Gaussian.

    Raises
    ------
    ValueError
        If `c` is not above 0.

    Examples
    --------
    >>> InverseMultiquadric(c=7)([[0, 0]], [[3, 0]]).round(3).tolist()
    [[0.25]]
    """

    def _profile(self, exponent: Array) -> Array:
        return self._from_sums(np.subtract(1, exponent, out=exponent))

    def _against(self, y: Array) -> Callable[[Array], Array]:
        # The product adds the 1 as well, which saves a pass over the values.
        factor = _distance_factor(y, 1 / self.c)
        factor[-1] += 1
        # Only a spectrum near a distant landmark can have a squared distance rounded well below 0.
        rounding = len(factor) * np.finfo(factor.dtype).eps * factor[-1].max(initial=0)
        return partial(self._values_against, factor, bool(rounding < _HARMLESS_ROUNDING))

    def _values_against(self, factor: Array, skip_check: bool, x: Array) -> Array:
        return self._from_sums(_distances(x, factor), skip_check)

    def _from_sums(self, sums: Array, skip_check: bool = False) -> Array:
        if not skip_check and sums.min(initial=1) < 1 - _HARMLESS_ROUNDING:
            np.maximum(sums, 1, out=sums)
        return np.asarray(np.divide(self.c**-0.5, np.sqrt(sums, out=sums), out=sums))


@dataclass(frozen=True)
class Polynomial(Kernel):
    """The polynomial kernel, ``(x . y + theta) ** degree``.

    Parameters
    ----------
    degree : int
        From 1 to 10.
    theta : float
        At least 0.

    Raises
    ------
    ValueError
        If either is out of range.

    Examples
    --------
    >>> Polynomial(2, 1)([[1, 2]], [[3, 4]]).tolist()
    [[144.0]]
    """

    degree: int = 2
    theta: float = 1.0

    def __post_init__(self) -> None:
        vars(self)["degree"] = check_integer("The kernel's degree", self.degree, 1, 10)
        vars(self)["theta"] = check_number("The kernel's theta", self.theta, 0)

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Array:
        """Return the ``(n, m)`` kernel values."""
        return np.asarray((_rows(x) @ _rows(y).T + self.theta) ** self.degree)

    def diag(self, x: ArrayLike) -> Array:
        return np.asarray((squared_norms(_rows(x)) + self.theta) ** self.degree)


@dataclass(frozen=True)
class Linear(Kernel):
    """The linear kernel, ``x . y``, with which a kernel detector equals its linear version."""

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Array:
        """Return the ``(n, m)`` kernel values."""
        return np.asarray(_rows(x) @ _rows(y).T)

    def diag(self, x: ArrayLike) -> Array:
        return squared_norms(_rows(x))


KERNELS: dict[str, type[Kernel]] = {
    "gaussian": Gaussian,
    "inverse-multiquadric": InverseMultiquadric,
    "polynomial": Polynomial,
    "linear": Linear,
}


def against(kernel: Kernel, landmarks: Array) -> Callable[[Array], Array]:
    """Return ``kernel(x, landmarks)`` as a function of x, with the landmarks' part precomputed."""
    return kernel._against(landmarks)
