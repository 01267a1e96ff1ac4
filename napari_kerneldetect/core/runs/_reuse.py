"""Telling whether an earlier run's screening and background hold for the next run."""

import hashlib
import pickle
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Array
from ..data import Cube, is_marked, screening_of
from ..detection import Settings
from ..preparation import Preparation
from ..space import Background

# An array in memory can be changed in place, which so many of its rows are read to notice.
_CHECKED_ROWS = 8


@dataclass(frozen=True, eq=False)
class BackgroundSource:
    """What a background was learned from: the very array, and a digest of all the rest."""

    data: Any
    digest: bytes

    @classmethod
    def of(
        cls, cube: Cube, settings: Settings, background: object, preparation: Preparation
    ) -> "BackgroundSource":
        """Describe a run by its cube, its settings and the choices that shape its background."""
        # What treats a library follows from the steps, and holds a whole cube.
        facts = [value for name, value in vars(cube).items() if name not in ("data", "_treat")]
        if isinstance(cube.data, np.ndarray):
            facts.append(np.array(cube.data[:: len(cube.data) // _CHECKED_ROWS + 1]))
        # A user's own kernel need not pickle.
        parts = [pickle.dumps(each) for each in (*facts, repr(settings), background, *preparation)]
        return cls(cube.data, hashlib.sha256(b"".join(parts)).digest())

    def same_as(self, other: "BackgroundSource | None") -> bool:
        """Whether another run had the same cube and choices."""
        return other is not None and other.data is self.data and other.digest == self.digest

    def __reduce__(self) -> tuple[Any, ...]:
        return BackgroundSource, (None, b"")


def suits_samples(
    learned: Background, cube: Cube, preparation: Preparation, marked: Sequence[Array]
) -> bool:
    """Whether a background would be learned the same way with these `marked` samples."""
    pixels = learned.pixels
    # Samples outside the region are repaired apart from it.
    if pixels.beyond is not None or preparation.with_samples(cube, marked) is not None:
        return False
    # A sample that is drawn on a uniform area, or taken off it, changes what is data.
    for area, spared in pixels.areas:
        if spared != any(is_marked(pixels, area, given) for given in marked):
            return False
    screening = screening_of(pixels.cube)
    if screening is None or screening is screening_of(cube):
        return True
    unscreened = preparation.reader(cube)
    return not screening.spared and not any(
        is_marked(unscreened, unscreened.crop(screening.nodata), given)
        for given in marked
        if screening.nodata is not None
    )
