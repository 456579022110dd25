"""Kawasaki's dynamics: neighbours exchange their values."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array, lax
from jax.typing import ArrayLike

from jaxmc._checks import one_of, real_array
from jaxmc._memory import require_memory
from jaxmc.lattice.contract.hints import hints_of
from jaxmc.lattice.contract.model import Model, graph_of, layout_of
from jaxmc.lattice.contract.neighbours import GraphNeighbours, Neighbours, on_sites, take
from jaxmc.lattice.geometry.base import Geometry, adjacency, joined_pairs
from jaxmc.lattice.geometry.colouring import colour_greedily
from jaxmc.lattice.geometry.graph import Graph
from jaxmc.lattice.geometry.rows import bond_rows, in_even_groups
from jaxmc.lattice.storage.sites import padded
from jaxmc.lattice.updates.kernel import LatticeKernel, extent_of
from jaxmc.lattice.updates.proposals import Choice
from jaxmc.lattice.updates.scouting import OnLattice
from jaxmc.mcmc import Info
from jaxmc.mcmc.capabilities import HasOwnEnsemble
from jaxmc.mcmc.gradients import warn_if_differentiated
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.parameters import single_beta
from jaxmc.rng import Generator

_GROUP_OVERHEAD = 32


class _End(NamedTuple):
    """One end of the bonds in each group."""

    sites: Any
    tables: Any
    """`Rows` on a graph; else the neighbours, and which are present."""


class Kawasaki(LatticeKernel, HasOwnEnsemble):
    """One try at each bond to exchange its two values, with the chance `1 / (1 + exp(beta ΔH))`.

    The number of sites with each value never changes, so estimates are those of that composition.
    The model's proposal must be a `Choice`. A "hot" start is shuffled, and a "cold" one is sorted.
    Both have equal shares of all values, or for spins ±1 the nearest possible mean to
    `magnetization` among the free sites. A start of your own keeps its composition.

    Kawasaki, Phys. Rev. 145, 224 (1966).

    Args:
        model: The model to sample.
        magnetization: The mean spin to start from; by default 0.
    """

    magnetization: Array | None

    def __init__(self, model: Model, magnetization: ArrayLike | None = None) -> None:
        self._adopt(model, None)
        if not isinstance(model.proposal(), Choice):
            raise TypeError(
                f"Kawasaki needs a model whose proposal is a Choice, such as Ising or Potts, "
                f"not {type(model).__name__}"
            )
        if magnetization is not None and sorted(self._values) != [-1, 1]:
            raise ValueError("magnetization is for spins ±1: give a start with your composition")
        check = functools.partial(real_array, "magnetization", least=-1, most=1, scalar=True)
        self.magnetization = None if magnetization is None else check(magnetization)
        _groups(graph_of(model))  # which raises if they do not fit

    @property
    def _values(self) -> list[Any]:
        return sorted(self.model.proposal().values)  # type: ignore[attr-defined]

    def init(self, rng: Generator, start: PyTree = None) -> tuple[PyTree, Generator]:
        if start is not None and not isinstance(start, str):
            return super().init(rng, start)
        is_hot = one_of("start", start or "cold", ("hot", "cold")) == "hot"
        (values,), rng = super().init(rng, "cold")
        free, kinds = ~_held(self.model), len(self._values)
        shares = jnp.arange(1, kinds) / kinds
        shares = shares if self.magnetization is None else (1 - self.magnetization[None]) / 2
        picks = jnp.searchsorted(jnp.round(shares * free.sum()), jnp.cumsum(free))
        dealt = jnp.asarray(self._values, values.dtype)[picks]
        values = jnp.where(on_sites(free, values), on_sites(dealt, values), values)
        values, rng = _shuffled(self.model, values, rng) if is_hot else (values, rng)
        return (values,), rng

    def step(self, rng: Generator, state: PyTree) -> tuple[PyTree, Info, Generator]:
        warn_if_differentiated(self.model)

        def visit(carry: tuple[Array, Generator], group: Any) -> tuple[Any, tuple[Array, Array]]:
            (values, rng), (first, second, is_real) = carry, group
            a, b = take(values, first.sites), take(values, second.sites)
            halfway = values.at[..., first.sites].set(b)
            rise = self._rise(values, first, a, b) + self._rise(halfway, second, b, a)
            u, rng = rng.uniform(rise.shape)
            tried = is_real & ~held[first.sites] & ~held[second.sites]
            tried &= (a != b).reshape(-1, len(u)).any(0)
            swaps = tried & (u < jax.nn.sigmoid(-single_beta(self.model) * rise))
            for end, new in ((first, b), (second, a)):
                values = values.at[..., jnp.where(swaps, end.sites, len(held))].set(
                    new, mode="drop"
                )
            return (values, rng), (swaps.sum(dtype=jnp.int32), tried.sum(dtype=jnp.int32))

        held = _held(self.model)
        (values, rng), (taken, tried) = lax.scan(
            visit, (state[0], rng), _groups(graph_of(self.model))
        )
        return (values,), Info.of(taken.sum(), tried.sum()), rng

    def _rise(self, values: Array, end: _End, old: Array, new: Array) -> Array:
        if isinstance(graph_of(self.model), Graph):
            seen: Neighbours = GraphNeighbours.of(values, end.tables, old, end.sites)
        else:
            others, present = end.tables
            seen = Neighbours([take(values, row) for row in others], list(present), old, end.sites)
        environment = self.model.environment(seen)
        return self.model.local_energy(new, environment) - self.model.local_energy(old, environment)

    def find_traps(self, position: PyTree) -> dict[str, Array]:
        return {}  # walls are what a fixed composition calls for

    def scouting(self) -> OnLattice:
        return _AtOneComposition(self, self.model)

    def relaxation_steps(self, start: PyTree) -> int:
        return 200 + extent_of(self.model) ** 3


class _AtOneComposition(OnLattice):
    def has_scouts(self, start: PyTree) -> bool:
        return True

    def phase_count(self) -> int:
        return 0

    def start(
        self, rng: Generator, start: PyTree, twin: Generator, index: Array
    ) -> tuple[PyTree, Generator]:
        if start is None or isinstance(start, str):
            return super().start(rng, start, twin, index)
        layout = layout_of(self.model)
        values, rng = _shuffled(self.model, layout.to_sites(start), rng)
        return layout.from_sites(values), rng


def _held(model: Model) -> Array:
    held = hints_of(model).held_sites()
    return jnp.zeros(model.lattice.size, bool) if held is None else held


def _shuffled(model: Model, values: Array, rng: Generator) -> tuple[Array, Generator]:
    """Among the free sites."""
    (keys, rng), held = rng.bits(model.lattice.size), _held(model)
    sources = jnp.lexsort((jnp.where(held, 0, keys), held))
    return values.at[..., jnp.argsort(held, stable=True)].set(values[..., sources]), rng


@functools.lru_cache(maxsize=4)
def _groups(geometry: Geometry) -> tuple[_End, _End, np.ndarray]:
    """Of bonds that can be tried at once: no two share a site, or have a bond between them."""
    pairs, degrees = joined_pairs(geometry), geometry.degrees()
    if not len(pairs):
        raise ValueError("Kawasaki needs a bond between two sites")
    conflicts = float(degrees[pairs].sum(1) @ degrees[pairs].min(1).astype(float)) * 2
    require_memory(40 * conflicts, "sorting the bonds for Kawasaki", "use a graph without hubs")
    bonds = np.repeat(np.arange(len(pairs)), 2)
    ends = scipy.sparse.csr_array(
        (np.ones(pairs.size, np.float32), (bonds, pairs.ravel())), (len(pairs), geometry.size)
    )
    near = scipy.sparse.csr_array(ends @ adjacency(pairs, geometry.size) @ ends.T)
    colours = colour_greedily(near, np.arange(len(pairs)))
    chosen, is_real = padded(in_even_groups(colours, _GROUP_OVERHEAD))

    def end(sites: np.ndarray) -> _End:
        if isinstance(geometry, Graph):
            return _End(sites, bond_rows(geometry, sites, is_real))
        tables = geometry.neighbours(), geometry.present()  # type: ignore[attr-defined]
        return _End(sites, tuple(table[:, sites].swapaxes(0, 1) for table in tables))

    return end(pairs[chosen, 0]), end(pairs[chosen, 1]), is_real
