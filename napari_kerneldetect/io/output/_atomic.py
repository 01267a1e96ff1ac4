"""Writing files so that a failure leaves the earlier ones whole."""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from .._text import PathLike


def check_outputs(paths: Iterable[PathLike], inputs: Iterable[PathLike]) -> None:
    """Refuse to write over an input or a folder, or into a folder that is not there."""
    kept = [Path(path) for path in inputs if Path(path).exists()]
    seen = set()
    for path in map(Path, paths):
        if path.resolve() in seen:
            raise ValueError(f"{path.name} is named for two outputs; give each its own name.")
        seen.add(path.resolve())
        if path.exists() and any(path.samefile(source) for source in kept):
            raise ValueError(
                f"{path.name} is an input, which is never overwritten; choose another name."
            )
        if path.is_dir():
            raise IsADirectoryError(f"{path} is a folder; give a file name.")
        if not path.absolute().parent.is_dir():
            raise FileNotFoundError(f"The folder {path.parent} does not exist; create it first.")


@contextmanager
def replacing(*paths: PathLike, inputs: Iterable[PathLike] = ()) -> Iterator[list[Path]]:
    """Yield stand-ins of the same names, and put them all in place once all are written."""
    finals = [Path(path).expanduser().absolute() for path in paths]
    check_outputs(finals, inputs)
    try:
        with ExitStack() as stack:
            folders = {
                parent: stack.enter_context(TemporaryDirectory(prefix=".kerneldetect-", dir=parent))
                for parent in {final.parent for final in finals}
            }
            drafts = [Path(folders[final.parent], final.name) for final in finals]
            yield drafts
            _swap(drafts, finals)
    except OSError as error:
        if error.errno is None or error.__cause__ is not None:
            raise
        raise OSError(
            error.errno,
            f"{finals[0].name} could not be written ({error.strerror}); free some "
            "space or choose another folder.",
        ) from error


def _swap(drafts: list[Path], finals: list[Path]) -> None:
    for draft, final in zip(drafts, finals, strict=True):
        # A full disk may show only now, and must do so before anything is replaced.
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if final.exists():
            shutil.copymode(final, draft)
    if len(finals) == 1:
        os.replace(drafts[0], finals[0])
        return
    moves = [
        (d, final, d.with_name(f"{at}.old"))
        for at, (d, final) in enumerate(zip(drafts, finals, strict=True))
    ]
    try:
        for draft, final, spare in moves:
            if final.exists():
                os.replace(final, spare)
            os.replace(draft, final)
    except BaseException:
        for draft, final, spare in moves:
            if spare.exists():
                os.replace(spare, final)
            elif not draft.exists():
                final.unlink()
        raise


def write_text(path: PathLike, text: str, inputs: Iterable[PathLike] = ()) -> None:
    """Write a UTF-8 file atomically."""
    with replacing(path, inputs=inputs) as (draft,):
        draft.write_bytes(text.encode())
