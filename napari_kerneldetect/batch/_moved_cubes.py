"""Recognising, by their content, the cubes of an earlier run that now lie elsewhere."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from ..core import Cube
from ..core.notes import collecting_notes
from ..io import read_cube
from ..io.schemas import Record, has_digest
from ._changes import checksum


def moved_cubes(paths: Sequence[Path], lost: Mapping[str, tuple[Path, Record]]) -> dict[Path, str]:
    """Return the earlier stem of each new path that holds a lost cube.

    `lost` has, by its stem, the last path and the record of each cube whose file has gone. Copies
    of one cube are told apart by their names.
    """
    stems: dict[Path, str] = {}
    for same_name in (True, False):
        for stem, (old_path, record) in lost.items():
            candidates = (
                p for p in paths if p not in stems and (p.name == old_path.name) == same_name
            )
            if stem not in stems.values():
                new_path = next(
                    (p for p in candidates if matches_record(p, record, old_path)), None
                )
                stems |= {new_path: stem} if new_path else {}
    return stems


def matches_record(path: Path, record: Record, old_path: Path | None = None) -> bool:
    """Whether a file holds the very cube that a record was made of."""
    # The run itself will say what is wrong with a file.
    with suppress(ValueError, OSError), collecting_notes():
        cube: Cube = read_cube(path, **record.reading)
        same = has_digest(cube.data, record.digest, old_path or path, path)
        return same and record.checksum in ("", checksum(cube))
    return False
