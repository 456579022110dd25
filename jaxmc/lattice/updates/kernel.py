"""What all lattice updates share."""

import abc
import math
from collections.abc import Hashable, Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc._checks import one_of
from jaxmc.lattice.contract.model import Model
from jaxmc.lattice.storage.packed import PackedSpins, blocks_per_axis
from jaxmc.lattice.storage.sites import ORDERS, StateView, choose_storage
from jaxmc.lattice.updates.scouting import OnLattice, is_cold
from jaxmc.mcmc import Derived, Info, Kernel
from jaxmc.mcmc.kernel import PyTree
from jaxmc.rng import Generator, Philox

Updated = tuple[Array, Sequence[Array], Generator]


class LatticeKernel(Kernel):
    model: Model
    _storage: Any = eqx.field(static=True, repr=False)
    _needs: ClassVar[str] = "local_energy"
    """The method by which a model offers this update."""

    def _adopt(self, model: Model, order: str | None, *, packed: bool = False) -> None:
        """`order` is None for an update that does not sweep."""
        if not isinstance(model, Model):
            raise TypeError(f"model must be a jaxmc.lattice.Model, not {type(model).__name__}")
        if not hasattr(model, self._needs):
            raise TypeError(
                f"{type(self).__name__} needs a model that offers `{self._needs.lstrip('_')}`, and "
                f"{type(model).__name__} does not; Metropolis works for every model"
            )
        self.model = model
        packs = packed and order == "checkerboard" and getattr(model, "_packs", False)
        if packs and (blocks := blocks_per_axis(model.lattice.shape)):
            self._storage = PackedSpins(model.lattice, blocks)
        else:
            self._storage = choose_storage(model._graph, order and one_of("order", order, ORDERS))

    @property
    def _is_packed(self) -> bool:
        return isinstance(self._storage, PackedSpins)

    def init(self, rng: Generator, start: PyTree = None) -> tuple[PyTree, Generator]:
        if start is None or isinstance(start, str):
            name = one_of("start", "cold" if start is None else start, ("hot", "cold"))
            start, rng = self.model.start(rng, name == "hot")
        return self._storage.store(self.model._to_sites(self._conformed(start))), rng

    def _conformed(self, start: PyTree) -> PyTree:
        wanted = jax.eval_shape(lambda: self.model.start(Philox(0), False)[0])
        shapes = [jax.tree.map(np.shape, tree) for tree in (wanted, start)]
        if shapes[0] != shapes[1]:
            raise ValueError(
                f"a start must have the shape {shapes[0]}, not {shapes[1]}; "
                "init_each takes one start for each chain"
            )
        return jax.tree.map(lambda given, like: jnp.asarray(given, like.dtype), start, wanted)

    def check_starts(self, positions: PyTree) -> None:
        self._conformed(jax.tree.map(lambda leaf: leaf[0], positions))
        if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(positions)):
            raise ValueError("a start must be finite")
        self.model.check_starts(positions)

    def position(self, state: PyTree) -> PyTree:
        return self.model._from_sites(self._storage.values(state))

    def observe(self, state: PyTree) -> dict[str, Array]:
        if self._is_packed:
            counts = self._storage.count_down(state), self._storage.count_broken_bonds(state)
            return self.model._measure_counts(*counts)  # type: ignore[attr-defined]
        return self.model._measure(StateView(self.model, self._storage, state))

    def energy(self, state: PyTree) -> tuple[Array, Array]:
        return self.model.beta, self.observe(state)["energy"] * self.model.lattice.size

    def derived(self) -> dict[str, Derived]:
        return self.model.derived()

    def _traps(self, state: PyTree) -> dict[str, Array]:
        return self.model._traps(self.position(state))

    def _scouting(self) -> OnLattice:
        return OnLattice(self, self.model)

    def _is_quenched(self) -> bool:
        return self.model._is_quenched

    def _state_format(self) -> Hashable:
        return self._storage


class LocalUpdate(LatticeKernel):
    """A sweep: every site once, given its neighbours."""

    _slowness: ClassVar[float] = 1

    @abc.abstractmethod
    def _update(self, rng: Generator, values: Array, environment: PyTree) -> Updated:
        """The new values, and masks or counts for `_info`: by default, which were accepted."""

    def _flip_terms(self) -> tuple[Array, Array | None, int]:
        """What a packed spin's flip depends on: beta, the field, how many neighbours."""
        model = self.model
        return model._single_beta(), getattr(model, "field", None), len(model.lattice.directions)

    def _info(self, counts: Array) -> Info:
        return Info.of(counts[0], self.model._graph.size)

    def step(self, rng: Generator, state: PyTree) -> tuple[PyTree, Info, Generator]:
        state, counts, rng = self._storage.sweep(self.model, self._update, rng, state)
        return state, self._info(counts), rng

    def _relaxation_steps(self, start: PyTree) -> int:
        return math.ceil(self._slowness * self.model._relaxation_sweeps(not is_cold(start)))


def model_of(kernel: Kernel) -> Any:
    """The model that a kernel, or its first part, updates; None if it is no lattice update."""
    first = kernel._innermost()[0]
    return first.model if isinstance(first, LatticeKernel) else None
