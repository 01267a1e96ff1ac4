"""How cubes, spectra and results show themselves: one line of text, or HTML in a notebook."""

import base64
from collections.abc import Mapping, Sequence
from html import escape
from io import BytesIO
from typing import Any

import numpy as np

from .types import Array

_MAX_NAMES, _MAX_ROWS, _PICTURE_SIDE = 4, 10, 400


class Displayed:
    """A base for dataclasses that are made with ``repr=False``."""

    def _summary(self) -> str:
        """Return what the object holds, in one line."""
        raise NotImplementedError

    def _figures(self) -> list[str]:
        """Return pictures and tables as HTML."""
        return []

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._summary()}>"

    def _repr_html_(self) -> str:
        notes = (f"<li>{escape(note)}</li>" for note in getattr(self, "notes", ()))
        return f"<p>{escape(repr(self))}</p>{''.join(self._figures())}<ul>{''.join(notes)}</ul>"


def counted(count: int | np.integer, singular: str, plural: str = "") -> str:
    """Return a number with its noun, such as "3 bands"."""
    return f"{count} {singular if count == 1 else plural or singular + 's'}"


def first_names(names: Sequence[str]) -> str:
    """Return the first few different names."""
    distinct = [name if len(name) <= 30 else f"{name[:27]}..." for name in dict.fromkeys(names)]
    return ", ".join([*distinct[:_MAX_NAMES], *["..."] * (len(distinct) > _MAX_NAMES)])


def wavelength_range(wavelengths: Array | None) -> str:
    """Return the range of some wavelengths in words."""
    if wavelengths is None:
        return "no wavelengths"
    return f"{wavelengths.min():.5g} to {wavelengths.max():.5g} nm"


def picture_step(shape: Sequence[int]) -> int:
    """Return the step through an image's rows and columns that leaves a small picture."""
    return -(-max(shape[:2]) // _PICTURE_SIDE)


def image_html(values: Array, colormap: str = "gray", clip: tuple[float, float] = (1, 99)) -> str:
    """Show ``(rows, cols)`` or ``(rows, cols, 3)`` values between two percentiles."""
    from matplotlib.image import imsave

    values, stream = np.atleast_3d(np.array(values, float)), BytesIO()
    for channel in np.moveaxis(values, 2, 0):
        known = channel[np.isfinite(channel)]
        low, high = np.percentile(known, clip) if known.size else (0, 1)
        channel[:] = np.nan_to_num((channel - low) / (high - low or 1)).clip(0, 1)
    imsave(stream, values[..., 0] if values.shape[2] == 1 else values, 0, 1, colormap, "png")
    return _png_html(stream, f"width: {_PICTURE_SIDE}px; image-rendering: pixelated")


def highest_in_cells(scores: Array, step: int) -> Array:
    """Shrink a score map to the highest score of each square, so that a small target stays."""
    tops = [np.fmax.reduce(scores[top : top + step]) for top in range(0, len(scores), step)]
    return np.asarray(np.fmax.reduceat(tops, np.arange(0, scores.shape[1], step), axis=1))


def scores_html(scores: Array) -> str:
    """Show a score map."""
    return image_html(highest_in_cells(scores, picture_step(scores.shape)), "inferno", (50, 99.9))


def curves_html(x: Array, curves: Array, names: Sequence[str], x_label: str) -> str:
    """Plot the first few of some ``(n, len(x))`` curves."""
    from matplotlib.figure import Figure

    figure, stream, order = (
        Figure((5.5, 2.8), layout="tight"),
        BytesIO(),
        np.argsort(x, kind="stable"),
    )
    axes = figure.add_subplot(xlabel=x_label)
    lines = axes.plot(x[order], curves[:_MAX_ROWS, order].T)
    # A pair of dollar signs would start a formula.
    axes.legend(lines, [name[:30].replace("$", r"\$") for name in names[:_MAX_ROWS]], fontsize=7)
    figure.savefig(stream, format="png")
    return _png_html(stream, "")


def table_html(table: Mapping[str, Any]) -> str:
    """Show the first and last rows of some named columns."""
    import pandas

    return str(pandas.DataFrame(table).to_html(index=False, max_rows=_MAX_ROWS))


def _png_html(stream: BytesIO, style: str) -> str:
    encoded = base64.b64encode(stream.getvalue()).decode()
    return f'<img style="{style}" src="data:image/png;base64,{encoded}">'
