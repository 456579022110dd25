"""What a lattice update tells a run about its model."""

import dataclasses
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
from jax import Array

from jaxmc._checks import is_built_in
from jaxmc.lattice.contract.hints import (
    HasDisorder,
    Hints,
    HoldsFunctions,
    IsMagnet,
    disordered,
    hints_of,
)
from jaxmc.lattice.contract.inheritance import is_outdated, is_users, with_methods
from jaxmc.lattice.contract.model import Model, layout_of, reported
from jaxmc.lattice.geometry.names import extents_of, kind_of
from jaxmc.lattice.storage.measuring import Storage, observed_names
from jaxmc.lattice.storage.packed import PackedSpins
from jaxmc.lattice.storage.shells import ShellGroups
from jaxmc.lattice.storage.weighted import WeightedSpins
from jaxmc.lattice.updates.probing import dependence_of
from jaxmc.mcmc.capabilities import HasOwnEnsemble, HasReplicas, first_with, innermost
from jaxmc.mcmc.description import Description
from jaxmc.mcmc.kernel import Kernel, PyTree
from jaxmc.mcmc.parameters import along_betas, each_point, varied_in, with_each_part
from jaxmc.mcmc.varied import Dependence
from jaxmc.rng import Generator, Philox
from jaxmc.stats import Estimate
from jaxmc.stats.means.verdict import RELIABLE_DOF
from jaxmc.stats.result import flag
from jaxmc.stats.status import Status

_FEWEST_ON_A_GRAPH, _FEWEST_IN_ROWS = 3, 16  # chains, which are padded to a whole vector
_CHARGES = ("charge", "charge_squared")


@dataclasses.dataclass(frozen=True)
class OfLattice(Description):
    model: Model
    storage_for: Callable[[Generator], Storage]
    check_update: Callable[[Generator], None]
    looks_up_rows: bool = False
    """Whether the update does, whatever its storage."""

    is_system = True

    @property
    def title(self) -> str:
        """Such as "Ising model, 32x32 square lattice"."""
        return f"{name_of(self.model)}, {self._lattice()}"

    def _lattice(self) -> str:
        return f"{extents_of(self.model.lattice)} {kind_of(self.model.lattice)}"

    @property
    def size(self) -> int:
        return self.model.lattice.size

    @property
    def moves_in_a_step(self) -> int:
        return layout_of(self.model).graph.size

    @property
    def boltzmann(self) -> float:
        return self.model.boltzmann() if isinstance(self.model, IsMagnet) else 1.0

    def units(self) -> Mapping[str, str]:
        return self.model.units() if isinstance(self.model, IsMagnet) else {}

    def remarks(self) -> list[str]:
        return self.model.facts()["notes"] if isinstance(self.model, IsMagnet) else []

    def reported(self) -> list[str]:
        names = reported(self.model)
        if first_with(self.kernel, HasReplicas):
            names += ["overlap_squared", "link_overlap", *self.kernel.derived()]
        return list(dict.fromkeys(names))

    def shown(self) -> list[str]:
        hidden = hints_of(self.model).hidden_in_tables()
        return [name for name in self.reported() if name not in hidden]

    def arrays(self) -> dict[str, np.ndarray]:
        model: Any = self.model
        replicas: Any = first_with(self.kernel, HasReplicas)
        found = model.arrays() if isinstance(model, IsMagnet) else {}
        if "structure_factor" in self.optional_records():
            found["structure_factor"] = model.wavevectors()
        if replicas and "overlap_distribution" in replicas.measure:
            found["overlap_distribution"] = replicas.overlaps
        return found

    def users_records(self) -> set[str]:
        return observed_names(self.model)

    def auxiliary_records(self, recorded: Callable[[], Collection[str]]) -> set[str]:
        return set(recorded()) - self.users_records() if isinstance(self.model, Hints) else set()

    def optional_records(self) -> tuple[str, ...]:
        return hints_of(self.model).extras()

    def recording(self, optional: tuple[str, ...], *, users: bool) -> Kernel:
        def changed(model: Model) -> Model:
            model = model if users else with_methods(model, observe=Model.observe)
            is_same = optional == self.optional_records()
            return model if is_same else hints_of(model).with_extras(optional)

        return self._with_models(changed)

    def identity(self) -> dict[str, Any]:
        fields = {x.name: getattr(self.model, x.name) for x in dataclasses.fields(self.model)}
        plain = {name: x for name, x in fields.items() if isinstance(x, int | float | str)}
        return {"class": type(self.model).__name__, "lattice": self._lattice(), **plain}

    def unsaved_parts(self) -> list[str]:
        return self.model.unsaved_parts() if isinstance(self.model, HoldsFunctions) else []

    def exact(self) -> dict[str, np.ndarray]:
        """The model's, unless a subclass has changed the Hamiltonian that they are of."""
        is_confined = all(isinstance(part, HasOwnEnsemble) for part in innermost(self.kernel))
        if is_confined or is_outdated(self.model, "exact"):
            return {}
        with np.errstate(all="ignore"):  # a formula that fails gives NaN, which judges nothing
            if not varied_in(self.model):
                return self.model.exact()
            each = [one.exact() for one in each_point(self.model)]  # which may be the user's
        shared = (name for name in each[0] if all(name in own for own in each))
        return {name: np.concatenate([own[name] for own in each]) for name in shared}

    def dependence(self) -> Dependence:
        return dependence_of(self.model)

    def log_states(self) -> float | None:
        """A user's start or proposal may have other values than the model's."""
        is_confined = any(isinstance(part, HasOwnEnsemble) for part in innermost(self.kernel))
        if is_confined or is_users(self.model, "start", "proposal"):
            return None
        return hints_of(self.model).log_states()

    @property
    def is_quenched(self) -> bool:
        return disordered(self.model) is not None

    @property
    def listed_samples(self) -> int | None:
        return model.listed_samples() if (model := disordered(self.model)) else None

    def for_chain(self, index: Array) -> Kernel:
        if not self.listed_samples:
            return self.kernel
        return self._with_models(lambda model: model.for_chain(index))

    def _with_models(self, change: Callable[[Any], Model]) -> Kernel:
        return with_each_part(self.kernel, lambda x: change(x) if isinstance(x, Model) else x)

    def disorder_of(self, positions: PyTree) -> np.ndarray:
        assert isinstance(self.model, HasDisorder)
        return np.asarray(self.model.disorder_of(positions))

    def hot_start(self, rng: Generator, like: PyTree) -> tuple[PyTree, Generator]:
        hot, rng = self.model.start(rng, True)
        if model := disordered(self.model):
            hot = model.with_disorder_of(hot, like)
        return hot, rng

    def long_axis(self, rng: Generator) -> int | None:
        """That of a colour of the checkerboard."""
        return self.storage_for(rng).colour_size

    def packed_words(self, rng: Generator) -> int | None:
        return self.long_axis(rng) if isinstance(self.storage_for(rng), PackedSpins) else None

    def shares_lookups(self, chains: int) -> bool:
        if isinstance(self.storage_for(Philox(0)), WeightedSpins | ShellGroups):
            return chains >= _FEWEST_ON_A_GRAPH
        return self.looks_up_rows and chains >= _FEWEST_IN_ROWS

    def check_kernel(self, rng: Generator) -> None:
        self.check_update(rng)

    def checked(
        self, name: str, estimate: Callable[[str], Estimate], trace: Mapping[str, Any], size: int
    ) -> Estimate:
        if size > 1 or not self._records_charge(trace):
            return estimate(name)
        of_charge = None if name in _CHARGES else estimate("charge_squared")
        return flag_frozen(estimate(name), trace["charge"], of_charge)

    def _records_charge(self, trace: Mapping[str, Any]) -> bool:
        """Not if a user's `observe` has put something else under those names."""
        return "charge_squared" in self.optional_records() and all(
            k in trace and trace[k].shape == trace["energy"].shape and np.isrealobj(trace[k])
            for k in _CHARGES
        )


def flag_frozen(estimate: Estimate, charges: Any, of_charge: Estimate | None) -> Estimate:
    """Where the charge seldom changes. `of_charge` is its estimate, if `estimate` is of another.

    Others are spared if all chains keep to one sector, which may be the only one that matters.
    """
    sectors = np.round(np.asarray(charges, float))
    changes = (sectors[:, 1:] != sectors[:, :-1]).sum(1)
    is_unreliable = ~np.asarray((estimate if of_charge is None else of_charge).reliable)
    is_rare = (changes.sum(0) < RELIABLE_DOF) | ((changes.mean(0) < 1) & is_unreliable)
    is_frozen = is_rare & (sectors.shape[1] >= RELIABLE_DOF)
    if of_charge is not None:
        is_frozen &= np.ptp(np.median(sectors, 1), 0) > 0
        is_frozen = along_betas(is_frozen, estimate.shape) & np.asarray(estimate.reliable)
    return flag(estimate, is_frozen, Status.FROZEN_CHARGE)


def name_of(model: Model) -> str:
    return hints_of(model).name_in_figures() if is_built_in(type(model)) else type(model).__name__
