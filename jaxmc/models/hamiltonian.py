"""A model that derives all its methods from a list of terms."""

import copy
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxmc import variates
from jaxmc._checks import is_traced
from jaxmc.lattice import Embedding, Neighbours, View
from jaxmc.lattice.algebra.vectors import add
from jaxmc.lattice.contract import capabilities as has
from jaxmc.lattice.contract import hints
from jaxmc.lattice.geometry.grid import as_lattice, is_torus
from jaxmc.lattice.terms import reflections
from jaxmc.lattice.terms.forms import Function
from jaxmc.lattice.terms.kinds import Dipolar, Kind, Order
from jaxmc.lattice.terms.spaces import Space, States, UnitVectors
from jaxmc.mcmc import Derived, Proposal
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.parameters import as_betas, single_beta
from jaxmc.models.derived import as_ising, clusters, enumeration, local, measuring, phases
from jaxmc.models.derived.system import KeepingTheSample, System
from jaxmc.models.held import Fixed, as_mask, held_sites
from jaxmc.models.observables import as_extras
from jaxmc.models.spins import Names, Shape, SpinModel, simplex
from jaxmc.rng import Generator

H = TypeVar("H", bound="Hamiltonian")

_OF_THE_ORDER = ("susceptibility", "binder")


class Hamiltonian(
    SpinModel,
    has.HasConditional,
    has.HasReflection,
    has.HasEmbedding,
    has.HasPhases,
    has.HasVectorSpins,
    hints.BreaksSymmetry,
    hints.HasAnisotropy,
    hints.HasDisorder,
    hints.HasLayout,
    hints.HasOverlap,
    hints.HasPacking,
    hints.HoldsFunctions,
):
    """A model of your own: `H` is the sum over `terms` of each one's coupling times its total.

    All else is derived: the colouring, the heat bath, clusters, the fast layout and the starts. An
    update that the terms rule out is refused, with the reason. A run records `energy`, and each
    term's total for one site under the term's name; couplings that are arrays count in that total.
    With an `order`, it also gives `abs_magnetization`, `susceptibility` and `binder`.

    Args:
        shape: The extents of a periodic hypercubic lattice, or any `Lattice` or `Graph`.
        space: What a site can hold: `terms.States`, `terms.UnitVectors` or `terms.Reals`.
        beta: The inverse temperature: one number, or a list to sample them all in one ensemble.
        terms: By name, each a `terms.Site`, `terms.Pair`, `terms.Group` or `terms.Dipolar`.
        order: The order parameter, as a `terms.Order`.
        reflection: For clusters, a function from a value to its mirror image. By default such
            symmetries are searched for.
        phases: Configurations of further phases, from which scouts start. They do so anyway from
            each uniform state, and from the order's patterns.
        occupied: A mask of the sites that hold a value. No term counts that holds another site.
        fixed: A mask of the sites that never change, and their values: one, or a whole position.
        measure: The names of further observables to record, such as "length_ratio".

    >>> from jaxmc import terms
    >>> blume_capel = Hamiltonian(
    ...     (4, 4), terms.States([-1, 0, 1]), beta=0.5, order=terms.Order(lambda s: s),
    ...     terms={"exchange": terms.Pair(lambda a, b: -a * b),
    ...            "crystal": terms.Site(lambda s: s**2, coupling=0.5)})
    >>> float(blume_capel.energy(np.ones((4, 4))))
    -24.0
    """

    _system: System
    _phases: Array | None = eqx.field(repr=False)

    def __init__(
        self,
        shape: Shape,
        space: Space,
        *,
        beta: ArrayLike,
        terms: Mapping[str, Kind | Dipolar],
        order: Order | None = None,
        reflection: Callable[[Any], Any] | None = None,
        phases: Sequence[ArrayLike] = (),
        occupied: ArrayLike | None = None,
        fixed: Fixed | None = None,
        measure: Names = (),
    ) -> None:
        self.lattice, self.beta = as_lattice(shape), as_betas(beta)
        if is_traced(occupied):
            raise TypeError("occupied sets which terms there are, and so cannot be traced")
        with jax.ensure_compile_time_eval():
            mask = None if occupied is None else as_mask("occupied", occupied, self.lattice.shape)
        flat = None if mask is None else np.ravel(np.asarray(mask))
        self._system = System.of(self.lattice, space, terms, order, reflection, flat)
        vacancy = np.asarray(space.decoded(space.uniform_values())[..., -1])  # type: ignore[arg-type]
        self._held = held_sites(self.lattice, occupied, fixed, vacancy, space.check)
        self._phases = self._checked_phases(phases, vacancy)
        self._extras = as_extras(self, measure)

    def _checked_phases(self, given: Sequence[ArrayLike], value: np.ndarray) -> Array | None:
        shape = *self.lattice.shape, *value.shape
        for phase in given:
            if np.shape(phase) != shape:
                raise ValueError(
                    f"each of phases must have the shape {shape}, not {np.shape(phase)}"
                )
            self._system.space.check(np.asarray(phase), "every value in phases")
        return jnp.asarray(np.array(given), value.dtype) if len(given) else None

    def saved_arguments(self) -> dict[str, Any]:
        system = self._system
        return super().saved_arguments() | {
            "space": system.space,
            "terms": system.as_given(),
            "order": system.order and system.order.as_given(),
            "reflection": system.reflection and system.reflection.saved(),
            "phases": () if self._phases is None else self._phases,
        }

    def unsaved_parts(self) -> list[str]:
        terms, order = self._system.terms, self._system.order
        forms = [(f"the term {term.recorded_as!r}", term.form) for term in terms]
        forms += [("the order", order.forms[0])] if order else []
        return list(dict.fromkeys(part for part, form in forms if isinstance(form, Function)))

    # The Hamiltonian.

    def site_layout(self) -> hints.Layout:
        return self._system.layout

    def energy(self, position: PyTree) -> Array:
        values = self._system.layout.to_sites(position)
        spins, terms = self._system.layout.spins_in(values), self._system.of_sample(values).terms
        return add(term.strength * term.each(spins).sum() for term in terms)

    def environment(self, neighbours: Neighbours) -> PyTree:
        system = self._system
        return local.environment(system.of_sample(neighbours.own), system.around(neighbours))

    def local_energy(self, values: Array, environment: PyTree) -> Array:
        return local.energy(self._system, self._system.layout.spins_in(values), environment)

    # Updates.

    def refusals(self) -> dict[str, str]:
        system, reason = self._system, local.why_no_conditional(self._system)
        is_few = isinstance(system.space, States)
        is_vector = isinstance(system.space, UnitVectors) and system.sample is None
        found = {
            "conditional": reason,
            "reflect": "few states have no overrelaxation: use HeatBath" if is_few else reason,
            "components": reason
            if is_vector
            else "it needs UnitVectors, and no samples of disorder",
            "embedding": clusters.why_none(system),
        }
        return {method: why for method, why in found.items() if why}

    def is_anisotropic(self) -> bool:
        return local.is_anisotropic(self._system)

    def proposal(self) -> Proposal:
        own = self._system.space.proposal()
        return KeepingTheSample(own, self._system.space) if self.is_quenched() else own

    def project(self, values: Array) -> Array:
        space, layout = self._system.space, self._system.layout
        return layout.like(space.projected(layout.spins_in(values)), values)

    def conditional(
        self, rng: Generator, values: Array, environment: PyTree
    ) -> tuple[Array, Any, Generator]:
        self._refuse("conditional")
        system, spins = self._system, self._system.layout.spins_in(values)
        new, drawn, rng = local.conditional(system, single_beta(self), rng, spins, environment)
        return system.layout.like(new, values), drawn, rng

    def reflect(self, values: Array, environment: PyTree) -> Array:
        self._refuse("reflect")
        layout = self._system.layout
        return layout.like(
            local.reflected(self._system, layout.spins_in(values), environment), values
        )

    def embedding(self, rng: Generator) -> tuple[Embedding, Generator]:
        self._refuse("embedding")
        return clusters.embedding(self._system, rng)

    def joins_by_products(self) -> bool:
        return clusters.joins_by_products(self._system) and not self.is_quenched()

    def breaks_symmetry(self) -> bool:
        return not clusters.why_none(self._system) and bool(
            clusters.having(self._system, "site", "pin")
        )

    def site_rises(self, values: Array, moved: Array) -> Array:
        return clusters.site_rises(self._system, values, moved)

    def pins(self, rng: Generator, values: Array, moved: Array) -> tuple[Array | None, Generator]:
        return clusters.pins(self._system, single_beta(self), rng, values, moved)

    def without_pins(self) -> Self:
        terms = tuple(clusters.having(self._system, "bond", "site", "none"))
        return with_system(self, dataclasses.replace(self._system, terms=terms))

    def spin_packing(self) -> hints.Packing | None:
        return None if self._held else as_ising.packing(self._system)

    def spin_weights(self) -> hints.Weights | None:
        return as_ising.on_a_graph(self._system)

    # Starts.

    def start(self, rng: Generator, hot: bool) -> tuple[PyTree, Generator]:
        """A cold one is a phase of the lowest energy; of several, each chain draws one."""
        if hot:
            spins, rng = self._system.space.drawn(rng, self.lattice.size)
            return self._position(spins), rng
        each = jnp.stack(self._stored_phases(are_unlike=False))
        energies = jax.lax.map(lambda spins: self.energy(self._position(spins)), each)
        is_lowest = energies <= energies.min() + 1e-5 * jnp.abs(energies.min())
        pick, rng = variates.categorical(rng, weights=is_lowest.astype(float))
        return self._position(each[pick]), rng

    def phases(self) -> list[PyTree]:
        return list(map(self._position, self._stored_phases(are_unlike=True)))

    def _stored_phases(self, are_unlike: bool) -> list[Any]:
        plain, space = hints.Layout(self.lattice), self._system.space
        named = () if self._phases is None else self._phases
        found = self._suggested_phases(are_unlike)
        return [*found, *(space.encoded(plain.to_sites(phase)) for phase in named)]

    def _suggested_phases(self, are_unlike: bool) -> list[Array]:
        return phases.suggested(self._system, are_unlike=are_unlike)

    def _position(self, spins: Any) -> PyTree:
        values = self._system.layout.with_sample(jnp.asarray(spins), self._system.sample)
        return self.with_held_values(self._system.layout.from_sites(values))

    def pointing_up(self) -> PyTree:
        up = jax.lax.optimization_barrier(self._system.space.uniform_values()[..., -1:])
        return self._position(jnp.repeat(up, self.lattice.size, -1))

    def _spins_of(self, position: PyTree) -> Array:
        return position["spins"] if self.is_quenched() else position

    def with_held_values(self, position: PyTree) -> PyTree:
        spins = super().with_held_values(self._spins_of(position))
        return {**position, "spins": spins} if self.is_quenched() else spins

    def check_starts(self, positions: PyTree) -> None:
        spins = self._free_spins(self._spins_of(positions))
        self._system.space.check(spins, "every value of a start")
        if (count := self._system.samples) and not np.isin(positions["sample"], range(count)).all():
            raise ValueError(f"the sample of a start must be a whole number below {count}")

    def _values_of_a_site(self) -> int | None:
        space = self._system.space
        return len(space) if isinstance(space, States) else 1 if self.components else None

    # Disorder.

    def is_quenched(self) -> bool:
        return self._system.sample is not None

    def listed_samples(self) -> int | None:
        return self._system.samples

    def for_chain(self, index: Array) -> Self:
        sample = (index % self._system.samples).astype(jnp.int32)  # type: ignore[operator]
        return with_system(self, dataclasses.replace(self._system, sample=sample))

    def disorder_of(self, position: PyTree) -> Array:
        return position["sample"]

    def with_disorder_of(self, position: PyTree, other: PyTree) -> PyTree:
        return {**position, "sample": other["sample"]}

    # Records.

    def measure_view(self, view: View) -> dict[str, Array]:
        return measuring.measure(self._system, view)  # type: ignore[arg-type]

    def record_extras(self, snapshot: hints.Snapshot) -> dict[str, Array]:
        return super().record_extras(snapshot) | measuring.modulated_order(self._system, snapshot)

    def exact_at(self, beta: float) -> dict[str, float]:
        return {} if self._held else enumeration.exact_at(self._system, beta)

    def derived(self) -> dict[str, Derived]:
        found = super().derived()
        return {k: x for k, x in found.items() if self._system.order or k not in _OF_THE_ORDER}

    def reported_means(self) -> list[str]:
        names = [
            x for x in super().reported_means() if self._system.order or x != "abs_magnetization"
        ]
        return names + self._system.names

    def why_no_order(self) -> str | None:
        return (
            None if self._system.order else "this Hamiltonian has no order: give it a terms.Order"
        )

    def spins_as_vectors(self, position: PyTree) -> Array:
        """The function of the order."""
        return self.overlap_vectors(position).T.reshape(*self.lattice.shape, -1)

    def order_field(self, vectors: Array) -> Array:
        return super().order_field(self._system.order.modulated(vectors))  # type: ignore[union-attr]

    def overlap_vectors(self, position: PyTree) -> Array:
        system, space = self._system, self._system.space
        spins = system.layout.spins_in(system.layout.to_sites(position))
        if system.order:
            found = system.order.vectors(spins)
        elif isinstance(space, States):
            found = simplex(space.index_of(spins), len(space)).T
        else:
            found = spins.reshape(space.width, -1)
        occupied = system.terms[0].where.occupied
        return found if occupied is None else found * occupied[None]

    def overlaps_as_signs(self) -> bool:
        space, order = self._system.space, self._system.order
        if not isinstance(space, States) or len(space) > 2 or self.has_vacancies():
            return False
        if order is None or not all(form.is_known for form in order.forms):
            return order is None
        vectors = order.vectors(space.codes)
        return bool(np.allclose(vectors.T @ vectors, [[1, -1], [-1, 1]]))

    @property
    def components(self) -> int:  # type: ignore[override]
        """Of unit vectors; 0 for other values."""
        space = self._system.space
        return space.components if isinstance(space, UnitVectors) else 0

    def is_ordered_by_its_spins(self) -> bool:
        return self._system.order is not None and self._system.order.is_the_value(self.components)

    def _exchange(self) -> tuple[Any, float] | None:
        """The one term and its `J`, if this is the O(N) model with the spin as its order."""
        term, *others = self._system.terms
        product = getattr(term.form, "as_dot_product", None)
        is_plain = self.components and product and not others and term.where.is_native
        if not is_plain or self.is_quenched() or not self.is_ordered_by_its_spins():
            return None
        return term, -product[0]  # type: ignore[index]

    def coupling_of_bonds(self) -> Array | None:
        found = self._exchange()
        return found and found[1] * found[0].coupling * (
            1 if found[0].share is None else found[0].share
        )

    def why_no_twists(self) -> str | None:
        if self._exchange() is None:
            return "that needs UnitVectors, the order `s`, and one Pair `-a @ b` on the usual bonds"
        is_pinned = self._held is not None and self._held.fixed is not None
        return "a fixed site keeps them from turning freely" if is_pinned else None

    def turns_freely(self) -> bool:
        family = reflections.keeping(self._system.space, tuple(x.form for x in self._system.terms))
        return bool(self.components and family and family.is_ergodic)

    def favours_opposites(self) -> bool:
        """The order is the user's to state."""
        return False

    def is_isotropic(self) -> bool:
        order, terms = self._system.order, self._system.terms
        is_plain = all(term.where.is_native and not term.is_weighted for term in terms)
        is_plain &= not self._system.is_long_ranged
        return is_torus(self.lattice) and is_plain and not (order and order.is_modulated)

    def name_in_figures(self) -> str:
        return f"Hamiltonian ({', '.join(self._system.names)})"


def system_of(model: Hamiltonian) -> System:
    return model._system


def with_system(model: H, system: System) -> H:
    twin = copy.copy(model)
    vars(twin)["_system"] = system
    return twin
