"""`OutputSet`: the files of one run, checked together and then put in place together."""

import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from .._text import PathLike
from ._neighbours import check_owner, stale_sidecars


class OutputSet:
    """Every file that a run will write. Making the set checks them all, and writes nothing.

    No input is replaced, nor any file of another image. The sidecars of a replaced image are
    removed, and so are the files in `outdated`. A failure leaves the earlier files whole.
    """

    def __init__(
        self, *files: PathLike, inputs: Iterable[PathLike] = (), outdated: Iterable[Path] = ()
    ) -> None:
        self.files = [_full(file) for file in files]
        read = [Path(path) for path in inputs if Path(path).exists()]
        for at, file in enumerate(self.files):
            if file.resolve() in [other.resolve() for other in self.files[:at]]:
                raise ValueError(f"{file.name} is named for two outputs; give each its own name.")
            if file.is_dir():
                raise IsADirectoryError(f"{file} is a folder; give a file name.")
            if not file.parent.is_dir():
                raise FileNotFoundError(
                    f"The folder {file.parent} does not exist; create it first."
                )
        found = (
            *map(_full, outdated),
            *(old for file in self.files for old in stale_sidecars(file)),
        )
        self.stale = [old for old in dict.fromkeys(found) if old not in self.files]
        for file in (*self.files, *self.stale):
            if file.exists() and any(map(file.samefile, read)):
                raise ValueError(
                    f"{file.name} is an input, which is never overwritten; choose another name."
                )
        for file in self.files:
            check_owner(file, self.files)

    @contextmanager
    def writing(self) -> Iterator[Callable[[PathLike], Path]]:
        """Yield a function that gives each file's stand-in, and put them in place at the end."""
        try:
            with ExitStack() as stack:
                folders = {
                    parent: stack.enter_context(
                        TemporaryDirectory(prefix=".kerneldetect-", dir=parent)
                    )
                    for parent in {file.parent for file in (*self.files, *self.stale)}
                }

                def draft(file: PathLike) -> Path:
                    return Path(folders[_full(file).parent], _full(file).name)

                yield draft
                self._swap(draft)
        except OSError as error:
            if error.errno is None or error.__cause__ is not None:
                raise
            raise OSError(
                error.errno,
                f"{self.files[0].name} could not be written ({error.strerror}); free some "
                "space or choose another folder.",
            ) from error

    def _swap(self, draft: Callable[[Path], Path]) -> None:
        for file in self.files:
            # A full disk may show only now, and must do so before anything is replaced.
            with draft(file).open("rb+") as stream:
                os.fsync(stream.fileno())
            if file.exists():
                shutil.copymode(file, draft(file))
        # The last replacement needs no way back, so a lone file is never missing for a moment.
        old = [file for file in (*self.stale, *self.files[:-1]) if file.exists()]
        moves = [(file, draft(file).with_name(f"{at}.old")) for at, file in enumerate(old)]
        moves += [(draft(file), file) for file in self.files]
        with ExitStack() as undo:
            for source, destination in moves:
                os.replace(source, destination)
                undo.callback(os.replace, destination, source)
            undo.pop_all()


def _full(path: PathLike) -> Path:
    return Path(path).expanduser().absolute()


def write_bytes(path: PathLike, content: bytes, inputs: Iterable[PathLike] = ()) -> None:
    """Write one file, atomically."""
    with OutputSet(path, inputs=inputs).writing() as draft:
        draft(path).write_bytes(content)
