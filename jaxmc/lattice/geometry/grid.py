"""Lattices: a box of sites, and a stencil of bonds."""

import dataclasses
import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxmc._checks import whole_number
from jaxmc._saving import Saved
from jaxmc.lattice.geometry.colouring import find_colours

Offset = tuple[int, ...]

_MOST_BONDS = 2**31 - 1  # sites and bonds are counted in int32


@dataclasses.dataclass(frozen=True, init=False)
class Lattice(Saved):
    """Sites in a box of `shape`, with a bond from each site `x` to `x + offset` for each offset.

    The default `stencil` has one step along each axis: the hypercubic lattice. List each bond once,
    without its reverse. `periodic` is one flag, or one an axis; an open axis drops the bonds that
    would leave it. A periodic extent of 2 joins its sites twice, and one of 1 a site to itself.

    >>> diagonals = Lattice((6, 6), [(1, 0), (0, 1), (1, 1), (1, -1)])
    >>> int(diagonals.colours().max()) + 1
    4
    """

    shape: tuple[int, ...]
    stencil: tuple[Offset, ...]
    periodic: tuple[bool, ...]

    def __init__(
        self,
        shape: Sequence[int],
        stencil: Sequence[Sequence[int]] | None = None,
        *,
        periodic: bool | Sequence[bool] = True,
    ) -> None:
        if isinstance(shape, str) or np.ndim(shape) != 1 or len(shape) == 0:
            raise TypeError(f"shape must list one extent an axis, such as (64, 64), not {shape!r}")
        extents = tuple(whole_number("each extent of shape", n, least=1) for n in shape)
        if np.shape(periodic) not in ((), (len(extents),)):
            raise ValueError(f"periodic must be one flag, or {len(extents)}: one for each axis")
        flags = tuple(np.broadcast_to(np.asarray(periodic, bool), len(extents)).tolist())
        offsets = _axes(len(extents)) if stencil is None else _checked(stencil, len(extents))
        vars(self).update(shape=extents, stencil=offsets, periodic=flags)
        if self.size * len(offsets) > _MOST_BONDS:
            raise ValueError(
                f"shape {extents} is too large for memory: it has {self.size * len(offsets):,} "
                f"bonds, and the limit is {_MOST_BONDS:,}"
            )

    @classmethod
    def triangular(cls, shape: Sequence[int], *, periodic: bool = True) -> "Lattice":
        return cls(_plane(shape), [(1, 0), (0, 1), (1, 1)], periodic=periodic)

    @classmethod
    def honeycomb(cls, shape: Sequence[int], *, periodic: bool = True) -> "Lattice":
        """`shape` counts cells. The two sites of a cell form a last axis."""
        stencil = [(0, 0, 1), (1, 0, -1), (0, 1, -1)]
        return cls((*_plane(shape), 2), stencil, periodic=(periodic, periodic, False))

    @property
    def size(self) -> int:
        """The number of sites."""
        return math.prod(self.shape)

    @property
    def directions(self) -> list[Offset]:
        """Each offset of the stencil, followed by its reverse."""
        return [
            tuple(sign * step for step in offset) for offset in self.stencil for sign in (1, -1)
        ]

    def neighbours(self) -> NDArray[np.int32]:
        """The flat index of the site in each direction, wrapped if need be: (directions, size)."""
        return np.array([self._shifted_sites(offset) for offset in self.directions])

    def present(self) -> NDArray[np.bool_]:
        """Which of `neighbours` are other sites joined by a bond."""
        inside = np.array([self.inside(offset).ravel() for offset in self.directions])
        return inside & (self.neighbours() != np.arange(self.size))

    def colours(self) -> NDArray[np.int32]:
        """A colour for each flat site that no neighbour shares, found from the stencil."""
        return find_colours(self.shape, self.stencil, self.periodic)

    def _shifted_sites(self, offset: Sequence[int]) -> NDArray[np.int32]:
        sites = np.arange(self.size, dtype=np.int32).reshape(self.shape)
        return np.roll(sites, np.negative(offset), range(sites.ndim)).ravel()

    def inside(self, offset: Offset) -> NDArray[np.bool_]:
        """The sites from which `offset` does not leave an open axis."""
        result = np.ones(self.shape, bool)
        for x, step, extent, wraps in zip(
            np.indices(self.shape, sparse=True), offset, self.shape, self.periodic, strict=True
        ):
            result &= wraps | ((x + step >= 0) & (x + step < extent))
        return result

    def ahead(self, field: Array, offset: Sequence[int]) -> Array:
        """`field(x + offset)`, for a field whose first axes are the lattice's."""
        return jnp.roll(field, [-step for step in offset], range(len(self.shape)))


def as_lattice(shape: Sequence[int] | Lattice) -> Lattice:
    return shape if isinstance(shape, Lattice) else Lattice(shape)


def is_torus(lattice: Lattice) -> bool:
    """Whether it is hypercubic and periodic."""
    return lattice.stencil == _axes(len(lattice.shape)) and all(lattice.periodic)


def both_ways(lattice: Lattice, bonds: Array) -> Array:
    """From `(offsets, *shape, ...)` to each site's in each direction: `(directions, ..., size)`."""
    forward = bonds.reshape(len(bonds), -1, *bonds.shape[1 + len(lattice.shape) :])
    rows = zip(jnp.moveaxis(forward, 1, -1), lattice.neighbours()[1::2], strict=True)
    return jnp.stack([one for row, behind in rows for one in (row, row[..., behind])])


def _axes(dimensions: int) -> tuple[Offset, ...]:
    return tuple(map(tuple, np.eye(dimensions, dtype=int).tolist()))


def _plane(shape: Sequence[int]) -> Sequence[int]:
    if np.shape(shape) != (2,):
        raise ValueError(f"this lattice is two-dimensional: shape needs two extents, not {shape}")
    return shape


def _checked(stencil: Sequence[Sequence[int]], dimensions: int) -> tuple[Offset, ...]:
    if len(stencil) == 0 or any(np.shape(offset) != (dimensions,) for offset in stencil):
        raise ValueError(f"stencil must list offsets of {dimensions} whole numbers each")
    offsets = [tuple(whole_number("an offset", n, least=-(2**31)) for n in one) for one in stencil]
    both_ways = [*offsets, *(tuple(-n for n in offset) for offset in offsets)]
    if len(set(both_ways)) < len(both_ways):
        raise ValueError("stencil must list each bond once: no zero, no repeat, and no reverse")
    return tuple(offsets)
