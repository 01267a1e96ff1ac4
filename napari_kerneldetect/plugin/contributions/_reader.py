"""The napari reader."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ...io.internal import is_ours
from ..layers import LayerData, read_layers


def get_reader(path: str | Sequence[str]) -> Callable[[Any], list[LayerData]] | None:
    """Return the reader if the path is of a format that we read."""
    paths = [path] if isinstance(path, str | Path) else list(path)
    return _read if len(paths) == 1 and is_ours(paths[0]) else None


def _read(path: Any) -> list[LayerData]:
    return read_layers(path if isinstance(path, str | Path) else path[0])
