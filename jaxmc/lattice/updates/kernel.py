"""What all lattice updates share."""

import abc
import math
from collections.abc import Hashable, Sequence
from typing import Any, ClassVar, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc._checks import one_of
from jaxmc._memory import require_memory, tree_bytes
from jaxmc._saving import Saved
from jaxmc.lattice.checks import verdicts
from jaxmc.lattice.checks.site_arrays import require_arrays_at_sites
from jaxmc.lattice.checks.verdicts import Claim
from jaxmc.lattice.contract.hints import hints_of
from jaxmc.lattice.contract.inheritance import is_outdated, is_users
from jaxmc.lattice.contract.model import Model, layout_of, packing_of, position_shapes
from jaxmc.lattice.geometry.graph import Graph
from jaxmc.lattice.storage.choosing import choose_storage
from jaxmc.lattice.storage.flip_table import FlipTable, FlipTerms
from jaxmc.lattice.storage.measuring import Storage, measure, position_in
from jaxmc.lattice.storage.packed import PackedSpins, WidelyPacked, packed_storage, widely_packed
from jaxmc.lattice.storage.sites import ORDERS
from jaxmc.lattice.storage.weighted import FlipRule, WeightedSpins, weighted_storage
from jaxmc.lattice.updates.description import OfLattice
from jaxmc.lattice.updates.scouting import OnLattice
from jaxmc.lattice.updates.starts import STARTS, is_ordered, named_start
from jaxmc.mcmc import Derived, Info, Kernel
from jaxmc.mcmc.capabilities import (
    HasScouts,
    HasTraps,
    HasWarmup,
    MayBeReversible,
    SharesState,
    innermost,
)
from jaxmc.mcmc.description import IsDescribed
from jaxmc.mcmc.gradients import warn_if_differentiated
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.parameters import side_by_side, single_beta, varied_in
from jaxmc.rng import Generator, Xoshiro

Updated = tuple[Array, Sequence[Any], Generator]
C = TypeVar("C")

CHANGED = "the model has changed since it was packed: build a new kernel"


class LatticeKernel(Kernel, IsDescribed, HasTraps, HasScouts, HasWarmup, SharesState, Saved):
    model: Model
    _storage: Storage = eqx.field(static=True, repr=False)
    _wider_packing: PackedSpins | None = eqx.field(static=True, repr=False)
    """With `Xoshiro`, in place of `_storage`, which sets the released records of the others."""
    _needs: ClassVar[tuple[Claim, ...]] = ()
    """What a model must offer for this update."""
    _uses_local_energy: ClassVar[bool] = True

    def _adopt(self, model: Model, order: str | None, *, packs: str | None = None) -> None:
        """`order` is None if it does not sweep. `packs` is the method that packing replaces."""
        if not isinstance(model, Model):
            raise TypeError(f"model must be a jaxmc.lattice.Model, not {type(model).__name__}")
        for claim in self._needs:
            if not isinstance(model, claim.capability):
                raise TypeError(
                    f"{type(self).__name__} needs a model that offers `{claim.method}`, as a "
                    f"{claim.capability.__name__}, and {type(model).__name__} does not; Metropolis "
                    "works for every model"
                )
        self.model, order = model, order and one_of("order", order, ORDERS)
        # Before any tracing whose time could grow with the size of a site's value.
        room = 4 * tree_bytes(position_shapes(model))
        require_memory(room, "making one configuration", "use a smaller system")
        require_arrays_at_sites(model, order)
        packed = packed_storage(model) if packs and order == "checkerboard" else None
        is_as_written = packs and order == "checkerboard" and verdicts.is_as_packed(model, packs)
        if packed and packs and verdicts.packing_holds(model, packs, "project"):
            self._storage = packed
        else:
            weighted = weighted_storage(model) if is_as_written else None
            self._storage = weighted or choose_storage(layout_of(model).graph, order)
        self._wider_packing = widely_packed(model) if is_as_written else None

    def _storage_for(self, rng: Generator) -> Storage:
        return (isinstance(rng, Xoshiro) and self._wider_packing) or self._storage

    def _storage_of(self, state: PyTree) -> Storage:
        return (isinstance(state, WidelyPacked) and self._wider_packing) or self._storage

    def __check_init__(self) -> None:
        self._check_model()

    def _claims(self) -> tuple[Claim, ...]:
        """Those of its needs that it relies on, for this model."""
        return self._needs

    def _check_model(self) -> None:
        for claim in (claims := self._claims()):
            if reason := verdicts.refusal(self.model, claim):
                raise ValueError(f"{type(self).__name__} is not valid here: {reason}")
        verdicts.require_claims(
            self.model, *verdicts.LOCAL_ENERGY * self._uses_local_energy, *claims
        )
        if not is_outdated(self.model, "measure_view"):  # or its energy is not used
            verdicts.require_claims(self.model, verdicts.MEASUREMENTS)
        if isinstance(self._storage, PackedSpins) and not verdicts.packing_holds(self.model):
            raise ValueError(CHANGED)

    def _check_before_a_run(self, rng: Generator) -> None:
        """Once more, since `eqx.tree_at` can switch on a term that was zero in the first check."""
        self._check_model()
        wider = self._storage_for(rng) is self._wider_packing and self._wider_packing
        if wider and wider != widely_packed(self.model):
            raise ValueError(CHANGED)

    def description_in(self, whole: Kernel) -> OfLattice:
        return OfLattice(whole, self.model, self._storage_for, self._check_before_a_run)

    def _model_as(self, capability: type[C]) -> C:
        assert isinstance(self.model, capability)
        return self.model

    def saved_arguments(self) -> dict[str, Any]:
        return {"order": self._storage.order}

    def init(self, rng: Generator, start: PyTree = None) -> tuple[PyTree, Generator]:
        if start is None or isinstance(start, str):
            name = one_of("start", "cold" if start is None else start, STARTS)
            start, rng = named_start(self.model, rng, name)
        start = hints_of(self.model).with_held_values(self._conformed(start))
        values = layout_of(self.model).to_sites(start)
        return self._storage_for(rng).store(values), rng

    def _conformed(self, start: PyTree) -> PyTree:
        wanted = position_shapes(self.model)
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
        is_signs = isinstance(self._storage, PackedSpins) and not packing_of(self.model).is_derived
        leaves = jax.tree.leaves(positions) if is_signs else []
        if not all(np.isin(leaf, (-1, 1)).all() for leaf in leaves):
            raise ValueError("packed spins are +1 or -1: for other values, give `coupling=1`")

    def position(self, state: PyTree) -> PyTree:
        return position_in(self.model, self._storage_of(state), state)

    def observe(self, state: PyTree) -> dict[str, Array]:
        return measure(self.model, self._storage_of(state), state)

    def energy(self, state: PyTree) -> tuple[Array, Array]:
        return self.model.beta, self.observe(state)["energy"] * self.model.lattice.size

    def derived(self) -> dict[str, Derived]:
        if (varied := varied_in(self.model)) is None or not is_users(self.model, "derived"):
            return self.model.derived()
        arrays = {path: x[varied.point_of] for path, x in varied.arrays.items()}
        return side_by_side(self.model, arrays, self.model.beta).derived()

    def find_traps(self, position: PyTree) -> dict[str, Array]:
        if isinstance(self.model, HasTraps) and not is_outdated(self.model, "find_traps"):
            return self.model.find_traps(position)
        return {}

    def scouting(self) -> OnLattice:
        return OnLattice(self, self.model)

    def state_format(self) -> Hashable:
        return self._storage, self._wider_packing


class LocalUpdate(LatticeKernel, MayBeReversible):
    """A sweep: every site once, given its neighbours."""

    _slowness: ClassVar[float] = 1

    @abc.abstractmethod
    def _update(self, rng: Generator, values: Array, environment: PyTree) -> Updated:
        """The new values, and masks or counts for `_info`: by default, which were accepted."""

    def _swept_model(self) -> Model:
        """The one whose `environment` goes to `_update`."""
        return self.model

    def _chances(self) -> PyTree:
        """What a random choice of this update depends on."""
        return self

    def _flip_table(self, terms: FlipTerms) -> FlipTable:
        """For an update that packs."""
        raise NotImplementedError

    def _flip_rule(self, strength: Array) -> FlipRule:
        """The same on a graph, whose couplings are typically of that size."""
        raise NotImplementedError

    def _packed_info(self, flips: Array) -> Info:
        return Info.of(flips, self.model.lattice.size)

    def _info(self, counts: Array) -> Info:
        return Info.of(counts[0], layout_of(self.model).graph.size)

    def step(self, rng: Generator, state: PyTree) -> tuple[PyTree, Info, Generator]:
        return self._sweep(rng, state, back=False)

    def is_reversible(self) -> bool:
        return not is_users(self, "_update")

    def reversible_step(self, rng: Generator, state: PyTree) -> tuple[PyTree, Info, Generator]:
        return self._sweep(rng, state, back=True)

    def _sweep(self, rng: Generator, state: PyTree, back: bool) -> tuple[PyTree, Info, Generator]:
        warn_if_differentiated(self._chances())
        storage = self._storage_of(state)
        if isinstance(storage, WeightedSpins) and not back:
            state, flips, rng = storage.flip(self.model, self._flip_rule, rng, state)
            return state, self._of_free_sites(self._packed_info(flips)), rng
        if not isinstance(storage, PackedSpins):
            state, counts, rng = storage.sweep(self._swept_model(), self._update, rng, state, back)
            return state, self._of_free_sites(self._info(counts)), rng
        field, _, coupling, *_ = packing_of(self.model)
        bonds = storage.bonds_per_site, storage.strength(coupling)
        table = self._flip_table(FlipTerms(single_beta(self.model), field, *bonds))
        state, flips, rng = storage.sweep(rng, state, table, coupling, back)
        return state, self._packed_info(flips), rng

    def _of_free_sites(self, info: Info) -> Info:
        if (held := hints_of(self.model).held_sites()) is None:
            return info
        free = info.proposed // held.size * (~held).sum(dtype=jnp.int32)
        return info._replace(accepted=jnp.minimum(info.accepted, free), proposed=free)

    def relaxation_steps(self, start: PyTree) -> int:
        own = hints_of(self.model).relaxation_sweeps(not is_ordered(start))
        return math.ceil(self._slowness * (own or 200 + extent_of(self.model) ** 2))


def extent_of(model: Model) -> int:
    """The longest; a graph is taken to be about square."""
    lattice = model.lattice
    return math.isqrt(lattice.size) if isinstance(lattice, Graph) else max(lattice.shape)


def model_of(kernel: Kernel) -> Model | None:
    """The model that a kernel, or its first part, updates; None if it is no lattice update."""
    first = innermost(kernel)[0]
    return first.model if isinstance(first, LatticeKernel) else None


def required_model(kernel: Kernel) -> Model:
    if (model := model_of(kernel)) is None:
        raise TypeError(f"{type(kernel).__name__} is no update of a lattice model")
    return model


def storage_of(kernel: Kernel, state: PyTree) -> Storage:
    """In which the first update of `kernel` holds `state`."""
    first: Any = innermost(kernel)[0]
    return first._storage_of(state)
