"""What only the library's own models tell its updates and runs. None of this is public."""

import abc
import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxmc.lattice.geometry.links import Graph
from jaxmc.mcmc.kernel import PyTree


@dataclasses.dataclass(frozen=True)
class Layout:
    """Whose sites hold the values, and the way from a position to an array with those last."""

    graph: Graph

    def to_sites(self, position: PyTree) -> Array:
        return jnp.moveaxis(position.reshape(-1, *position.shape[len(self.graph.shape) :]), 0, -1)

    def from_sites(self, values: Array) -> PyTree:
        return jnp.moveaxis(values, -1, 0).reshape(self.graph.shape + values.shape[:-1])


class HasLayout(abc.ABC):
    @abc.abstractmethod
    def site_layout(self) -> Layout: ...


class Packing(NamedTuple):
    field: Array | None
    measure: Callable[[Array, Array], dict[str, Array]]
    """As `measure_view`, from `Σ s` and `Σ J s s'`."""
    coupling: Array | None = None
    """As `Ising` has it. If None, every `J` is 1, or is ±1 and a part of the position."""


class HasPacking(abc.ABC):
    @abc.abstractmethod
    def spin_packing(self) -> Packing | None:
        """If it is spins ±1 with `H = -Σ J s s' - field Σ s`."""


class HasNormalConditional(abc.ABC):
    """For Adler's overrelaxation. The conditional's mean lies midway to the reflection."""

    @abc.abstractmethod
    def conditional_deviation(self, environment: PyTree) -> Array: ...

    @abc.abstractmethod
    def best_omega(self) -> Array: ...


class HasDisorder(abc.ABC):
    """Each chain has a sample of disorder of its own, as a part of its position."""

    @abc.abstractmethod
    def with_disorder_of(self, position: PyTree, other: PyTree) -> PyTree: ...


class Hints:
    """What is known of a model's physics, for reports and for the test of the start."""

    def exact_at(self, beta: float) -> dict[str, float]:
        return {}

    def reported_means(self) -> list[str]:
        """The recorded observables that are worth a line in a table."""
        return ["energy"]

    def relaxation_sweeps(self, hot: bool) -> float | None:
        """A generous guess at the local sweeps that reach equilibrium."""
        return None

    def is_cold_start_safe(self) -> bool:
        """Whether no barrier is known to lie between the ordered start and equilibrium."""
        return False

    def joins_like_values(self) -> bool:
        """Whether its embedding has one cost for all bonds between equal values, and no others."""
        return False

    def joins_by_products(self) -> bool:
        """Whether the cost in its embedding is `c f(here) f(ahead)`, with one `c` for all bonds."""
        return False

    def find_sectors(self, position: PyTree) -> dict[str, Array]:
        """Numbers that local updates may all but conserve, by names that begin with #."""
        return {}


def hints_of(model: object) -> Hints:
    return model if isinstance(model, Hints) else Hints()
