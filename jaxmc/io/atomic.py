"""Writing a file so that a crash leaves the old one or the new, and only one process writes."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path


def replace(path: Path, data: bytes | memoryview) -> None:
    """Call with the lock held, since the temporary name is always the same."""
    temporary = path.with_name(f".{path.name}.partial")
    try:
        with open(temporary, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, path)
    except OSError as error:
        temporary.unlink(missing_ok=True)
        reason = f"cannot write a checkpoint ({error.strerror}); any earlier one is intact"
        raise OSError(error.errno, reason, str(path)) from None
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
