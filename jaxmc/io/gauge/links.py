"""What both formats store: the links of each site, with x running fastest and t slowest."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

OFF_THE_GROUP = 1e-4
_LARGEST_GUESS, _TELLING_SITES = 12, 16


class Form(NamedTuple):
    shape: Sequence[int]
    """The extents along x, y, z and t."""
    n: int
    rows: int
    """Of each matrix. The last may be left out, since the others give it."""
    bits: int
    byte_order: str = ">"

    def decoded(self, data: memoryview) -> np.ndarray:
        """As `(x, y, z, t, 4, n, n)`, in a new array."""
        self.check_size(data)
        numbers = np.frombuffer(data, f"{self.byte_order}c{self.bits // 4}")
        stored = numbers.reshape(*self.shape[::-1], 4, self.rows, self.n)
        links = np.empty((*self.shape, 4, self.n, self.n), f"c{self.bits // 4}")
        links[..., : self.rows, :] = _reversed_sites(stored)
        if self.rows < self.n:
            links[..., -1, :] = _last_row(links[..., :-1, :])
        return links

    @property
    def bytes(self) -> int:
        return math.prod(self.shape) * self.rows * self.n * self.bits

    def check_size(self, data: memoryview) -> None:
        if len(data) == self.bytes:
            return
        found = guessed_form(data, self.byte_order)
        if found and found.shape[0] == math.prod(self.shape):
            raise ValueError(f"its header announces {self.kind()}, but it holds {found.kind()}")
        raise ValueError(
            f"its header announces {self.bytes:,} bytes of links, but it holds {len(data):,}"
            + ": it was cut short" * (len(data) < self.bytes)
        )

    def kind(self) -> str:
        return f"SU({self.n}) links of {self.rows} rows in {self.bits} bits"


def guessed_form(data: memoryview, byte_order: str = ">") -> Form | None:
    """The one, with all sites in a row, in which the first links lie in their group."""
    for n, bits, missing in itertools.product(range(2, _LARGEST_GUESS + 1), (64, 32), (0, 1)):
        form = Form((1, 1, 1, 1), n, n - missing, bits, byte_order)
        sites, rest = divmod(len(data), form.bytes)
        if sites and not rest:
            first = form._replace(shape=(min(sites, _TELLING_SITES), 1, 1, 1))
            with np.errstate(all="ignore"):
                if distance_from_group(first.decoded(data[: first.bytes])) < OFF_THE_GROUP:
                    return form._replace(shape=(sites, 1, 1, 1))
    return None


def encoded(links: np.ndarray) -> memoryview:
    """In full and big-endian, at their own precision."""
    stored = np.ascontiguousarray(_reversed_sites(links), links.dtype.newbyteorder(">"))
    return stored.reshape(-1).view(np.uint8).data


def _reversed_sites(links: np.ndarray) -> np.ndarray:
    return links.transpose(3, 2, 1, 0, 4, 5, 6)


def _last_row(rows: np.ndarray) -> np.ndarray:
    if rows.shape[-1] == 2:
        return np.stack([-rows[..., 0, 1], rows[..., 0, 0]], -1).conj()
    if (n := rows.shape[-1]) == 3:
        return np.cross(rows[..., 0, :], rows[..., 1, :]).conj()
    cofactors = [(-1) ** (n - 1 + k) * np.linalg.det(np.delete(rows, k, -1)) for k in range(n)]
    return np.stack(cofactors, -1).conj()


def whole_number(name: str, text: str | None, base: int = 10) -> int:
    """Of a header."""
    if text is None:
        raise ValueError(f"its header lacks {name}")
    try:
        number = int(text, base)
    except ValueError:
        raise ValueError(f"{name} is {text!r}, which is no whole number") from None
    if number < (base == 10):
        raise ValueError(f"{name} is {text!r}, which is too small")
    return number


def plaquette(links: np.ndarray) -> float:
    """In float64 whatever JAX's setting, as headers have it; a slice at a time, to save memory."""
    total = 0.0
    for x in range(len(links)):
        here = links[[x, (x + 1) % len(links)]].astype(complex)
        for mu, nu in itertools.combinations(range(4), 2):
            along, across = here[..., mu, :, :], here[..., nu, :, :]
            out = along[0] @ np.roll(across, -1, mu)[0]
            total += np.vdot(across[0] @ np.roll(along, -1, nu)[0], out).real
    return total / (6 * math.prod(links.shape[:4]) * links.shape[-1])


def link_trace(links: np.ndarray) -> float:
    return float(np.einsum("...ii->...i", links.real).mean(dtype=float))


def distance_from_group(links: np.ndarray) -> float:
    """The largest, over the entries of `U U† - 1` and `det U - 1`."""
    found = []
    with np.errstate(all="ignore"):
        for part in links:
            found.append(abs(part @ part.conj().swapaxes(-1, -2) - np.eye(part.shape[-1])).max())
            found.append(abs(np.linalg.det(part) - 1).max())
    return float(np.max(found))
