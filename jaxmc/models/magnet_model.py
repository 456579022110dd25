"""The `Hamiltonian` of a real magnet, which knows its units and its moments."""

import dataclasses
import json
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc.lattice.contract import hints
from jaxmc.lattice.terms.spaces import UnitVectors
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.parameters import each_point
from jaxmc.models.derived.measuring import projections
from jaxmc.models.derived.phases import suggested
from jaxmc.models.hamiltonian import Hamiltonian
from jaxmc.models.units import BOLTZMANN, UNITS

_NO_ORDER = (
    "a layer has no T_c unless an anisotropy holds its order (Mermin and Wagner), nor has a chain"
)
NO_TRANSITION = (
    "This magnet has no T_c: it is a chain, or a layer with no anisotropy to hold its order.\n"
    "A finite lattice's order fades as that grows; an easy plane gives a vortex transition instead."
)


class MagnetModel(Hamiltonian, hints.IsMagnet):
    """Not public: `Magnet.model` returns it, and a run file holds it.

    `facts` is JSON, with the atoms' `labels` and `moments`, the `direction` of the field, and what
    reports say of the magnet.
    """

    _facts: str = eqx.field(static=True, repr=False)
    _can_order: Array = eqx.field(repr=False)
    """An array, since it may differ between the values of a varied parameter."""

    def __init__(
        self,
        shape: Any,
        *,
        beta: Any,
        terms: Any,
        order: Any,
        phases: Any,
        occupied: Any,
        measure: Any,
        facts: str,
        can_order: Any,
    ) -> None:
        self._facts, self._can_order = facts, jnp.asarray(can_order, bool)
        rest = {"order": order, "phases": phases, "occupied": occupied, "measure": measure}
        super().__init__(shape, UnitVectors(3), beta=beta, terms=terms, **rest)

    def saved_arguments(self) -> dict[str, Any]:
        return super().saved_arguments() | {"facts": self._facts, "can_order": self._can_order}

    def facts(self) -> dict[str, Any]:
        found = json.loads(self._facts)
        lines = NO_TRANSITION.splitlines() if self.why_no_transition() else []
        return found | {"notes": [*found["notes"], *lines]}

    def units(self) -> Mapping[str, str]:
        return UNITS

    def boltzmann(self) -> float:
        return BOLTZMANN

    def why_no_transition(self) -> str | None:
        can_order = any(one._can_order for one in each_point(self))
        return None if can_order else _NO_ORDER

    def name_in_figures(self) -> str:
        return json.loads(self._facts)["name"]

    def _suggested_phases(self, are_unlike: bool) -> list[Array]:
        """Its own `phases` have its order, which a wave of each mode would only repeat."""
        unordered = dataclasses.replace(self._system, order=None)
        return suggested(unordered, are_unlike=are_unlike)

    def pointing_up(self) -> PyTree:
        """Along the field."""
        direction = np.array(json.loads(self._facts)["direction"])
        return self._position(
            jnp.repeat(jnp.asarray(direction, float)[:, None], self.lattice.size, 1)
        )

    def record_extras(self, snapshot: hints.Snapshot) -> dict[str, Array]:
        facts, (*cells, atoms) = json.loads(self._facts), self.lattice.shape
        weights = np.tile(np.diag(facts["moments"]), np.prod(cells)) / np.prod(cells)
        occupied = self._system.terms[0].where.occupied
        each = projections(weights if occupied is None else weights * occupied, snapshot.parts())
        mean = each.sum(0) / atoms
        found = {"magnetization_vector": mean, "moment": jnp.linalg.norm(mean)}
        found |= {
            "sublattice_magnetization": each,
            "sublattice_moments": jnp.linalg.norm(each, axis=1),
        }
        if "zeeman" in self._system.names:
            found["moment_along_field"] = mean @ jnp.asarray(facts["direction"], float)
        return super().record_extras(snapshot) | found

    def arrays(self) -> dict[str, np.ndarray]:
        labels = np.array(json.loads(self._facts)["labels"])
        found = dict.fromkeys(("sublattice_moments", "sublattice_magnetization"), labels)
        return found | {"magnetization_vector": np.array([*"xyz"])}

    def reported_means(self) -> list[str]:
        first, second, *rest = super().reported_means()
        along = ["moment_along_field"] * ("zeeman" in self._system.names)
        return [first, second, "moment", *along, *rest]

    def hidden_in_tables(self) -> list[str]:
        is_frustrated = json.loads(self._facts)["wavevector"] is None
        return ["binder"] * is_frustrated + ["exchange"] * (len(self._system.names) == 1)
