"""The positions of a time series or a z-stack, and the paths that name one, such as a.tif#t2z1."""

import itertools
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..core.engine import index_for_each_axis
from ..core.errors import InputError
from ..core.types import Array
from .files import printable

#: After "#" in the path of a run on many cubes, this stands for every position.
ALL = "all"
_AXIS_WORDS = {"t": "times", "z": "depths"}
_MAX_POSITIONS = 100_000


class FirstPosition(str):
    """Warns that only the first position of a file was taken."""


@dataclass(frozen=True, eq=False)
class Positions:
    """The axes of a file beyond rows, columns and bands.

    Attributes
    ----------
    sizes : mapping of str to int
        Each axis's length, by its letter.
    at : callable
        Given an index along each axis, returns that lazy ``(rows, cols, bands)`` array.
    """

    sizes: Mapping[str, int]
    at: Callable[[tuple[int, ...]], Any]

    def __post_init__(self) -> None:
        if math.prod(self.sizes.values()) > _MAX_POSITIONS:
            raise InputError(f"It has over the limit of {_MAX_POSITIONS} positions; split it.")

    @cached_property
    def indices(self) -> dict[str, tuple[int, ...]]:
        """Each position's indices, by its name."""
        return {self.name(i): i for i in itertools.product(*map(range, self.sizes.values()))}

    def name(self, index: Sequence[int]) -> str:
        """Return a position's name, which counts from 1."""
        return "".join(f"{a.lower()}{i + 1}" for a, i in zip(self.sizes, index, strict=True))

    def note(self) -> FirstPosition:
        """Say how to reach the other positions."""
        counts = (f"{n} {_AXIS_WORDS.get(a.lower(), 'positions')}" for a, n in self.sizes.items())
        return FirstPosition(
            f"The first of {' and '.join(counts)} was taken. To go beyond the first position, add "
            f"#{[*self.indices][-1]} or the like to the file's name, or #{ALL} to run on each."
        )


class AllPositions:
    """The arrays of all the positions, as one lazy array with their axes first."""

    def __init__(self, positions: Positions) -> None:
        self._at, self._sizes = positions.at, tuple(positions.sizes.values())
        first = self._at((0,) * len(self._sizes))
        self.shape, self.dtype = (*self._sizes, *first.shape), np.dtype(first.dtype)
        self.ndim, self.size = len(self.shape), math.prod(self.shape)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[...], dtype)

    def __getitem__(self, key: Any) -> Array:
        keys, count = index_for_each_axis(key, self.ndim), len(self._sizes)
        chosen = np.arange(math.prod(self._sizes)).reshape(self._sizes)[*keys[:count]]
        indices = np.transpose(np.unravel_index(np.ravel(chosen), self._sizes)).tolist()
        parts = [np.asarray(self._at(tuple(index))[*keys[count:]]) for index in indices]
        inner = np.broadcast_to(0, self.shape[count:])[*keys[count:]].shape
        return np.array(parts, self.dtype).reshape((*np.shape(chosen), *inner))


def split_position(path: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """Return a path's file, and the position that it names, if any."""
    whole = Path(path).expanduser()
    name, mark, position = whole.name.rpartition("#")
    if mark and name and not whole.exists() and whole.with_name(name).exists():
        return whole.with_name(name), position.lower()
    return whole, None


def stem_with_position(path: str | os.PathLike[str]) -> str:
    """Return the name for a cube's layer and results."""
    file, position = split_position(path)
    return printable(f"{file.stem}-{position}" if position else file.stem)
