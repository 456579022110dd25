"""A Hamiltonian's checked description, and how its values are stored.

With samples of disorder, a position is `{"spins", "sample"}`. The number of the sample then rides
in a last row of the sites' values, since those are all that an update is given.
"""

import dataclasses
import itertools
import re
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxmc.lattice.contract.hints import Layout
from jaxmc.lattice.contract.neighbours import Neighbours, showing
from jaxmc.lattice.geometry.base import Geometry
from jaxmc.lattice.terms import reflections
from jaxmc.lattice.terms.dipoles import dipolar_term
from jaxmc.lattice.terms.interactions import interactions
from jaxmc.lattice.terms.kinds import Dipolar, Shares
from jaxmc.lattice.terms.order import OrderParameter
from jaxmc.lattice.terms.spaces import Space, States
from jaxmc.lattice.terms.sums import Around
from jaxmc.lattice.terms.term import Term
from jaxmc.mcmc import Proposal
from jaxmc.mcmc.kernel import PyTree
from jaxmc.rng import Generator

_TAKEN = (
    "energy specific_heat magnetization abs_magnetization susceptibility binder length_ratio "
    "zero_mode lowest_mode structure_factor helicity twist_energy twist_current_squared "
    "vortex_density staggered_magnetization staggered_susceptibility staggered_binder overlap "
    "overlap_squared overlap_fourth overlap_kurtosis overlap_distribution overlap_lowest_mode "
    "link_overlap glass_susceptibility total_energy log_weight log_partition free_energy entropy "
    "round_trips swap_rate charge charge_squared beta chain draw anchor_energies "
    "skyrmion_charge"
)


class System(eqx.Module):
    space: Space = eqx.field(static=True)
    terms: tuple[Term, ...]
    order: OrderParameter | None = eqx.field(static=True, repr=False)
    reflection: Any = eqx.field(static=True, repr=False)
    """The one that the user has stated, if any."""
    graph: Geometry = eqx.field(static=True, repr=False)
    """Of all interactions."""
    sample: Array | None = eqx.field(repr=False)
    """That of a chain which starts now, if there is disorder."""

    @classmethod
    def of(
        cls, geometry: Geometry, space: Any, terms: Any, order: Any, reflection: Any, occupied: Any
    ) -> "System":
        if not isinstance(space, Space):
            raise TypeError(
                f"space must be a terms.States, terms.UnitVectors or terms.Reals, not {space!r}"
            )
        placed = tuple(
            term for named in _named(terms) for term in _placed(*named, space, geometry, occupied)
        )
        counts = {term.name: term.samples for term in placed if term.samples}
        if len(set(counts.values())) > 1:
            raise ValueError(f"the terms must have equal numbers of samples, not {counts}")
        forms = tuple(term.form for term in placed)
        return cls(
            space,
            placed,
            None if order is None else OrderParameter.of(order, space, geometry, occupied),
            None if reflection is None else reflections.stated(reflection, space, forms),
            interactions(geometry, space, placed),
            jnp.zeros((), jnp.int32) if counts else None,
        )

    def as_given(self) -> list[tuple[str, Any]]:
        """Its terms, as a run file holds them."""
        found: list[tuple[str, Any]] = []
        for name, group in itertools.groupby(self.terms, lambda term: term.recorded_as):
            parts, shares = zip(*((x.as_given(), x.share) for x in group), strict=True)
            found.append((name, parts[0] if shares[0] is None else Shares(parts, shares)))
        return found

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(term.recorded_as for term in self.terms))

    @property
    def is_long_ranged(self) -> bool:
        return any(term.is_long_ranged for term in self.terms)

    @property
    def samples(self) -> int | None:
        return next(filter(None, (term.samples for term in self.terms)), None)

    @property
    def layout(self) -> "Coded":
        return Coded(self.graph, self.space, self.sample is not None)

    def family(self) -> reflections.Family | None:
        """Of the reflections that clusters use."""
        forms = tuple(term.form for term in self.terms)
        return self.reflection or reflections.for_clusters(self.space, forms)

    def of_sample(self, values: Array) -> "System":
        """That of the chain which has these stored values, as a system without disorder."""
        if self.sample is None:
            return self
        sample = values[-1, 0].astype(jnp.int32)
        terms = tuple(term.of_sample(sample) for term in self.terms)
        return dataclasses.replace(self, terms=terms, sample=None)

    def around(self, neighbours: Neighbours) -> Around:
        if self.sample is not None:
            neighbours = showing(neighbours, self.layout.spins_in)
        return Around(self.graph, neighbours)


@dataclasses.dataclass(frozen=True)
class Coded(Layout):
    space: Space
    has_samples: bool

    def to_sites(self, position: PyTree) -> Array:
        spins = position["spins"] if self.has_samples else position
        values = self.space.encoded(super().to_sites(jnp.asarray(spins)))
        return self.with_sample(values, position["sample"] if self.has_samples else None)

    def from_sites(self, values: Array) -> PyTree:
        spins = super().from_sites(self.space.decoded(self.spins_in(values)))
        return {"spins": spins, "sample": values[-1, 0].astype("i4")} if self.has_samples else spins

    def spins_in(self, values: Array) -> Array:
        return _spins_in(self.space, values) if self.has_samples else values

    def with_sample(self, spins: Array, sample: Any) -> Array:
        return _with_sample(spins, sample) if self.has_samples else spins

    def like(self, spins: Array, values: Array) -> Array:
        """Those spins, with the sample of `values`."""
        return _with_sample(spins, values[-1]) if self.has_samples else spins


def _spins_in(space: Space, values: Array) -> Array:
    return values[:-1] if space.shape and not isinstance(space, States) else values[0]


def _with_sample(spins: Array, sample: Any) -> Array:
    dtype = jnp.promote_types(spins.dtype, jnp.int32)
    row = jnp.broadcast_to(sample, spins.shape[-1:])
    return jnp.vstack([spins.astype(dtype), row.astype(dtype)])


class KeepingTheSample(Proposal):
    inner: Proposal
    space: Space = eqx.field(static=True)

    @property
    def is_discrete(self) -> bool:  # type: ignore[override]
        return self.inner.is_discrete

    def propose(self, rng: Generator, position: Array) -> tuple[Array, ArrayLike, Generator]:
        spins, log_hastings, rng = self.inner.propose(rng, _spins_in(self.space, position))
        return _with_sample(spins, position[-1]), log_hastings, rng


def _placed(name: str, given: Any, *where: Any) -> list[Term]:
    if isinstance(given, Dipolar):
        return [dipolar_term(name, given, *where)]
    if not isinstance(given, Shares):
        return [Term.of(name, given, *where)]
    parts = [Term.of(name, part, *where) for part in given.parts]
    return [x.part(k, x.form, jnp.asarray(given.shares[k], float)) for k, x in enumerate(parts)]


def _named(terms: Any) -> list[tuple[str, Any]]:
    is_listed = isinstance(terms, list) and all(
        np.shape(np.array(x, object)) == (2,) for x in terms
    )
    if not (isinstance(terms, Mapping) or is_listed) or not terms:
        raise TypeError('terms must be a dictionary such as {"exchange": terms.Pair(...)}')
    for name in dict(terms):
        if not isinstance(name, str) or not re.fullmatch(r"[^\W\d_]([\w +-]*[\w+-])?", name):
            raise ValueError(f"the name of a term must be a word, and not {name!r}")
        if name in _TAKEN.split():
            raise ValueError(f"the term {name!r} has the name of another observable: rename it")
    return list(dict(terms).items())
