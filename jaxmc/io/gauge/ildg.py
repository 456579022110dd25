"""The ILDG format: LIME records of XML, of links, and of SciDAC's checksum."""

import math
import re
import struct
import zlib
from collections.abc import Iterator, Sequence
from typing import BinaryIO

import numpy as np

from jaxmc._checks import warn
from jaxmc.io.gauge.links import Form, encoded, guessed_form, whole_number

_RECORD = struct.Struct(">IHHQ128s")  # magic, version, flags, length, type
_MAGIC, _BEGINS, _ENDS = 0x456789AB, 0x8000, 0x4000
_FORMAT, _LINKS, _CHECKSUM = "ildg-format", "ildg-binary-data", "scidac-checksum"
_EXTENTS = ("lx", "ly", "lz", "lt")
_XML = '<?xml version="1.0" encoding="UTF-8"?>'


def is_lime(data: memoryview) -> bool:
    return data[:4] == _MAGIC.to_bytes(4)


def read(data: memoryview, label: str, shape: Sequence[int] | None) -> np.ndarray:
    records = list(_records(data))
    kinds = [kind for kind, _ in records]
    if kinds.count(_LINKS) != 1:
        raise ValueError(f"it holds {kinds.count(_LINKS)} records of {_LINKS}, and not one")
    body = records[at := kinds.index(_LINKS)][1]
    form = _form(records[kinds.index(_FORMAT)][1]) if _FORMAT in kinds else _bare(body, shape)
    form.check_size(body)
    if _CHECKSUM in kinds[at:]:
        sums = records[kinds.index(_CHECKSUM, at)][1]
        stated = [whole_number(name, _element(sums, name), 16) for name in ("suma", "sumb")]
        if (found := _checksums(body, math.prod(form.shape))) != stated:
            both = (" ".join(f"{x:x}" for x in pair) for pair in (found, stated))
            raise ValueError("it is damaged: its checksums are {}, and not {}".format(*both))
    else:
        warn(f"{label} has no checksum, so damage to it could go unseen")
    return form.decoded(body)


def _records(data: memoryview) -> Iterator[tuple[str, memoryview]]:
    at = 0
    while at < len(data):
        start = at + _RECORD.size
        if start > len(data):
            raise ValueError("it was cut short, within the head of a record")
        magic, _, _, length, name = _RECORD.unpack(data[at:start])
        if magic != _MAGIC:
            raise ValueError(f"it is damaged: no LIME record begins at byte {at:,}")
        kind = name.partition(b"\0")[0].decode("latin-1")
        if start + length > len(data):
            raise ValueError(f"it was cut short, within the record {kind!r}")
        yield kind, data[start : start + length]
        at = start + length + -length % 8


def _element(xml: memoryview, name: str) -> str | None:
    """Writers pad these records with zeros and omit namespaces, which a parser would refuse."""
    found = re.search(rf"<(?:\w+:)?{name}(?:\s[^>]*)?>([^<]*)<", bytes(xml).decode("latin-1"))
    return found[1].strip() if found else None


def _form(xml: memoryview) -> Form:
    field, bits = (
        _element(xml, "field") or "",
        whole_number("precision", _element(xml, "precision")),
    )
    if not (group := re.fullmatch(r"su([2-9]|[1-9]\d+)gauge", field)):
        raise ValueError(f"its field is {field!r}, and not like su3gauge")
    if bits not in (32, 64):
        raise ValueError(f"its precision is {bits}, and not 32 or 64")
    n = int(group[1])
    rows = whole_number("rows", _element(xml, "rows") or group[1])
    if rows not in (n, n - 1):
        raise ValueError(f"it has {rows} rows of each link, from which {field} cannot be rebuilt")
    return Form([whole_number(name, _element(xml, name)) for name in _EXTENTS], n, rows, bits)


def _bare(body: memoryview, shape: Sequence[int] | None) -> Form:
    """Of links without a record of their format. They show their group, but not their lattice."""
    if (form := guessed_form(body)) is None:
        raise ValueError(f"it has no record {_FORMAT}, and its numbers are no links of any SU(n)")
    if shape is None or math.prod(shape) != form.shape[0]:
        raise ValueError(
            f"it has no record {_FORMAT}, which gives the lattice: give the shape=(x, y, z, t) of "
            f"its {form.shape[0]:,} sites, which hold {form.kind()}"
        )
    return form._replace(shape=shape)


def _checksums(body: memoryview, sites: int) -> list[int]:
    """The CRC of each site, rotated by its index modulo 29 and modulo 31, and combined by XOR."""
    size = len(body) // sites
    each = np.fromiter((zlib.crc32(body[k : k + size]) for k in range(0, len(body), size)), "u8")
    shifted = (each << np.arange(sites, dtype="u8") % np.uint64(m) for m in (29, 31))
    return [int(np.bitwise_xor.reduce(x | x >> np.uint64(32))) % 2**32 for x in shifted]


def write(file: BinaryIO, links: np.ndarray, name: str) -> None:
    body = encoded(links)
    fields = {
        "version": "1.0",
        "field": f"su{links.shape[-1]}gauge",
        "precision": 4 * links.itemsize,
    }
    fields |= dict(zip(_EXTENTS, links.shape, strict=False))
    first, second = _checksums(body, math.prod(links.shape[:4]))
    sums = {"version": "1.0", "suma": f"{first:x}", "sumb": f"{second:x}"}
    records: dict[str, bytes | memoryview] = {
        _FORMAT: _xml("ildgFormat", ' xmlns="http://www.lqcd.org/ildg"', fields),
        _LINKS: body,
        "ildg-data-lfn": name.encode("ascii", "replace"),
        _CHECKSUM: _xml("scidacChecksum", "", sums),
    }
    for kind, content in records.items():
        flags = {_FORMAT: _BEGINS, _CHECKSUM: _ENDS}.get(kind, 0)
        file.write(_RECORD.pack(_MAGIC, 1, flags, len(content), kind.encode()))
        file.write(content)
        file.write(bytes(-len(content) % 8))


def _xml(root: str, attributes: str, fields: dict) -> bytes:
    inner = "".join(f"<{name}>{value}</{name}>" for name, value in fields.items())
    return f"{_XML}<{root}{attributes}>{inner}</{root}>".encode()
