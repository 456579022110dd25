"""Lattices: a box of sites, and a stencil of bonds."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxmc._checks import whole_number
from jaxmc.lattice.geometry import cells
from jaxmc.lattice.geometry.base import MOST_BONDS, Geometry
from jaxmc.lattice.geometry.cells import UnitCell
from jaxmc.lattice.geometry.colouring import find_colours
from jaxmc.lattice.geometry.shifts import take_nearby

Offset = tuple[int, ...]
Flags = bool | Sequence[bool]

_TRIANGULAR = (1, 0), (0, 1), (1, 1)
_HONEYCOMB = (0, 0, 1), (1, 0, -1), (0, 1, -1)


@dataclasses.dataclass(frozen=True, init=False)
class Lattice(Geometry):
    """Sites in a box of `shape`, with a bond from each site `x` to `x + offset` for each offset.

    The default `stencil` has one step along each axis: the hypercubic lattice. List each bond once,
    without its reverse. Each offset is a class of bonds. `periodic` is one flag, or one an axis; an
    open axis drops the bonds that would leave it. A periodic extent of 2 joins its sites twice, and
    one of 1 a site to itself.

    With a unit `cell` instead of a stencil, `shape` counts cells, and the sites of a cell form a
    last axis. An offset then leads from only some of them, which `inside` tells.

    Args:
        shape: The extent of each axis.
        stencil: The offsets, each with a whole number for each axis.
        periodic: Whether the boundaries wrap round.
        cell: A `UnitCell`.

    >>> diagonals = Lattice((6, 6), [(1, 0), (0, 1), (1, 1), (1, -1)])
    >>> int(diagonals.colours().max()) + 1
    4
    >>> Lattice.kagome((4, 4)).shape
    (4, 4, 3)
    """

    shape: tuple[int, ...]
    stencil: tuple[Offset, ...]
    periodic: tuple[bool, ...]
    cell: UnitCell | None

    def __init__(
        self,
        shape: Sequence[int],
        stencil: Sequence[Sequence[int]] | None = None,
        *,
        periodic: Flags = True,
        cell: UnitCell | None = None,
    ) -> None:
        if isinstance(shape, str) or np.ndim(shape) != 1 or len(shape) == 0:
            raise TypeError(f"shape must list one extent an axis, such as (64, 64), not {shape!r}")
        extents = tuple(whole_number("each extent of shape", n, least=1) for n in shape)
        if np.shape(periodic) not in ((), (len(extents),)):
            raise ValueError(f"periodic must be one flag, or {len(extents)}: one for each axis")
        flags = tuple(np.broadcast_to(np.asarray(periodic, bool), len(extents)).tolist())
        if cell is None:
            offsets = _axes(len(extents)) if stencil is None else _checked(stencil, len(extents))
        else:
            _require_fit(cell, extents, flags, stencil)
            offsets = tuple(dict.fromkeys((*step, b - a) for a, b, step in cell.bonds))
            extents, flags = (*extents, len(cell.basis)), (*flags, False)
        vars(self).update(shape=extents, stencil=offsets, periodic=flags, cell=cell)
        if self.size * len(offsets) > MOST_BONDS:
            raise ValueError(
                f"shape {extents} is too large for memory: it has {self.size * len(offsets):,} "
                f"bonds, and the limit is {MOST_BONDS:,}"
            )

    @classmethod
    def triangular(cls, shape: Sequence[int], *, periodic: bool = True) -> "Lattice":
        """The triangular lattice.

        Args:
            shape: Two counts of sites.
            periodic: Whether the boundaries wrap round.

        Returns:
            A `Lattice`.
        """
        return cls(_plane(shape), _TRIANGULAR, periodic=periodic)

    @classmethod
    def honeycomb(cls, shape: Sequence[int], *, periodic: bool = True) -> "Lattice":
        """The honeycomb lattice.

        Args:
            shape: Two counts of cells. The two sites of a cell form a last axis.
            periodic: Whether the boundaries wrap round.

        Returns:
            A `Lattice`.
        """
        return cls((*_plane(shape), 2), _HONEYCOMB, periodic=(periodic, periodic, False))

    @classmethod
    def kagome(cls, shape: Sequence[int], *, periodic: Flags = True) -> "Lattice":
        """The kagome lattice, with bonds of the length 1.

        Args:
            shape: Two counts of cells, each of which has three sites.
            periodic: Whether the boundaries wrap round.

        Returns:
            A `Lattice`.
        """
        return cls(shape, periodic=periodic, cell=cells.kagome())

    @classmethod
    def bcc(cls, shape: Sequence[int], *, periodic: Flags = True) -> "Lattice":
        """The body-centred cubic lattice.

        Args:
            shape: Three counts of unit cubes, each of which has two sites.
            periodic: Whether the boundaries wrap round.

        Returns:
            A `Lattice`.
        """
        return cls(shape, periodic=periodic, cell=cells.bcc())

    @classmethod
    def fcc(cls, shape: Sequence[int], *, periodic: Flags = True) -> "Lattice":
        """The face-centred cubic lattice.

        Args:
            shape: Three counts of unit cubes, each of which has four sites.
            periodic: Whether the boundaries wrap round.

        Returns:
            A `Lattice`.
        """
        return cls(shape, periodic=periodic, cell=cells.fcc())

    @classmethod
    def pyrochlore(cls, shape: Sequence[int], *, periodic: Flags = True) -> "Lattice":
        """The pyrochlore lattice.

        Args:
            shape: Three counts of primitive cells, each a quarter of the unit cube and with four
                sites.
            periodic: Whether the boundaries wrap round.

        Returns:
            A `Lattice`.
        """
        return cls(shape, periodic=periodic, cell=cells.pyrochlore())

    def saved_arguments(self) -> dict[str, Any]:
        if self.cell is None:
            return {}
        return {"shape": self.shape[:-1], "stencil": None, "periodic": self.periodic[:-1]}

    @property
    def bond_shape(self) -> tuple[int, ...]:
        return len(self.stencil), *self.shape

    def bonds(self) -> NDArray[np.int32]:
        sites, ahead = np.arange(self.size, dtype=np.int32), self.neighbours()[::2]
        pairs = np.stack(np.broadcast_arrays(sites, ahead), -1).reshape(*self.bond_shape, 2)
        pairs[~np.array([self.inside(offset) for offset in self.stencil])] = -1
        return pairs

    def bond_classes(self) -> NDArray[np.int32]:
        if self.cell is None:
            classes = np.arange(len(self.stencil), dtype=np.int32)[:, None]
        else:
            classes = np.zeros((len(self.stencil), self.shape[-1]), np.int32)
            for (a, b, step), kind in zip(self.cell.bonds, self.cell.classes, strict=True):
                classes[self.stencil.index((*step, b - a)), a] = kind
        return np.expand_dims(classes, tuple(range(1, len(self.shape))))

    def positions(self) -> NDArray[np.float64]:
        vectors, basis = frame_of(self)
        corners = np.moveaxis(np.indices(self.shape[: len(vectors)]), 0, -1) @ vectors
        return (corners[..., None, :] + basis).reshape(*self.shape, -1)

    def degrees(self) -> NDArray[np.int64]:
        return self.present().sum(0)

    @property
    def coordination(self) -> int:
        if self.cell is None:
            return len(self.directions)
        return max(len(directions_at(self, site)) for site in range(self.shape[-1]))

    def ends(self, values: Array) -> Iterator[tuple[Array, Array, Any]]:
        for sites, present in zip(self.neighbours()[::2], self.present()[::2], strict=True):
            yield values, take_nearby(values, sites), present

    @property
    def directions(self) -> list[Offset]:
        """Each offset of the stencil, followed by its reverse."""
        return [
            tuple(sign * step for step in offset) for offset in self.stencil for sign in (1, -1)
        ]

    def neighbours(self) -> NDArray[np.int32]:
        """The flat index of the site in each direction, wrapped if need be: (directions, size)."""
        return np.array([shifted_sites(self, offset) for offset in self.directions])

    def present(self) -> NDArray[np.bool_]:
        """Which of `neighbours` are other sites joined by a bond."""
        inside = np.array([self._leads(k).ravel() for k in range(len(self.directions))])
        return inside & (self.neighbours() != np.arange(self.size))

    def colours(self) -> NDArray[np.int32]:
        """A colour for each flat site that no neighbour shares, found from the stencil."""
        if self.cell and all(offset[-1] for offset in self.stencil):
            return np.arange(self.size, dtype=np.int32) % self.shape[-1]
        return find_colours(self.shape, self.stencil, self.periodic)

    def inside(self, offset: Offset) -> NDArray[np.bool_]:
        """The sites from which `offset` leads along a bond, and does not leave an open axis.

        Args:
            offset: An entry of `stencil`, or its reverse.

        Returns:
            A mask in the lattice's shape.
        """
        if self.cell is None:
            return stays_within(self, offset)
        if (offset := tuple(offset)) in self.stencil:
            return self._leads(2 * self.stencil.index(offset))
        is_bond = offset in self.directions
        return self._leads(self.directions.index(offset)) if is_bond else np.zeros(self.shape, bool)

    def _leads(self, direction: int) -> NDArray[np.bool_]:
        """`inside` by the direction's index, since a cell may have an offset and its reverse."""
        within = stays_within(self, self.directions[direction])
        if self.cell is None:
            return within
        return within & [direction in directions_at(self, site) for site in range(self.shape[-1])]

    def ahead(self, field: Array, offset: Sequence[int]) -> Array:
        """Each site's neighbour in one direction.

        Args:
            field: An array whose first axes are the lattice's.
            offset: A whole number for each axis, such as an entry of `stencil`.

        Returns:
            `field(x + offset)` at each `x`.
        """
        return jnp.roll(field, [-step for step in offset], range(len(self.shape)))


def as_lattice(shape: Sequence[int] | Geometry) -> Geometry:
    if hasattr(shape, "is_directed") or hasattr(shape, "tocsr"):
        raise TypeError("wrap a graph in lattice.Graph.from_networkx or lattice.Graph.from_matrix")
    return shape if isinstance(shape, Geometry) else Lattice(shape)


def required_lattice(geometry: Geometry, purpose: str) -> Lattice:
    if not isinstance(geometry, Lattice):
        raise ValueError(f"{purpose} needs a Lattice, and a Graph has no axes")
    return geometry


def is_torus(lattice: Geometry) -> bool:
    """Whether it is hypercubic and periodic."""
    if not isinstance(lattice, Lattice):
        return False
    return lattice.stencil == _axes(len(lattice.shape)) and all(lattice.periodic)


def has_basis(lattice: Lattice) -> bool:
    """Whether its last axis counts the sites of a cell."""
    is_honeycomb = lattice.stencil == _HONEYCOMB and lattice.shape[-1] == 2
    return lattice.cell is not None or (is_honeycomb and not lattice.periodic[-1])


def directions_at(lattice: Lattice, site: int) -> list[int]:
    """The indices of the directions in which that site of a cell has bonds."""
    if lattice.cell is None:
        steps = enumerate(offset[-1] for offset in lattice.directions)
        return [k for k, step in steps if not has_basis(lattice) or site + step in (0, 1)]
    return sorted(
        2 * lattice.stencil.index((*step, b - a)) + is_backward
        for a, b, step in lattice.cell.bonds
        for is_backward, end in enumerate((a, b))
        if end == site
    )


def frame_of(lattice: Lattice) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The primitive vectors, and the positions of the sites in a cell."""
    half = math.sqrt(3) / 2
    if lattice.cell:
        return np.array(lattice.cell.vectors), np.array(lattice.cell.basis)
    if has_basis(lattice):
        return np.array([[2 * half, 0], [half, 1.5]]), np.array([[0, 0], [half, 0.5]])
    if lattice.stencil == _TRIANGULAR:
        return np.array([[1, 0], [-0.5, half]]), np.zeros((1, 2))
    return np.eye(len(lattice.shape)), np.zeros((1, len(lattice.shape)))


def bond_vectors(lattice: Lattice) -> NDArray[np.float64]:
    """From the first end of each bond to its second, as `(*bond_shape, dimensions)`."""
    (vectors, basis), offsets = frame_of(lattice), np.array(lattice.stencil)
    targets = (np.arange(len(basis)) + offsets[:, -1:]) % len(basis)
    each = (offsets[:, : len(vectors)] @ vectors)[:, None] + basis[targets] - basis
    spread = np.expand_dims(each, tuple(range(1, len(lattice.shape))))
    return np.broadcast_to(spread, (*lattice.bond_shape, vectors.shape[1]))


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
    if isinstance(stencil, UnitCell):
        raise TypeError("give a UnitCell as cell=, not as the stencil")
    if len(stencil) == 0 or any(np.shape(offset) != (dimensions,) for offset in stencil):
        raise ValueError(f"stencil must list offsets of {dimensions} whole numbers each")
    offsets = [tuple(whole_number("an offset", n, least=-(2**31)) for n in one) for one in stencil]
    both_ways = [*offsets, *(tuple(-n for n in offset) for offset in offsets)]
    if len(set(both_ways)) < len(both_ways):
        raise ValueError("stencil must list each bond once: no zero, no repeat, and no reverse")
    return tuple(offsets)


def _require_fit(
    cell: UnitCell, extents: tuple[int, ...], periodic: tuple[bool, ...], stencil: object
) -> None:
    if not isinstance(cell, UnitCell) or stencil is not None:
        raise TypeError("cell must be a jaxmc.lattice.UnitCell, and takes the place of stencil")
    if len(extents) != len(cell.vectors):
        raise ValueError(
            f"this lattice has {len(cell.vectors)} dimensions: shape needs as many extents, "
            f"not {extents}"
        )
    for a, b, step in cell.bonds:
        if a == b and not np.where(periodic, np.mod(step, extents), step).any():
            raise ValueError(f"in {extents} cells, the bond {(a, b, step)} joins a site to itself")


def stays_within(lattice: Lattice, offset: Offset) -> NDArray[np.bool_]:
    """The sites from which `offset` does not leave an open axis."""
    result, coordinates = np.ones(lattice.shape, bool), np.indices(lattice.shape, sparse=True)
    for x, step, n, wraps in zip(coordinates, offset, lattice.shape, lattice.periodic, strict=True):
        result &= wraps | ((x + step >= 0) & (x + step < n))
    return result


def shifted_sites(lattice: Lattice, offset: Sequence[int]) -> NDArray[np.int32]:
    """The flat index of the site at `offset` from each, wrapped."""
    sites = np.arange(lattice.size, dtype=np.int32).reshape(lattice.shape)
    return np.roll(sites, np.negative(offset), range(sites.ndim)).ravel()
