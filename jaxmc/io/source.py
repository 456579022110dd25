"""From a path to bytes, and from bytes to text."""

import codecs
import gzip
import io
import os
import sys
import zlib
from collections.abc import Callable
from typing import BinaryIO

MOST_BYTES = 2**32
"""The largest input, after decompression. Reading takes up to about five times the input's size."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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
    if not data.startswith(b"\x1f\x8b"):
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
        raise ValueError("it is neither text, .npy nor .npz")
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
