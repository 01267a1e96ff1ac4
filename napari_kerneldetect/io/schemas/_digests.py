"""Comparing a cube with a stored digest, which may be of an older version's kind."""

import zlib
from pathlib import PureWindowsPath

import numpy as np

from ...core.data import content_digest
from ...core.notes import warn
from ...core.types import Sliceable
from ..files import PathLike
from ..lazy import has_averaged_bands

#: A migration cannot compute today's digest without the cube, so it marks the old one with these.
OLD_PROJECT, OLD_RECORD = "project-2 ", "record-1 "
_UNCHECKED = (
    "An older release averaged this cube's finer bands in another way, so the cube is recognised "
    "by its name alone; run again for the corrected values."
)


def has_digest(
    values: Sliceable, stored: str, *paths: PathLike | None, image_last: bool = False
) -> bool:
    """Whether a cube's values match a `stored` digest. See `content_digest` for `image_last`.

    Where the cube may have been moved, give its `paths` then and now.
    """
    if stored.startswith((OLD_PROJECT, OLD_RECORD)) and has_averaged_bands(values):
        # The releases that wrote these took the means wrongly, so only the name can be compared.
        same_name = len({_product_name(path) for path in paths}) < 2
        warn([_UNCHECKED] * same_name)
        return same_name
    if stored.startswith(OLD_PROJECT):
        checksum = 0
        for row in np.unique(np.linspace(0, values.shape[-2] - 1, 12).astype(int)).tolist():
            piece = np.ascontiguousarray(np.asarray(values[..., row, :]), "<f4")
            checksum = zlib.crc32(piece.data, checksum)
        return stored == f"{OLD_PROJECT}{'x'.join(map(str, values.shape))}:{checksum:08x}"
    if stored.startswith(OLD_RECORD):
        rows = np.linspace(0, values.shape[0] - 1, 5)[1:-1].astype(int).tolist()
        return stored == OLD_RECORD + content_digest(values, rows=rows)
    return stored == content_digest(values, image_last=image_last)


def _product_name(path: PathLike | None) -> str:
    """Return a file's name, or that of the Sentinel-2 product which it is a part of."""
    parts = PureWindowsPath(path or "").parts
    return next((part for part in parts if part.endswith(".SAFE")), parts[-1] if parts else "")
