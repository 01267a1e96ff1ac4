"""What the commands share: errors, notes, tables, progress and the cluster."""

import sys
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

from ..core.internal import collecting_notes

USER_ERRORS = (ValueError, OSError, MemoryError)


def complain(error: BaseException, path: str = "") -> None:
    text = str(error)
    if isinstance(error, MemoryError):
        text = "There is not enough memory; lower --threads, or convert the cube to ENVI."
    elif isinstance(error, OSError) and error.strerror:
        text = f"{error.filename}: {error.strerror}." if error.filename else error.strerror
    named = f"{path}: " if Path(path).name not in text else ""
    print(f"kerneldetect: error: {named}{text}", file=sys.stderr)


def note(path: str, notes: Sequence[str]) -> None:
    for text in dict.fromkeys(notes):
        print(f"{Path(path).name}: note: {text}", file=sys.stderr)


@contextmanager
def noting() -> Iterator[None]:
    """Print the notes of what is read inside, which name their own files."""
    with collecting_notes() as notes:
        yield
    for text in dict.fromkeys(notes):
        print(text.replace(": ", ": note: ", 1), file=sys.stderr)


def for_each(paths: Sequence[str], work: Callable[[str], object]) -> int:
    """Report a file that fails, and go on to the rest."""
    failed = 0
    for path in paths:
        try:
            work(path)
        except USER_ERRORS as error:
            complain(error, path)
            failed += 1
    if failed and len(paths) > 1:
        print(f"kerneldetect: {failed} of {len(paths)} files failed.", file=sys.stderr)
    return int(failed > 0)


def stems_in(folder: Path, paths: Sequence[str], ending: str = "") -> dict[str, Path]:
    """Make a folder, and return what each cube's files there start with. No two are alike."""
    folder.mkdir(parents=True, exist_ok=True)
    taken, found = set[str](), {}
    for path in dict.fromkeys(paths):
        names = (f"{Path(path).stem}{ending}{f'-{at}' * (at > 1)}" for at in count(1))
        taken.add((name := next(n for n in names if n.lower() not in taken)).lower())
        found[path] = folder / name
    return found


def images_for(flags: Namespace, ending: str) -> dict[str, Path]:
    """Return each cube's output image: the one that was named, or one in the named folder."""
    output = Path(flags.output)
    if output.suffix and not (output.is_dir() or flags.output.endswith(("/", "\\"))):
        if len(flags.cubes) > 1:
            raise ValueError(
                f"{output} is one file for {len(flags.cubes)} cubes; give a folder, ending in /."
            )
        return {flags.cubes[0]: output}
    suffix = ".tif" if flags.format == "tif" else ".hdr"
    stems = stems_in(output, flags.cubes, f"-{ending}")
    return {path: Path(f"{stem}{suffix}") for path, stem in stems.items()}


def connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "--scheduler needs an extra; install napari-kerneldetect[distributed]."
        ) from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise OSError(
            f"No Dask scheduler answers at {address} ({error}); check the address."
        ) from None
    if not client.nthreads():
        print("kerneldetect: the cluster has no workers yet; waiting for one.", file=sys.stderr)
    return client


@contextmanager
def computing(flags: Namespace, path: str) -> Iterator[dict[str, Any]]:
    """Yield the `progress` and `threads` arguments, with a bar, and print the notes at the end."""
    from tqdm import tqdm

    layout = "{l_bar}{bar}| {elapsed}<{remaining}"
    hidden = True if flags.quiet else None
    bar = tqdm(desc=Path(path).name, total=1, bar_format=layout, disable=hidden, leave=False)
    with bar, collecting_notes() as notes:
        yield {
            "progress": lambda share: bar.update(min(share, 1) - bar.n),
            "threads": flags.threads,
        }
    note(path, notes)


def print_table(table: Mapping[str, Sequence[Any]]) -> None:
    columns = [
        [name, *(f"{cell:.4f}" if isinstance(cell, float) else str(cell) for cell in cells)]
        for name, cells in table.items()
    ]
    widths = [max(map(len, column)) for column in columns]
    for row in zip(*columns, strict=True):
        print("  ".join(map(str.ljust, row, widths)).rstrip())
