"""What a run records of a state."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxmc.lattice.contract.capabilities import HasMeasurements
from jaxmc.lattice.contract.hints import HasSpins, hints_of
from jaxmc.lattice.contract.inheritance import as_written_for, is_overridden, is_users
from jaxmc.lattice.contract.model import Model, layout_of, packing_of, position_shapes
from jaxmc.lattice.contract.neighbours import Neighbours, on_sites
from jaxmc.lattice.contract.potts import uncounted
from jaxmc.lattice.geometry.base import staggered_signs
from jaxmc.lattice.storage.choosing import choose_storage
from jaxmc.lattice.storage.packed import PackedSpins
from jaxmc.lattice.storage.sites import SiteStorage, Sliced
from jaxmc.mcmc.kernel import PyTree

Storage = SiteStorage | PackedSpins


def position_in(model: Model, storage: Storage, state: PyTree) -> PyTree:
    return layout_of(model).from_sites(storage.values(state))


def measure(model: Model, storage: Storage, state: PyTree) -> dict[str, Array]:
    record = measure_quickly(model, storage, state)
    if "energy" not in record:
        record["energy"] = model.energy(position_in(model, storage, state)) / model.lattice.size
    record = hints_of(model).record_extras(_View(model, storage, state)) | record
    if is_users(model, "observe"):
        record |= model.observe(position_in(model, storage, state))
    return record


def observed_names(model: Model | None) -> set[str]:
    """What a user's `observe` adds to the records of a built-in model."""
    if model is None or is_users(model, "measure_view") or not is_users(model, "observe"):
        return set()
    return set(jax.eval_shape(lambda x: model.rung(0).observe(x), position_shapes(model)))


def measure_quickly(model: Model, storage: Storage, state: PyTree) -> dict[str, Array]:
    """What `measure_view` gives, less an energy that is of a parent's Hamiltonian."""
    if not isinstance(model, HasMeasurements):
        return {}
    original = as_written_for(model, "measure_view")
    if not isinstance(storage, PackedSpins):
        # Real couplings keep the order of their sum, and so their released records.
        is_whole = isinstance(original, HasSpins) and original.coupling_of_bonds() is None
        quick = uncounted(original) if is_whole else original
        record = quick.measure_view(_View(quick, storage, state))
    elif is_overridden(model, "measure_view", since="spin_packing"):
        whole = choose_storage(storage.lattice, None)
        record = original.measure_view(_View(original, whole, (storage.values(state),)))
    else:
        packing = packing_of(model)
        weights = packing.weights if packing.is_derived else packing.coupling
        record = packing.measure(*storage.totals(state, weights))
    return {name: x for name, x in record.items() if name != "energy" or original is model}


class _View(NamedTuple):
    model: Model
    storage: Any
    """A `SiteStorage`. As a `Snapshot`, it may be packed too."""
    state: PyTree

    def position(self) -> PyTree:
        return position_in(*self)

    def site_sum(self, term: Callable[[Array], Array]) -> Array:
        return self.storage.site_sum(self.state, term)

    def bond_sum(self, term: Callable[[Array, PyTree], Array]) -> Array:
        return self.storage.bond_sum(self.model, self.state, term)

    def parts(self) -> list[tuple[Array, np.ndarray]]:
        if isinstance(self.storage, Sliced):
            return list(zip(self.state, self.storage.sites, strict=True))
        return [(self.storage.values(self.state), np.arange(self.model.lattice.size))]

    def neighbours(self) -> list[Neighbours]:
        if type(self.storage) is not Sliced:
            return []
        return [self.storage.neighbours(self.state, colour) for colour in range(len(self.state))]

    def staggered_sum(self, term: Callable[[Array], Array]) -> Array:
        model, storage, state = self
        if isinstance(storage, PackedSpins) and len(state.spins) == 2:
            return term(storage.staggered_total(state)[None])[..., 0]  # which is linear in them
        if isinstance(storage, Sliced) and len(state) == 2:
            return storage.staggered_sum(state, term)
        terms = term(storage.values(state))
        return (terms * on_sites(staggered_signs(model.lattice), terms)).sum(-1)  # type: ignore[arg-type]
