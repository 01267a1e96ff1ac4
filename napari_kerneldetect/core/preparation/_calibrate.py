"""From raw counts or radiance to reflectance."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array, check_number
from ..data import (
    Cube,
    Decoder,
    Pixels,
    Rows,
    Spectra,
    as_cube,
    as_mask,
    band_widths,
    describe_bands,
    extract_spectra,
    full_scale,
    inspected,
    marked_by,
    on_bands,
    per_band,
)
from ..engine import Box, Job, derived

# White and dark nearly agree within this many times the noise, this share of the band's usual
# difference, or this share of the brightest bands'.
_NOISES, _OF_BAND, _OF_ALL = 3.0, 0.05, 0.003

Reflectance: TypeAlias = ArrayLike | Spectra


def calibrate(
    raw: Cube | ArrayLike,
    *,
    white: Cube | ArrayLike | None = None,
    dark: Cube | ArrayLike | None = None,
    reflectance: Reflectance = 1.0,
    panels: Sequence[tuple[ArrayLike, Reflectance]] = (),
) -> Cube:
    """Turn raw counts or radiance into reflectance, lazily.

    With references, the result is ``reflectance * (raw - dark) / (white - dark)``, for each
    detector element. With `panels`, it is the straight line through them in each band, which is
    known as the empirical line.

    Parameters
    ----------
    raw : Cube or array, shape (rows, cols, bands)
        The image.
    white, dark : Cube, array or float, optional
        A reference of any number of lines, which are averaged: ``(lines, cols, bands)`` or
        ``(cols, bands)``. Or one ``(bands,)`` spectrum or one number, in the units of
        ``raw.data``: ``white=10000`` states a cube's scale. Or a ``(rows, cols)`` boolean mask
        of a panel in the scene, for a flat field. By default dark is 0.
    reflectance : float, array of shape (bands,) or Spectra
        That of the white reference, from 0 to 1.
    panels : sequence of (mask, reflectance)
        Regions of the scene, each with its known reflectance. One alone needs no offset.

    Returns
    -------
    Cube
        Elements where white and dark nearly agree are no-data, and bands where most do are bad.
        Its `notes` say so.

    Raises
    ------
    ValueError
        If a reference does not fit the cube, or is nowhere brighter than the dark one.

    See Also
    --------
    screen : Supply the elements that became no-data.

    Examples
    --------
    >>> cube = calibrate(np.full((4, 3, 2), 600), white=np.full((9, 3, 2), 1100), dark=100)
    >>> cube.data[0, 0].tolist()
    [0.5, 0.5]
    """
    cube = as_cube(raw)
    if (white is None) == (not len(panels)) or (len(panels) > 1 and dark is not None):
        raise ValueError("Give a white reference, with or without a dark one, or else panels.")
    if len(panels) == 1:
        white, reflectance = as_mask(panels[0][0], cube.shape, "panel"), panels[0][1]
    if isinstance(white, Real) and dark is None and isinstance(reflectance, Real):
        # One number changes only what the stored values mean.
        return with_scale(
            cube, float(white) / check_number("reflectance", reflectance, 0, 1.5, above=True)
        )
    files = [name for each in (cube, white, dark) if isinstance(each, Cube) for name in each.files]
    if len(panels) > 1:
        gain, offset = _empirical_line(cube, panels)
    else:
        (high, white_noise), (low, noise) = (
            _reference(cube, white, "white"),
            _reference(cube, dark, "dark"),
        )
        span = high - low
        known = np.nan_to_num(span)
        usual = np.median(known, axis=0)
        floor = np.maximum(_OF_BAND * usual, _NOISES * np.where(noise > 0, noise, white_noise))
        # A single spectrum has no noise to judge by, and its dim bands may be sound.
        floor = np.maximum(floor, _OF_ALL * np.percentile(usual, 90) * (len(span) > 1))
        gain = _reflectance(cube, reflectance) / np.where(
            known > np.maximum(floor, 0), span, np.nan
        )
        offset = -low * gain
    gain, offset = np.broadcast_arrays(gain * cube.scale, offset + gain * cube.offset)
    lost = np.isnan(gain)
    bad = lost.mean(axis=0) > 0.5
    if (bad | ~cube.good_bands).all():
        raise ValueError("White is nowhere brighter than dark; check that they are not swapped.")
    notes = [
        f"Bands {describe_bands(bad)} cannot be calibrated, as white and dark nearly agree or a "
        "panel's reflectance is unknown: left out."
    ] * bool((bad & cube.good_bands).any())
    if count := np.count_nonzero(lost[:, cube.good_bands & ~bad]):
        notes.append(
            f"White and dark nearly agree in {count} detector elements, which became no-data."
        )
    # Undeclared no-data would lose its one spectrum to the elements' different gains.
    marked = marked_by(
        cube,
        *(
            each
            for each in (white, *(mask for mask, _ in panels))
            if getattr(each, "dtype", None) == np.dtype(bool)
        ),
    )
    pixels, found = inspected(Pixels(cube), Job(), marked, thorough=False)
    done = replace(
        cube,
        good_bands=cube.good_bands & ~bad,
        files=tuple(dict.fromkeys(files)),
        notes=(*cube.notes, *found, *notes),
        reflectance=True,
    )
    # A viewer shows one band at a time, which must not cost them all.
    by_band = not pixels.blanks and cube.nodata != 0
    data = derived(partial(_apply, pixels.decoder, gain, offset), cube.data, by_band=by_band)
    return replace(done, data=data, nodata=None, scale=1.0, offset=0.0)


def _apply(
    decoder: Decoder,
    gain: Array,
    offset: Array,
    stored: Array,
    box: Box,
    bands: slice | None = None,
) -> Array:
    values = np.empty(stored.shape, np.float32)
    part = box[1] if len(gain) > 1 else slice(None), bands or slice(None)
    for row, line in zip(values, stored, strict=True):
        row[:] = decoder.known(line, float) * gain[part] + offset[part]
    return values


def with_scale(cube: Cube, full_scale: float | None) -> Cube:
    """Apply a user's word that a reflectance of 1 is stored as this value."""
    if full_scale is None:
        return cube
    return replace(
        cube,
        scale=1 / check_number("The scale", full_scale, 0, above=True),
        offset=0.0,
        reflectance=True,
    )


def _line_sums(rows: Rows) -> Array:
    values = rows.decoder(rows.stored.reshape(-1, rows.stored.shape[2])).reshape(rows.stored.shape)
    return np.array(
        [np.isfinite(values).sum(axis=0), np.nansum(values, 0), np.nansum(values**2, 0)]
    )


def _reference(cube: Cube, given: Cube | ArrayLike | None, name: str) -> tuple[Array, Array]:
    """Return a reference's ``(cols or 1, bands)`` mean, and the ``(bands,)`` noise of its lines."""
    _, cols, bands = cube.shape
    if given is None:
        return np.zeros((1, bands)), np.zeros(bands)
    if not isinstance(given, Cube):
        array: Any = given if len(getattr(given, "shape", ())) == 3 else np.asarray(given)
        if array.dtype == bool:
            return _mean_under(cube, array, f"{name} panel")[None], np.zeros(bands)
        array = np.full(bands, array) if array.ndim == 0 else array
        array = array.reshape(1, -1, array.shape[-1]) if array.ndim < 3 else array
        own = {"nodata": cube.nodata, "scale": cube.scale, "offset": cube.offset}
        given = Cube(array, **own) if array.shape[2] == bands else Cube(array)  # type: ignore[arg-type]
    if given.shape[2] != bands or given.shape[1] not in (1, cols):
        raise ValueError(
            f"The {name} reference has {given.shape[1]} columns of {given.shape[2]} bands, and the "
            f"cube {cols} of {bands}; record it with the same camera settings."
        )
    if cube.wavelengths is not None and given.wavelengths is not None:
        shift = np.abs(cube.wavelengths - given.wavelengths)
        if (shift > band_widths(cube.wavelengths, cube.widths) / 2).any():
            raise ValueError(f"The {name} reference has other wavelengths; use the same camera's.")
    count, total, squares = np.asarray(sum(Pixels(given).map(_line_sums, None, Job())))
    with np.errstate(all="ignore"):
        mean = total / count
        variance = np.nan_to_num(squares / count - mean**2).clip(0)
    return mean, np.sqrt(np.median(variance, axis=0))


def _mean_under(cube: Cube, mask: ArrayLike, name: str) -> Array:
    values = extract_spectra(cube, mask, name=name).values
    return np.asarray(np.ma.masked_invalid(values).mean(axis=0).filled(np.nan))


def _reflectance(cube: Cube, given: Reflectance) -> Array:
    """Return a panel's ``(bands,)`` reflectance, with NaN where it is unknown."""
    if isinstance(given, Spectra):
        values = np.ma.masked_invalid(on_bands(given, cube)[0]).mean(axis=0).filled(np.nan)
        # A certificate often lists percent without saying so.
        values = values / (1 if given.reflectance else full_scale(float(np.nanmax(values))))
    else:
        values = per_band(
            "The reflectance",
            np.full(cube.shape[2], given) if np.ndim(given) == 0 else given,
            cube.shape[2],
        )
    if not 0 <= np.nanmedian(values) <= 1.5:
        raise ValueError(f"A panel's reflectance is {np.nanmedian(values):g}; give it from 0 to 1.")
    return np.asarray(values)


def _empirical_line(
    cube: Cube, panels: Sequence[tuple[ArrayLike, Reflectance]]
) -> tuple[Array, Array]:
    """Return the ``(1, bands)`` gain and offset that take measured values to reflectance."""
    seen = np.array([_mean_under(cube, mask, "panel") for mask, _ in panels])
    true = np.array([_reflectance(cube, known) for _, known in panels])
    across = true - true.mean(axis=0)
    # The measurement is the noisy side, so it is the one that is fitted.
    with np.errstate(all="ignore"):
        slope = (across * seen).sum(axis=0) / (across**2).sum(axis=0)
    gain = 1 / np.where((slope > 0) & (np.ptp(true, axis=0) > 0.02), slope, np.nan)
    if np.isnan(gain).all():
        raise ValueError("The brighter panel is not the more reflective one; check which is which.")
    return gain[None], (true.mean(axis=0) - gain * seen.mean(axis=0))[None]
