"""A user's file as its readers see it: bytes or text, the user's options, and a way to speak."""

import codecs
import dataclasses
import functools
import gzip
import io
import os
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO, NamedTuple

from jaxmc import _checks
from jaxmc.io.tables.column import Sheet

AUTO = "auto"
MOST_BYTES = 2**32
"""The largest input, after decompression. Reading takes up to about five times the input's size."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

_GZIP = b"\x1f\x8b"


@dataclasses.dataclass
class Source:
    """`read_table` describes the options. `weights` and `chain_column` are None for none."""

    given: str | os.PathLike[str]
    decimal: str | None = None
    encoding: str | None = None
    weights: str | None = AUTO
    chain_column: str | None = AUTO
    axes: tuple[str, ...] | None = None
    notes: list[str] = dataclasses.field(default_factory=list)

    @property
    def label(self) -> str:
        return "standard input" if self.given == "-" else os.fspath(self.given)

    @property
    def path(self) -> Path | None:
        """None for a pipe, which has no neighbours and can be read only once."""
        return Path(self.given) if self.given != "-" and os.path.isfile(self.given) else None

    def open(self) -> BinaryIO:
        """The unpacked bytes. Those of a plain file stay on the disk."""
        if self.path:
            with self.path.open("rb") as file:
                is_packed = file.read(len(_GZIP)) == _GZIP
            if not is_packed:
                return self.path.open("rb")
        return io.BytesIO(self.data)

    @functools.cached_property
    def data(self) -> bytes:
        return read_bytes(self.given)

    @functools.cached_property
    def text(self) -> str:
        return decode(self.data, self.encoding, self.warn)

    @property
    def head(self) -> str:
        """Enough of the text to know its format by."""
        return self.text[: 2**15]

    def is_on_disk(self) -> bool:
        """Whether the file still holds the lines of `text`, unpacked, and no more."""
        if not self.path or self.data.startswith(_GZIP) or b"\r\r" in self.data[:4096]:
            return False
        return len(self.data) == self.path.stat().st_size

    def release(self) -> None:
        """Free the content, once it has been read."""
        for name in ("data", "text"):
            vars(self).pop(name, None)

    def beside(self, path: Path) -> "Source":
        """Another file that belongs to this one."""
        return dataclasses.replace(self, given=path)

    def warn(self, message: str) -> None:
        """Of data that are dropped or doubtful."""
        _checks.warn(f"{self.label}: {message}")

    def note(self, message: str) -> None:
        """How the file was understood, where that changes the results."""
        if message not in self.notes:
            self.notes.append(message)


def check_size(size: int) -> None:
    if size > MOST_BYTES:
        raise ValueError(
            f"it holds more than {MOST_BYTES / 2**30:g} GiB, the limit: thin or split it, "
            "or load it yourself and call jaxmc.stats"
        )


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """The content of a file, or of standard input for "-", unpacked if it is gzip."""
    if path == "-":
        data = _read_within_limit(sys.stdin.buffer)
    else:
        check_size(os.path.getsize(path))
        with open(path, "rb") as file:
            data = file.read() if os.path.isfile(path) else _read_within_limit(file)
    if not data.startswith(_GZIP):
        return data
    try:
        return _read_within_limit(gzip.GzipFile(fileobj=io.BytesIO(data)))  # type: ignore[arg-type]
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise ValueError(f"the gzip data are damaged or cut off ({error}): try zcat") from None


def _read_within_limit(stream: BinaryIO) -> bytes:
    buffer = io.BytesIO()
    while piece := stream.read(2**24):
        check_size(buffer.tell() + len(piece))
        buffer.write(piece)
    return buffer.getvalue()


def decode(data: bytes, encoding: str | None, warn: Callable[[str], None]) -> str:
    """Text whose lines end in "\\n"."""
    chosen = encoding or _marked_encoding(data[:4096])
    try:
        text = data.decode(chosen or "utf-8")
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}") from None
    except UnicodeDecodeError as error:
        if chosen:
            raise ValueError(f"byte {error.start} is not valid {chosen}") from None
        # Digits are the same in all legacy code pages, so only names are at stake.
        text = data.decode("cp1252", "replace")
        if "\0" not in text[:4096]:
            warn("not UTF-8, so read as cp1252; if names look wrong, give --encoding")
    if "\0" in text[:4096].rstrip("\0"):
        raise ValueError("it is neither text, HDF5, .npy nor .npz")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Unmarked UTF-16 has a zero in nearly every other byte.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 3 and min(even, odd) < len(head) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


class Format(NamedTuple):
    read: Callable[[Source], list[Sheet] | None]
    """The file's sheets, or None if it is not of this format."""
    name: str = ""
    """Of a binary format, for messages."""
    magic: tuple[bytes, ...] = ()
    """The ways in which the files of a binary format begin."""
    companions: Callable[[Source], list[Path]] = lambda _: []
    """The files beside this one in which the format keeps its names."""
