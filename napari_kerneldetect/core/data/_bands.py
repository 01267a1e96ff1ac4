"""Choosing bands by number, wavelength or name."""

import re

import numpy as np

from .._types import Array

BAND_SETS = {
    "water": "1340-1460 nm, 1790-1960 nm",
    # What Kwon and Nasrabadi's selection (23-101, 109-136, 152-194) leaves out.
    "hydice": "1-22, 102-108, 137-151, 195-210",
}
_HYDICE_BANDS = 210
_NUMBER = r"(\d+(?:\.\d*)?|\.\d+)"
_RANGE = re.compile(rf"{_NUMBER}\s*(?:[-\u2013]\s*{_NUMBER})?\s*(nm|[u\u00b5\u03bc]m)?")


def select_bands(text: str, count: int, wavelengths: Array | None) -> Array:
    """Return a ``(count,)`` mask of the bands that `text` names; see `Cube.exclude`."""
    if not isinstance(text, str):
        raise ValueError(f"Give the bands as text, such as '1-4, 108', not as {text!r}.")
    chosen = np.zeros(count, bool)
    for item in filter(None, (part.strip() for part in re.split("[,;]", text.lower()))):
        if item == "hydice" and count != _HYDICE_BANDS:
            raise ValueError(
                f"The HYDICE selection needs all {_HYDICE_BANDS} bands, and this cube has "
                f"{count}; give band numbers instead."
            )
        if item in BAND_SETS:
            chosen |= select_bands(BAND_SETS[item], count, wavelengths)
        else:
            chosen |= _select_range(item, count, wavelengths)
    return chosen


def _select_range(item: str, count: int, wavelengths: Array | None) -> Array:
    match = _RANGE.fullmatch(item)
    if match is None:
        raise ValueError(
            f"Cannot read the bands {item!r}; write numbers (1-4, 108), wavelengths "
            "(1340-1450 nm), 'water' or 'hydice'."
        )
    low, high = sorted((float(match[1]), float(match[2] or match[1])))
    numbers = np.arange(1, count + 1)
    if match[3] is None:
        if low < 1 or high > count or low % 1 or high % 1:
            raise ValueError(
                f"The bands {item!r} are not among 1-{count}; add 'nm' if you mean wavelengths."
            )
        return (numbers >= low) & (numbers <= high)
    if wavelengths is None:
        raise ValueError(f"The cube has no wavelengths, so give {item!r} as band numbers.")
    unit = 1 if match[3] == "nm" else 1000
    if low == high:
        return np.asarray(numbers == np.abs(wavelengths - low * unit).argmin() + 1)
    return (wavelengths >= low * unit) & (wavelengths <= high * unit)


def runs(indices: Array) -> list[tuple[int, int]]:
    """Return the first and last value of each consecutive run in sorted `indices`."""
    parts = np.split(indices, np.flatnonzero(np.diff(indices) != 1) + 1)
    return [(int(part[0]), int(part[-1])) for part in parts if part.size]


def describe_bands(mask: Array) -> str:
    """Write a band mask as `select_bands` reads it.

    >>> describe_bands(np.array([True, True, False, True]))
    '1-2, 4'
    """
    return ", ".join(str(a) if a == b else f"{a}-{b}" for a, b in runs(np.flatnonzero(mask) + 1))
