"""Writing a file so that a crash leaves the old one or the new, and only one process writes."""

import contextlib
import io
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO


class _Unfailing:
    """A file that goes on in memory once a write fails, since HDF5 does not survive a failure."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        while rest:
            rest = rest[self._surely("write", rest) :]
        return len(whole)

    def truncate(self, size: int) -> int:
        return self._surely("truncate", size)

    def _surely(self, method: str, argument: Any) -> int:
        try:
            return getattr(self._file, method)(argument)
        except OSError as error:
            place = self._file.tell()
            self._file.seek(0)
            self._file, self.error = io.BytesIO(self._file.read()), error
            self._file.seek(place)
            return getattr(self._file, method)(argument)


def replace(path: Path, write: Callable[[Any], object]) -> None:
    """Let `write` fill a new file. Hold the lock, since the temporary name is always the same."""
    temporary = path.with_name(f".{path.name}.partial")
    try:
        with open(temporary, "w+b", buffering=0) as file:
            write(guarded := _Unfailing(file))
            if guarded.error:
                raise guarded.error
            os.fsync(file.fileno())
        os.replace(temporary, path)
    except OSError as error:
        reason = f"cannot write a checkpoint ({error.strerror}); any earlier one is intact"
        raise OSError(error.errno, reason, str(path)) from None
    finally:
        temporary.unlink(missing_ok=True)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """The system drops the lock when a process dies, so none is ever stale."""
    import fcntl  # here, so that the rest of the package imports where there is none

    name = path.with_name(f".{path.name}.lock")
    try:
        handle = os.open(name, os.O_CREAT | os.O_RDWR, 0o666)
    except OSError as error:
        raise OSError(error.errno, f"cannot write there ({error.strerror})", str(path)) from None
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            ours = os.path.samestat(os.fstat(handle), name.stat())
        except (BlockingIOError, FileNotFoundError):
            ours = False
        if not ours:
            raise BlockingIOError(f"{path} is being written by another process")
        try:
            yield
        finally:
            name.unlink(missing_ok=True)
    finally:
        os.close(handle)
