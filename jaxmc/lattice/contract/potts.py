"""The Potts model by a site's neighbours themselves, where `environment` counts every state."""

import abc
from collections.abc import Callable
from typing import Any, TypeVar

import jax.numpy as jnp
from jax import Array

from jaxmc.lattice.contract.inheritance import is_outdated, is_users, with_methods
from jaxmc.lattice.contract.neighbours import Neighbours
from jaxmc.lattice.geometry.grid import Lattice

T = TypeVar("T")


class IsPotts(abc.ABC):
    """`H = -Σ J δ(s, s')`, for its `states` from 0 upwards. A vacancy is negative."""

    states: int

    @abc.abstractmethod
    def couplings_around(self, neighbours: Neighbours) -> Callable[[int], Any]:
        """From a direction to `J`: one for all of those sites, or one for each."""


def is_plain_potts(model: Any) -> bool:
    """And on a lattice, where the neighbours of many sites are at hand."""
    is_changed = is_outdated(model, "couplings_around") or is_users(
        model, "conditional", "measure_view"
    )
    return isinstance(model.lattice, Lattice) and isinstance(model, IsPotts) and not is_changed


def uncounted(model: T) -> T:
    """The same energies. A Potts model's `environment` is its neighbours, and not their counts."""
    if not is_plain_potts(model):
        return model
    return with_methods(model, environment=_as_they_are, local_energy=_less_for_each_alike)


def _as_they_are(_: IsPotts, neighbours: Neighbours) -> Neighbours:
    return neighbours


def _less_for_each_alike(model: IsPotts, values: Array, neighbours: Neighbours) -> Array:
    coupling = model.couplings_around(neighbours)
    alike = neighbours.total(lambda k, x: jnp.where(x == values, coupling(k), 0).astype(float))
    return -jnp.where(values < 0, 0, alike)
