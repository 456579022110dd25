"""Where the terms lie."""

import dataclasses
import functools
import hashlib
import itertools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc._checks import SEVERAL_VALUES
from jaxmc._memory import require_memory
from jaxmc.lattice.geometry.base import Geometry
from jaxmc.lattice.geometry.cells import Bond, UnitCell
from jaxmc.lattice.geometry.graph import Graph
from jaxmc.lattice.geometry.grid import (
    Lattice,
    Offset,
    frame_of,
    has_basis,
    shifted_sites,
    stays_within,
)
from jaxmc.lattice.geometry.names import cells_of
from jaxmc.lattice.terms.kinds import Kind, Pair, Site


class Motif(NamedTuple):
    """Sites that a term joins, at every place in a lattice. The first is the anchor."""

    offsets: tuple[Offset, ...]
    sites: tuple[int, ...] | None = None
    """In a crystal, those of a cell at which the anchor lies."""

    def seen_from(self, slot: int) -> list[Offset]:
        return [tuple(np.subtract(x, self.offsets[slot]).tolist()) for x in self.offsets]


class ByContent:
    """Equal if their `digest` is, so that equal descriptions share a compiled program."""

    digest: Any

    def __eq__(self, other: Any) -> bool:
        return type(other) is type(self) and other.digest == self.digest

    def __hash__(self) -> int:
        return hash(self.digest)


def digest_of(array: np.ndarray | None) -> Any:
    return None if array is None else (array.shape, hashlib.sha256(array.tobytes()).digest())


@dataclasses.dataclass(frozen=True, eq=False)
class Placement(ByContent):
    """A term's instances, as `(sets, places)`: each motif at each site, or on a graph one list."""

    geometry: Geometry
    motifs: tuple[Motif, ...] = ()
    listed: np.ndarray | None = None
    """On a graph, `(instances, members)`."""
    is_native: bool = False
    """Whether it lies on the geometry's own sites or bonds."""
    occupied: np.ndarray | None = None

    @functools.cached_property
    def digest(self) -> Any:  # type: ignore[override]
        arrays = digest_of(self.listed), digest_of(self.occupied)
        return self.geometry, self.motifs, self.is_native, arrays

    @property
    def arity(self) -> int:
        return len(self.motifs[0].offsets) if self.listed is None else self.listed.shape[1]

    @functools.cached_property
    def members(self) -> np.ndarray:
        """The flat sites, as `(members, sets, places)`."""
        if self.listed is not None:
            return self.listed.T[:, None]
        lattice: Any = self.geometry
        each = [[shifted_sites(lattice, x) for x in motif.offsets] for motif in self.motifs]
        return np.array(each).swapaxes(0, 1)

    @functools.cached_property
    def exists(self) -> np.ndarray:
        """Whether each lies inside the lattice, on occupied sites."""
        lattice: Any = self.geometry
        if self.listed is not None:
            found = np.ones((1, len(self.listed)), bool)
        else:
            found = np.array([_anchors(lattice, motif).ravel() for motif in self.motifs])
        return found if self.occupied is None else found & self.occupied[self.members].all(0)

    def full_shape(self) -> tuple[int, ...]:
        """Of a coupling for each instance."""
        if self.is_native:
            return self.geometry.bond_shape if self.arity > 1 else self.geometry.shape
        if self.listed is not None:
            return (len(self.listed),)
        return len(self.motifs), *cells_of(self.geometry)

    def _classes(self) -> np.ndarray:
        """Which entry of a short list of couplings each takes; it broadcasts to `full_shape`."""
        if self.is_native and self.arity > 1:
            return self.geometry.bond_classes()
        if isinstance(self.geometry, Graph):
            return np.zeros(1, int)
        if self.is_native:
            return np.arange(self.geometry.size // np.prod(cells_of(self.geometry)))
        return np.indices(self.full_shape(), sparse=True)[0]

    def is_by_class(self, coupling: Array) -> bool:
        """Whether it is one number, or a short list."""
        return coupling.shape in ((), (int(self._classes().max()) + 1,))

    def entry_of(self, motif: int, site: int) -> int:
        """Of a short list of couplings, for that motif of a lattice at that site of a cell."""
        return int(
            np.broadcast_to(self._classes(), self.full_shape())[motif].flat[site * self.is_native]
        )

    def count_samples(self, shape: tuple[int, ...]) -> int | None:
        """In a coupling of this shape, or an error if it has none that fits."""
        full, count = self.full_shape(), int(self._classes().max()) + 1
        each = [full, *[full[1:]] * (len(self.motifs) == 1 and not self.is_native)]
        allowed = list(dict.fromkeys([(), *[(count,)] * (count > 1 or self.arity > 1), *each]))
        if shape in allowed:
            return None
        if shape[1:] not in each:
            raise ValueError(
                f"its coupling has the shape {shape}, and must have one of {allowed}, or for "
                f"samples of disorder (samples, {', '.join(map(str, full))})"
                + f"; {SEVERAL_VALUES}"
                * (len(shape) == 1)
            )
        return shape[0]

    def spread(self, coupling: Array) -> Array:
        """One sample of an array of couplings, as `(sets, places)`."""
        full, (sets, places) = self.full_shape(), self.exists.shape
        if coupling.size != np.prod(full):
            coupling = jnp.broadcast_to(coupling[self._classes()], full)
        each = coupling.reshape(sets, -1)
        return jnp.repeat(each, places // each.shape[1], 1)  # from cells to their sites

    @functools.cached_property
    def instances_at(self) -> list[np.ndarray]:
        """For each slot: those in a row that each site has there, as `(most, sites)`; or -1."""
        found, size, existing = [], self.geometry.size, np.flatnonzero(self.exists)
        for sites in self.members.reshape(self.arity, -1)[:, existing]:
            counts, order = np.bincount(sites, minlength=size), np.argsort(sites, kind="stable")
            what = f"a table of the groups at each site of {self.geometry}"
            require_memory(64 * int(counts.max()) * size, what, "put fewer of them at one site")
            table = np.full((max(1, counts.max()), size), -1, np.int32)
            ranks = np.arange(len(sites)) - (np.cumsum(counts) - counts)[sites[order]]
            table[ranks, sites[order]] = existing[order]
            found.append(table)
        return found


def _anchors(lattice: Lattice, motif: Motif) -> np.ndarray:
    found = np.all([stays_within(lattice, offset) for offset in motif.offsets], 0)
    return found if motif.sites is None else found & np.isin(range(found.shape[-1]), motif.sites)


def place(term: Kind, geometry: Geometry, occupied: np.ndarray | None) -> Placement:
    offsets, sites = getattr(term, "offsets", None), getattr(term, "sites", None)
    is_native = offsets is None and sites is None
    if is_native and not isinstance(term, Site | Pair):
        raise ValueError("a Group needs offsets, or on a Graph, sites")
    if isinstance(geometry, Graph):
        if offsets is not None:
            raise ValueError("a Graph has no axes for offsets: list the sites instead")
        return Placement(geometry, (), _listed(term, geometry, sites), is_native, occupied)
    assert isinstance(geometry, Lattice)
    if sites is not None:
        raise ValueError("sites is for a Graph: on a Lattice, give offsets")
    motifs = _own_motifs(term, geometry) if is_native else _motifs(term, geometry, offsets)
    for motif in motifs:
        _require_room(geometry, motif)
    found = Placement(geometry, motifs, None, is_native, occupied)
    if not is_native and not all(_anchors(geometry, motif).any() for motif in motifs):
        raise ValueError(f"it reaches beyond the open edges of {cells_of(geometry)} everywhere")
    return found


def _whole(name: str, given: Any) -> np.ndarray:
    try:
        found = np.asarray(given)
    except ValueError:  # of unequal lengths
        found = np.asarray(None)
    if found.dtype.kind not in "iu" or not found.size:
        raise ValueError(f"{name} must be lists of whole numbers, all of one length, not {given!r}")
    return found.astype(np.int64)


def _listed(term: Kind, graph: Graph, sites: Any) -> np.ndarray:
    if sites is None:
        return graph.bonds() if isinstance(term, Pair) else np.arange(graph.size)[:, None]
    listed = _whole("sites", sites)
    if listed.ndim != 2 or listed.shape[1] < 2 or (isinstance(term, Pair) and listed.shape[1] > 2):
        raise ValueError(f"sites must list {'pairs' if isinstance(term, Pair) else 'groups'}")
    if listed.min() < 0 or listed.max() >= graph.size:
        raise ValueError(f"sites must lie from 0 to {graph.size - 1}")
    if not np.diff(np.sort(listed)).all():
        raise ValueError("sites holds one site twice in a row of its list")
    if len(np.unique(np.sort(listed), axis=0)) < len(listed):
        raise ValueError("sites lists the same sites twice: add the energies in the function")
    return listed.astype(np.int32)


def _own_motifs(term: Kind, lattice: Lattice) -> tuple[Motif, ...]:
    zero = (0,) * len(lattice.shape)
    if isinstance(term, Site):
        return (Motif((zero,)),)
    if lattice.cell is None:
        return tuple(Motif((zero, offset)) for offset in lattice.stencil)
    bonds = [((*step, b - a), a) for a, b, step in lattice.cell.bonds]
    return tuple(
        Motif((zero, offset), tuple(a for own, a in bonds if own == offset))
        for offset in lattice.stencil
    )


def _motifs(term: Kind, lattice: Lattice, offsets: Any) -> tuple[Motif, ...]:
    rank, is_crystal = len(lattice.shape), has_basis(lattice)
    if isinstance(term, Pair) and is_crystal:
        bonds = UnitCell(*frame_of(lattice), list(offsets)).bonds
        groups = np.array([[(*[0] * (rank - 1), a), (*step, b)] for a, b, step in bonds])
    else:
        groups = _whole("offsets", offsets)
        if isinstance(term, Pair) and groups.ndim == 2:
            groups = np.stack([0 * groups, groups], 1)
        elif isinstance(term, Pair):
            groups = groups.ravel()
        groups = groups[None] if groups.ndim == 2 else groups
        if groups.ndim != 3 or groups.shape[2] != rank or groups.shape[1] < 2:
            raise ValueError(
                f"offsets must list steps of {rank} whole numbers each"
                f"{', the last of which is a site of the cell' * is_crystal}, not {offsets!r}"
            )
    if is_crystal and not np.isin(groups[..., -1], range(lattice.shape[-1])).all():
        raise ValueError(f"an offset must end with a site of the cell, below {lattice.shape[-1]}")
    motifs = [
        Motif(tuple(map(tuple, (x - x[0]).tolist())), (int(x[0, -1]),) if is_crystal else None)
        for x in groups
    ]
    if any(len(set(motif.offsets)) < len(motif.offsets) for motif in motifs):
        raise ValueError("its offsets join a site to itself")
    shapes = [np.array(sorted(x.tolist())) for x in groups]
    cells = np.arange(rank) < rank - is_crystal
    if len(np.unique([x - x[0] * cells for x in shapes], axis=0)) < len(shapes):
        raise ValueError("its offsets join the same sites twice: list no repeat, and no reverse")
    return tuple(motifs)


def _require_room(lattice: Lattice, motif: Motif) -> None:
    for a, b in itertools.combinations(motif.offsets, 2):
        step = np.subtract(b, a)
        if not np.where(lattice.periodic, step % lattice.shape, step).any():
            raise ValueError(
                f"the step {tuple(step.tolist())} wraps round a lattice of {cells_of(lattice)}, "
                "and so joins a site to itself: use a larger lattice"
            )


def bonds_of(lattice: Lattice, motif: Motif) -> list[Bond]:
    """As a `UnitCell` lists them."""
    pairs = itertools.combinations(motif.offsets, 2)
    steps = [(a, b, tuple(np.subtract(b, a).tolist())) for a, b in pairs]
    if not has_basis(lattice):
        return [(0, 0, step) for *_, step in steps]
    sites = range(lattice.shape[-1])
    return [
        (site + a[-1], site + b[-1], step[:-1])
        for site in motif.sites or sites
        for a, b, step in steps
        if site + a[-1] in sites and site + b[-1] in sites
    ]
