"""Kawasaki's dynamics: neighbours exchange their values."""

import dataclasses
import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxmc._checks import one_of, real_array
from jaxmc._xla import lanes
from jaxmc.lattice.checks.verdicts import is_as_packed
from jaxmc.lattice.contract.hints import hints_of
from jaxmc.lattice.contract.model import Model, graph_of, layout_of, packing_of
from jaxmc.lattice.contract.neighbours import on_sites
from jaxmc.lattice.geometry.shells import require_short_range
from jaxmc.lattice.storage.packed import PackedSpins, Words, widely_packed
from jaxmc.lattice.storage.packed_exchange import exchange
from jaxmc.lattice.storage.sites import Sliced
from jaxmc.lattice.updates.bond_groups import bond_groups, packed_turns
from jaxmc.lattice.updates.description import OfLattice
from jaxmc.lattice.updates.exchange_sweeps import has_few_neighbours, sweep
from jaxmc.lattice.updates.kernel import CHANGED, LatticeKernel, extent_of
from jaxmc.lattice.updates.proposals import Choice
from jaxmc.lattice.updates.scouting import OnLattice
from jaxmc.mcmc import Info, Kernel
from jaxmc.mcmc.capabilities import HasOwnEnsemble
from jaxmc.mcmc.gradients import warn_if_differentiated
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.parameters import single_beta
from jaxmc.rng import Generator

_MOST_IN_ROWS = 2**18  # sites; a block of rows holds a dozen bytes of each for 128 chains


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
        require_short_range(graph_of(model), "Kawasaki")
        if magnetization is not None and sorted(self._values) != [-1, 1]:
            raise ValueError("magnetization is for spins ±1: give a start with your composition")
        check = functools.partial(real_array, "magnetization", least=-1, most=1, scalar=True)
        self.magnetization = None if magnetization is None else check(magnetization)
        self._sort_bonds()

    def _sort_bonds(self) -> None:
        """Now, since they may not fit."""
        bond_groups(graph_of(self.model))

    @property
    def _values(self) -> list[Any]:
        return sorted(self.model.proposal().values)  # type: ignore[attr-defined]

    def init(self, rng: Generator, start: PyTree = None) -> tuple[PyTree, Generator]:
        if start is not None and not isinstance(start, str):
            return super().init(rng, start)
        is_hot = one_of("start", start or "cold", ("hot", "cold")) == "hot"
        state, rng = super().init(rng, "cold")
        values, free, kinds = self._storage.values(state), ~_held(self.model), len(self._values)
        shares = jnp.arange(1, kinds) / kinds
        shares = shares if self.magnetization is None else (1 - self.magnetization[None]) / 2
        picks = jnp.searchsorted(jnp.round(shares * free.sum()), jnp.cumsum(free))
        dealt = jnp.asarray(self._values, values.dtype)[picks]
        values = jnp.where(on_sites(free, values), on_sites(dealt, values), values)
        values, rng = _shuffled(self.model, values, rng) if is_hot else (values, rng)
        return self._storage.store(values), rng

    def step(self, rng: Generator, state: PyTree) -> tuple[PyTree, Info, Generator]:
        warn_if_differentiated(self.model)
        values, taken, tried, rng = sweep(self.model, _held(self.model), rng, *state)
        return (values,), Info.of(taken, tried), rng

    def observe(self, state: PyTree) -> dict[str, Array]:
        return super().observe(lanes.chains_first(state) if self._has_rows else state)

    def description_in(self, whole: Kernel) -> OfLattice:
        return dataclasses.replace(super().description_in(whole), looks_up_rows=self._has_rows)

    @property
    def _has_rows(self) -> bool:
        fits = has_few_neighbours(graph_of(self.model)) and self.model.lattice.size <= _MOST_IN_ROWS
        return isinstance(self._storage, Sliced) and fits

    def find_traps(self, position: PyTree) -> dict[str, Array]:
        return {}  # walls are what a fixed composition calls for

    def scouting(self) -> OnLattice:
        return _AtOneComposition(self, self.model)

    def relaxation_steps(self, start: PyTree) -> int:
        return 200 + extent_of(self.model) ** 3


class PackedKawasaki(Kawasaki):
    """`Kawasaki` for Ising spins on a `Lattice`, several times as fast: 32 bonds share a word.

    Each bond is still tried once, with the same chance, but in another order. So a seed gives
    other records.

    Args:
        model: Spins ±1 that pack: none is held, any field is uniform, and all couplings that are
            not 0 have one size.
        magnetization: The mean spin to start from; by default 0.
    """

    def _sort_bonds(self) -> None:
        self._storage = dataclasses.replace(_packed(self.model), kind=Words)
        packed_turns(self._storage.blocks)

    def _check_before_a_run(self, rng: Generator) -> None:
        super()._check_before_a_run(rng)
        if dataclasses.replace(_packed(self.model), kind=Words) != self._storage:
            raise ValueError(CHANGED)

    def step(self, rng: Generator, state: PyTree) -> tuple[PyTree, Info, Generator]:
        warn_if_differentiated(self.model)
        storage: Any = self._storage
        turns, coupling = packed_turns(storage.blocks), packing_of(self.model).coupling
        state, *counts, rng = exchange(
            storage, turns, single_beta(self.model), coupling, rng, state
        )
        return state, Info.of(*counts), rng


def _packed(model: Model) -> PackedSpins:
    storage = widely_packed(model) if is_as_packed(model, "proposal") else None
    if storage is None:
        raise ValueError(
            "PackedKawasaki needs Ising spins that pack, as most lattices of even extents do "
            "without held sites, fields of single sites or couplings of several sizes: use Kawasaki"
        )
    pairs = np.sort(storage.lattice.bonds().reshape(-1, 2))
    if (pairs := pairs[pairs[:, 0] >= 0]).size != np.unique(pairs, axis=0).size:
        raise ValueError("a lattice so small joins some sites twice, and needs Kawasaki")
    return storage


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
