"""What only the library's own models tell its updates and runs. None of this is public."""

import abc
import copy
import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc.lattice.contract.inheritance import is_users
from jaxmc.lattice.contract.neighbours import Neighbours
from jaxmc.lattice.geometry.links import AnyGraph
from jaxmc.mcmc.kernel import PyTree
from jaxmc.rng import Generator


@dataclasses.dataclass(frozen=True)
class Layout:
    """Whose sites hold the values, and the way from a position to an array with those last."""

    graph: AnyGraph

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
    is_derived: bool = False
    """From a `Hamiltonian`. It packs alike with all generators, and measures with `weights`."""
    weights: Array | None = None


class Weights(NamedTuple):
    coupling: Array
    """For each edge."""
    field: Array
    """One, or one for each site."""


class HasPacking(abc.ABC):
    @abc.abstractmethod
    def spin_packing(self) -> Packing | None:
        """If it is spins ±1 with `H = -Σ J s s' - field Σ s`."""

    def spin_weights(self) -> Weights | None:
        """The same, on a graph."""
        return None


class HasNormalConditional(abc.ABC):
    """For Adler's overrelaxation. The conditional's mean lies midway to the reflection."""

    @abc.abstractmethod
    def conditional_deviation(self, environment: PyTree) -> Array: ...

    @abc.abstractmethod
    def best_omega(self) -> Array: ...


class HasAnisotropy(abc.ABC):
    """Its spins may be unit vectors with further terms of one site, beside their local field."""

    @abc.abstractmethod
    def is_anisotropic(self) -> bool:
        """If so, its environment has that `field`, which does not depend on the site's value."""


def needs_acceptance(model: object, method: str) -> bool:
    """Whether that update of vectors takes the field alone, and an acceptance step for the rest."""
    is_own = isinstance(model, HasAnisotropy) and not is_users(model, method, "environment")
    return is_own and model.is_anisotropic()  # type: ignore[attr-defined]


class IsFreeField(abc.ABC):
    """`H = ½ Σ (φ - φ')² + ½ mass² Σ φ²`."""

    @abc.abstractmethod
    def free_mass(self) -> Array: ...


class HasWindings(abc.ABC):
    @abc.abstractmethod
    def can_wind(self) -> bool: ...

    @abc.abstractmethod
    def wound(self, position: PyTree, is_up: Array) -> tuple[PyTree, Array]:
        """With a unit of charge more or less, by a map that keeps volumes; and the rise in `H`."""


class HasDisorder(abc.ABC):
    """Each chain has a sample of disorder of its own, as a part of its position."""

    def is_quenched(self) -> bool:
        """With its parameters."""
        return True

    def listed_samples(self) -> int | None:
        """How many, if chains take them in turn from a list, and do not draw their own."""
        return None

    def for_chain(self, index: Array) -> Any:
        """The model whose `start` has that chain's sample of the list."""
        return self

    @abc.abstractmethod
    def disorder_of(self, position: PyTree) -> Array: ...

    @abc.abstractmethod
    def with_disorder_of(self, position: PyTree, other: PyTree) -> PyTree: ...


def disordered(model: object) -> HasDisorder | None:
    return model if isinstance(model, HasDisorder) and model.is_quenched() else None


class BreaksSymmetry(abc.ABC):
    """It may have terms that the reflections of its embedding change, such as a field."""

    @abc.abstractmethod
    def breaks_symmetry(self) -> bool: ...

    @abc.abstractmethod
    def site_rises(self, values: Array, moved: Array) -> Array:
        """Of those terms of each site alone, from the values of all sites to their images."""

    def pins(self, rng: Generator, values: Array, moved: Array) -> tuple[Array | None, Generator]:
        """The sites that the other such terms keep from moving this time."""
        return None, rng

    def without_pins(self) -> Any:
        return self


def breaking(model: object) -> BreaksSymmetry | None:
    """A user's own embedding must keep all terms, and is tested for that."""
    if not isinstance(model, BreaksSymmetry) or is_users(model, "embedding"):
        return None
    return model if model.breaks_symmetry() else None


class Snapshot(Protocol):
    """A chain's values, for the records that a model makes on request."""

    def position(self) -> PyTree: ...

    def parts(self) -> list[tuple[Array, np.ndarray]]:
        """The stored values of each colour, or of all sites in order; with their flat indices."""

    def neighbours(self) -> list[Neighbours]:
        """Of each of the `parts`, if they are shifts of those; and else none."""

    def staggered_sum(self, term: Callable[[Array], Array]) -> Array:
        """As `View.site_sum`, with opposite signs on the two sides of a bipartite lattice."""


class HasSpins(abc.ABC):
    """What the observables of a spin model need of it."""

    @abc.abstractmethod
    def spins_as_vectors(self, position: Array) -> Array:
        """Real, as `(*shape, components)`."""

    @abc.abstractmethod
    def order_field(self, vectors: Array) -> Array: ...

    def coupling_of_bonds(self) -> Array | None:
        return None

    def why_no_twists(self) -> str | None:
        return "these are not vectors"

    def turns_freely(self) -> bool:
        """Whether they are unit vectors, and any rotation of them all keeps `H`."""
        return False

    def is_ordered_by_its_spins(self) -> bool:
        """Whether `spins_as_vectors` are the values themselves, and no other function of them."""
        return True

    def why_no_order(self) -> str | None:
        return None

    @abc.abstractmethod
    def favours_opposites(self) -> bool: ...

    @abc.abstractmethod
    def has_vacancies(self) -> bool: ...


class IsMagnet(abc.ABC):
    """A real one. Most of this is for the run's `Description`, which explains it."""

    @abc.abstractmethod
    def boltzmann(self) -> float: ...

    @abc.abstractmethod
    def units(self) -> Mapping[str, str]: ...

    @abc.abstractmethod
    def facts(self) -> dict[str, Any]:
        """In JSON's types, with its `mean_field_temperature` and the sentences in `notes`."""

    @abc.abstractmethod
    def arrays(self) -> dict[str, np.ndarray]: ...

    @abc.abstractmethod
    def why_no_transition(self) -> str | None: ...


class HoldsFunctions(abc.ABC):
    @abc.abstractmethod
    def unsaved_parts(self) -> list[str]:
        """In words, those that are neither tables nor polynomials."""


class HasOverlap(abc.ABC):
    """Two replicas have an overlap, and all terms lie along the bonds of its layout's graph."""

    @abc.abstractmethod
    def overlap_vectors(self, position: PyTree) -> Array:
        """As `(components, flat sites)`. The overlap at a site is their dot product."""

    def overlaps_as_signs(self) -> bool:
        """Whether that is 1 for equal values, and else -1."""
        return True


class Hints:
    """What is known of a model's physics, for reports and for the test of the start."""

    def exact_at(self, beta: float) -> dict[str, float]:
        return {}

    def name_in_figures(self) -> str:
        return f"{type(self).__name__} model"

    def reported_means(self) -> list[str]:
        """The recorded observables that are worth a line in a table."""
        return ["energy"]

    def hidden_in_tables(self) -> list[str]:
        """Those that are reported to programs, but would mislead in a table or a figure."""
        return []

    def is_isotropic(self) -> bool:
        """Whether all axes are alike, so that a correlation length may average over them."""
        return False

    def refusals(self) -> dict[str, str]:
        """The methods that do not hold for its parameters, each with the reason."""
        return {}

    def held_sites(self) -> Array | None:
        """A mask of the flat sites that no update may change."""
        return None

    def with_held_values(self, position: PyTree) -> PyTree:
        return position

    def pointing_up(self) -> PyTree:
        """The start "up", if it is known."""
        return None

    def extras(self) -> tuple[str, ...]:
        """What it measures beyond `measure_view`."""
        return ()

    def with_extras(self, names: tuple[str, ...]) -> Any:
        twin = copy.copy(self)
        vars(twin)["_extras"] = names
        return twin

    def record_extras(self, snapshot: Snapshot) -> dict[str, Array]:
        return {}

    def relaxation_sweeps(self, hot: bool) -> float | None:
        """A generous guess at the local sweeps that reach equilibrium."""
        return None

    def is_cold_start_safe(self) -> bool:
        """Whether no barrier is known to lie between the ordered start and equilibrium."""
        return False

    def log_states(self) -> float | None:
        """`ln Z` at `beta = 0`, if a hot start is drawn from there. Continuous values count 1."""
        return None

    def moves_a_site_at_once(self) -> bool:
        """Whether `conditional` and `reflect` are single moves, and so reversible."""
        return True

    def joins_like_values(self) -> bool:
        """Whether its embedding has one cost for all bonds between equal values, and no others."""
        return False

    def joins_by_products(self) -> bool:
        """Whether the cost in its embedding is `c f(here) f(ahead)`, with one `c` for all bonds."""
        return False

    def find_sectors(self, position: PyTree) -> dict[str, Array]:
        """Numbers that local updates may all but conserve."""
        return {}


def hints_of(model: object) -> Hints:
    return model if isinstance(model, Hints) else Hints()
