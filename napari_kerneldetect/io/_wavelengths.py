"""Wavelengths in whatever unit a file uses, or none, turned into nanometres."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.internal import Array

_NANOMETRES_PER = {
    r"nm|nanomet(?:er|re)s?": 1.0,
    r"[u\u00b5\u03bc]m|micromet(?:er|re)s?|microns?": 1e3,
    r"mm|millimet(?:er|re)s?": 1e6,
    r"cm|centimet(?:er|re)s?": 1e7,
    r"m|met(?:er|re)s?": 1e9,
    r"[a\u00e5]ngstr[o\u00f6]ms?|\u00e5": 0.1,
}
# These fall as wavelength rises: nanometres = constant / value.
_RECIPROCAL = {r"wavenumbers?|cm\^?-1|1/cm": 1e7, "ghz": 299_792_458.0, "mhz": 299_792_458e3}
_UNITS = "|".join([*_RECIPROCAL, *_NANOMETRES_PER])
_UNIT_IN_TEXT = re.compile(rf"(?<![a-z/^])({_UNITS})(?![a-z0-9^/])", re.IGNORECASE)
_NAMED = re.compile(rf"(\d+(?:\.\d+)?)[ _]?({_UNITS})(?![a-z])", re.IGNORECASE)
_PLAUSIBLE = (100, 1e6)


def unit_in(text: str) -> str | None:
    """Return the unit that a caption such as ``"Wavelength (um)"`` names."""
    found = _UNIT_IN_TEXT.search(text)
    return found[1] if found else None


def to_nanometres(
    centres: Any, widths: Any, unit: str | None, notes: list[str], *, sure: bool = False
) -> tuple[Array | None, Array | None]:
    """Return band centres and widths in nanometres, adding any assumption to `notes`."""
    if centres is None:
        return None, None
    centres = np.array(centres, float).ravel()
    widths = None if widths is None else np.array(widths, float).ravel()
    unit = (unit or "").strip().lower()
    if unit == "index" or not (
        np.isfinite(centres).all() and (centres >= 0).all() and centres.any()
    ):
        return None, None
    if widths is not None and not (widths.shape == centres.shape and np.isfinite(widths).all()):
        widths = None
    for pattern, constant in _RECIPROCAL.items():
        if re.fullmatch(pattern, unit):
            if not centres.all():
                return None, None
            return constant / centres, None if widths is None else constant * widths / centres**2
    factor = next((f for units, f in _NANOMETRES_PER.items() if re.fullmatch(units, unit)), None)
    middle = float(np.median(centres[centres > 0]))
    if factor is None or not (sure or _PLAUSIBLE[0] <= middle * factor <= _PLAUSIBLE[1]):
        if (np.diff(centres) == 1).all() and centres[0] <= 1:
            return None, None
        name, inferred = ("nanometres", 1.0) if middle >= 100 else ("micrometres", 1e3)
        name, inferred = ("metres", 1e9) if middle < 1e-3 else (name, inferred)
        # A stated unit is overruled only in favour of one that gives optical wavelengths.
        if factor is None or 300 <= middle * inferred <= 15_000:
            if factor is not None or inferred != 1:
                stated = (
                    "not stated" if factor is None else f"given as {unit!r}, which does not fit"
                )
                notes.append(
                    f"The wavelength unit is {stated}; {name} were assumed from the range."
                )
            factor = inferred
    if widths is not None:
        # Some files give centres in micrometres and widths in nanometres.
        widths = widths * (factor if np.median(widths) < middle else 1)
    return np.round(centres * factor, 9), widths


def from_names(names: Sequence[str], notes: list[str]) -> Array | None:
    """Return nanometres from band names such as ``"376.44 Nanometers"``, if all have them."""
    found = [match for name in names if (match := _NAMED.search(name))]
    if len(found) != len(names) or len({match[1] for match in found}) < 2:
        return None
    if found[0][2].lower() in ("m", "cm", "mm"):
        # In a band's name, that is its ground resolution.
        return None
    return to_nanometres([match[1] for match in found], None, found[0][2], notes)[0]
