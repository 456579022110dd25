"""Writing a file so that a crash leaves the old one or the new, and only one process writes."""

import collections
import contextlib
import errno
import io
import os
import shutil
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from jaxmc._checks import warn

T = TypeVar("T")

_MOST_CACHED, _MOST_BEHIND = 2**24, 16


class _Unfailing:
    """A file that goes on in memory once a write fails, since HDF5 does not survive a failure."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._cached = file, 0
        self.error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        while rest:
            rest = rest[self._surely("write", rest) :]
        self._cached += len(whole)
        if self._cached > _MOST_CACHED and not self.error and hasattr(os, "posix_fadvise"):
            self._free_the_cache()
        return len(whole)

    def _free_the_cache(self) -> None:
        """The disk begins at once, and a long trace passes through the same few pages of memory."""
        self._cached = 0
        with contextlib.suppress(OSError):
            os.posix_fadvise(self._file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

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


class _WrittenBehind:
    """A file that another thread writes to, while this one sums and copies the next chunks."""

    def __init__(self, file: _Unfailing, writer: ThreadPoolExecutor) -> None:
        self._file, self._writer = file, writer
        self._pending: collections.deque[Future[Any]] = collections.deque()

    def __getattr__(self, name: str) -> Any:
        self.catch_up()
        return getattr(self._file, name)

    def write(self, data: Any) -> int:
        if memoryview(data).nbytes > _MOST_CACHED:  # too large to copy
            self.catch_up()
            return self._file.write(data)
        self._queue("write", copy := bytes(data))
        return len(copy)

    def seek(self, place: int, whence: int = os.SEEK_SET) -> None:
        self._queue("seek", place, whence)

    def catch_up(self, most_behind: int = 0) -> None:
        while len(self._pending) > most_behind:
            self._pending.popleft().result()

    def _queue(self, method: str, *arguments: Any) -> None:
        self.catch_up(_MOST_BEHIND)
        self._pending.append(self._writer.submit(lambda: getattr(self._file, method)(*arguments)))


def replace(
    path: Path,
    write: Callable[[Any], object],
    update: Callable[[Any], bool] | None = None,
    *,
    what: str = "a checkpoint",
    suffix: str = "partial",
) -> None:
    """Let `write` fill a new file. Hold the lock, or give a `suffix` that no other process uses.

    With `update`, the replaced file is kept as a spare. The next call lets `update` bring that up
    to date instead, if it can. The file under `path` itself is never changed.
    """
    temporary, spare = _beside(path, suffix), _beside(path, "spare")
    try:
        temporary.unlink(missing_ok=True)
        if not (update and _updated(spare, temporary, update)):
            temporary.unlink(missing_ok=True)
            with open(temporary, "w+b", buffering=0) as file:
                _fill(file, write)
        if update:
            with contextlib.suppress(OSError):  # without hard links, every file is written whole
                os.link(path, spare)
        with contextlib.suppress(OSError):  # there may be no earlier file
            shutil.copymode(path, temporary)
        os.replace(temporary, path)
    except OSError as error:
        reason = f"cannot write {what} ({error.strerror}); any earlier one is intact"
        raise OSError(error.errno, reason, str(path)) from None
    finally:
        temporary.unlink(missing_ok=True)
    _sync(path.parent)


def write_output(path: Path, content: bytes, what: str) -> None:
    """A result, which needs no lock: of two writers, the later one's file stays, and is whole."""
    if not path.exists() or path.is_file():
        suffix = f"{os.getpid()}.partial"
        return replace(path.resolve(), lambda file: file.write(content), what=what, suffix=suffix)
    try:  # a pipe or a device, which must not be replaced
        path.write_bytes(content)
    except OSError as error:
        raise OSError(error.errno, f"cannot write {what} ({error.strerror})", str(path)) from None


def _sync(folder: Path) -> None:
    if not hasattr(os, "O_DIRECTORY"):  # Windows cannot open a folder
        return
    try:
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
    except OSError as error:  # as on some network file systems
        warn(
            f"the folder {folder} cannot be synced ({error.strerror}), so a power cut could bring "
            "back the file before the last"
        )


def _fill(file: BinaryIO, write: Callable[[Any], T]) -> T:
    with ThreadPoolExecutor(1) as writer:
        result = write(behind := _WrittenBehind(guarded := _Unfailing(file), writer))
        behind.catch_up()
    if guarded.error:
        raise guarded.error
    os.fsync(file.fileno())
    return result


def _updated(spare: Path, temporary: Path, update: Callable[[Any], bool]) -> bool:
    """Not if the user has given the spare another name, or has it open since it was current."""
    try:
        os.replace(spare, temporary)
        handle = os.open(temporary, os.O_RDWR)
    except (FileNotFoundError, PermissionError):
        return False
    with open(handle, "r+b", buffering=0) as file:
        with contextlib.suppress(OSError):
            if not _try_lock(file, exclusive=True):
                return False
        return os.fstat(file.fileno()).st_nlink == 1 and _fill(file, update)


@contextlib.contextmanager
def unchanging(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Open for reading, so that a running job leaves the file alone until it is closed."""
    for attempts_left in (2, 1, 0):
        with open(path, "rb") as file:
            with contextlib.suppress(OSError):
                _try_lock(file, exclusive=False)
            before = os.fstat(file.fileno())
            if attempts_left and not os.path.samestat(before, os.stat(path)):
                continue  # it became the spare before it was locked
            yield file
            if os.fstat(file.fileno()).st_mtime_ns != before.st_mtime_ns:
                raise ValueError(f"{path} was changed while it was being read: try again")
            return


def _try_lock(file: BinaryIO, *, exclusive: bool) -> bool:
    """False if another holds it. Raises where there are no locks, as on some Lustre or NFS."""
    try:
        import fcntl
    except ImportError:
        raise OSError(errno.ENOLCK, "this system has no POSIX locks") from None
    try:
        fcntl.flock(file, (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):  # the second is SMB's answer
        return False
    return True


def _beside(path: Path, suffix: str) -> Path:
    return path.with_name(f".{path.name}.{suffix}")


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """The system drops the lock when a process dies, so none is ever stale."""
    name = _beside(path, "lock")
    try:
        handle = os.open(name, os.O_CREAT | os.O_RDWR, 0o666)
    except OSError as error:
        raise OSError(error.errno, f"cannot write there ({error.strerror})", str(path)) from None
    with open(handle, "rb") as file:
        try:
            ours = _try_lock(file, exclusive=True)
            ours = ours and os.path.samestat(os.fstat(handle), name.stat())
        except FileNotFoundError:
            ours = False
        except OSError as error:
            warn(f"{path} cannot be locked ({error.strerror}): see that no other job writes it")
            ours = True
            file.close()  # Windows removes no file that is open
        if not ours:
            raise BlockingIOError(f"{path} is being written by another process")
        spare = _beside(path, "spare")
        spare.unlink(missing_ok=True)  # of a killed job, which may have been another run
        try:
            yield
        finally:
            spare.unlink(missing_ok=True)
            name.unlink(missing_ok=True)
