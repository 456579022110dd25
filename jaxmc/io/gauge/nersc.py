"""The NERSC archive format: a text header with a checksum, and then the links."""

import re
from decimal import Decimal, InvalidOperation
from typing import BinaryIO

import numpy as np

from jaxmc._checks import warn
from jaxmc._version import __version__
from jaxmc.io.gauge.links import Form, encoded, link_trace, plaquette, whole_number

_LONGEST_HEADER = 2**16
_ROUNDING = 2e-6  # writers may have computed their averages in single precision
_AVERAGES = {"PLAQUETTE": plaquette, "LINK_TRACE": link_trace}


def is_nersc(data: memoryview) -> bool:
    return bytes(data[:256]).lstrip().startswith(b"BEGIN_HEADER")


def read(data: memoryview, label: str) -> np.ndarray:
    if not (end := re.search(rb"END_HEADER[ \t]*\r?\n", data[:_LONGEST_HEADER])):
        raise ValueError("its header has no END_HEADER")
    lines = (
        line.partition("=") for line in bytes(data[: end.start()]).decode("latin-1").split("\n")
    )
    header = {key.strip().upper(): value.strip() for key, _, value in lines if value.strip()}
    body = data[end.end() :]
    forms = _forms(header, len(body))
    forms[0].check_size(body)
    if "CHECKSUM" in header:
        stated = whole_number("CHECKSUM", header["CHECKSUM"], 16)
        found = [_checksum(body, form.byte_order) for form in forms]
        if stated not in found:
            raise ValueError(f"it is damaged: its checksum is {found[0]:x}, and not {stated:x}")
        forms = [forms[found.index(stated)]]
    else:
        warn(f"{label} has no checksum, so damage to it could go unseen")
    links = forms[0].decoded(body)
    # The checksum is a plain sum, which does not see links in the wrong order.
    for name in sorted(_AVERAGES.keys() & header.keys()):
        with np.errstate(all="ignore"):
            _compare(name, header[name], _AVERAGES[name](links))
    return links


def _forms(header: dict[str, str], size: int) -> list[Form]:
    """Two if the header leaves the byte order open, since programs differ on that."""
    kind, numbers = header.get("DATATYPE", ""), header.get("FLOATING_POINT", "IEEE32")
    if not (group := re.fullmatch(r"4D_SU(\d+)_GAUGE(_(\d+)X\1)?", kind.upper())):
        raise ValueError(f"its DATATYPE is {kind!r}, and not like 4D_SU3_GAUGE or 4D_SU3_GAUGE_3x3")
    if not (floats := re.fullmatch(r"IEEE(32|64)_?(BIG|LITTLE)?", numbers.upper())):
        raise ValueError(f"its FLOATING_POINT is {numbers!r}, and not like IEEE64BIG")
    n = int(group[1])
    # Where the name gives no rows, SU(2) and SU(3) lack their last, and QDP++'s SU(4) is whole.
    rows = int(group[3]) if group[3] else n - (n <= 3)
    if n < 2 or rows not in (n, n - 1):
        raise ValueError(f"its DATATYPE {kind} has too few rows to rebuild the links")
    shape = [whole_number(key, header.get(key)) for key in (f"DIMENSION_{k}" for k in range(1, 5))]
    orders = {"BIG": ">", "LITTLE": "<", None: "><"}[floats[2]]
    if not group[3] and Form(shape, n, n - 1, int(floats[1])).bytes == size:
        rows = n - 1
    return [Form(shape, n, rows, int(floats[1]), order) for order in orders]


def _checksum(body: memoryview, byte_order: str) -> int:
    return int(np.frombuffer(body, f"{byte_order}u4").sum(dtype=np.uint32))


def _compare(name: str, text: str, found: float) -> None:
    try:
        stated = Decimal(text)
        last_digit = 10.0 ** min(int(stated.as_tuple().exponent), -2)
    except (InvalidOperation, ValueError):
        raise ValueError(f"{name} is {text!r}, which is no number") from None
    if not abs(found - float(stated)) <= last_digit + _ROUNDING:
        raise ValueError(f"its links give the {name} {found:.10g}, but its header says {text}")


def write(file: BinaryIO, links: np.ndarray) -> None:
    body, n = encoded(links), links.shape[-1]
    header = {
        "HDR_VERSION": "1.0",
        "DATATYPE": f"4D_SU{n}_GAUGE_{n}x{n}",
        "STORAGE_FORMAT": "1.0",
        **{f"DIMENSION_{k + 1}": links.shape[k] for k in range(4)},
        **{name: f"{average(links):.12f}" for name, average in _AVERAGES.items()},
        **{f"BOUNDARY_{k + 1}": "PERIODIC" for k in range(4)},
        "CHECKSUM": f"{_checksum(body, '>'):08x}",
        "SEQUENCE_NUMBER": 1,
        "CREATOR": f"jaxmc-{__version__}",
        "FLOATING_POINT": f"IEEE{4 * links.itemsize}BIG",
    }
    lines = (f"{key} = {value}\n" for key, value in header.items())
    file.write(f"BEGIN_HEADER\n{''.join(lines)}END_HEADER\n".encode())
    file.write(body)
