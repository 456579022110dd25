"""What a lattice update needs from a model.

Updates work on many sites at once. In every array of sites' values, the sites are the last axis.
"""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc.lattice.geometry.grid import Lattice, as_lattice
from jaxmc.lattice.geometry.links import Links
from jaxmc.mcmc import Derived, Proposal
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.parameters import Tempered, as_betas
from jaxmc.rng import Generator

Graph = Lattice | Links


class Neighbours(NamedTuple):
    """What some sites see, with an entry for each of the graph's directions."""

    values: list[Array]
    present: list[Any]
    """A mask of the sites that have a bond there, or simply True or False."""
    own: Array
    sites: Any
    """The flat indices of the sites."""

    def total(self, term: Callable[[int, Array], Array] = lambda _, value: value) -> Array:
        """The sum of `term(direction, value)` over the bonds of each site."""
        terms = [term(*neighbour) for neighbour in enumerate(self.values)]
        result = jnp.zeros_like(terms[0])
        for one, present in zip(terms, self.present, strict=True):
            if present is not False:
                result += one if present is True else jnp.where(on_sites(present, one), one, 0)
        return result


def on_sites(per_site: Any, like: Array) -> Array:
    """One number a site, repeated for each component of `like`."""
    return jnp.broadcast_to(per_site, like.shape)


class View(Protocol):
    """A state as a model measures it."""

    def position(self) -> PyTree: ...

    def site_sum(self, term: Callable[[Array], Array]) -> Array:
        """The sum of `term(values)` over sites."""

    def bond_sum(self, term: Callable[[Array, PyTree], Array]) -> Array:
        """Half the sum of `term(values, environment)` over sites: each bond once."""


class Model(Tempered):
    """A lattice model with the weight `exp(-beta H)`, on a `Lattice`, or a torus given by extents.

    A subclass defines `energy`, `local_energy`, `start` and `proposal`, and so gets Metropolis
    sweeps, tuning, tempering and analysis. It gets the heat bath if it also offers
    `new, drawn, rng = conditional(rng, values, environment)`, where `drawn` is false for a site
    that kept its value; and overrelaxation if it offers `new = reflect(values, environment)`.
    """

    lattice: Lattice = eqx.field(static=True, converter=as_lattice)
    beta: Array = eqx.field(kw_only=True, converter=as_betas)

    @abc.abstractmethod
    def energy(self, position: PyTree) -> Array:
        """`H` of one configuration, whose first axes are the lattice's."""

    @abc.abstractmethod
    def local_energy(self, values: Array, environment: PyTree) -> Array:
        """For each site, the terms of `H` that hold its value."""

    @abc.abstractmethod
    def start(self, rng: Generator, hot: bool) -> tuple[PyTree, Generator]:
        """A random configuration, or an ordered one."""

    @abc.abstractmethod
    def proposal(self) -> Proposal:
        """The default Metropolis proposal. It must be symmetric, and act on each site apart."""

    def environment(self, neighbours: Neighbours) -> PyTree:
        """What `local_energy` needs. By default the stacked neighbours, zero if absent."""
        pairs = zip(neighbours.values, neighbours.present, strict=True)
        return jnp.stack([jnp.where(on_sites(present, v), v, 0) for v, present in pairs])

    def observe(self, position: PyTree) -> dict[str, Array]:
        """What to record besides `energy`."""
        return {}

    def _measure(self, view: View) -> dict[str, Array]:
        position = view.position()
        return {"energy": self.energy(position) / self.lattice.size, **self.observe(position)}

    def derived(self) -> dict[str, Derived]:
        return {"specific_heat": fluctuation("energy", self.beta**2 * self.lattice.size)}

    def _reported(self) -> list[str]:
        """The observables worth a line in a table."""
        return ["energy", *self.derived()]

    def exact(self) -> dict[str, np.ndarray]:
        """Every observable whose exact value on this lattice is known, in the shape of `beta`."""
        rows = [self._exact_at(beta) for beta in np.ravel(self.beta).tolist()]
        names = dict.fromkeys(name for row in rows for name in row)
        return {k: np.reshape([row.get(k, np.nan) for row in rows], self.beta.shape) for k in names}

    def _exact_at(self, beta: float) -> dict[str, float]:
        return {}

    @property
    def _graph(self) -> Graph:
        """Whose sites hold the values."""
        return self.lattice

    @property
    def _is_quenched(self) -> bool:
        """Whether each chain has a sample of disorder of its own."""
        return False

    def _with_disorder_of(self, position: PyTree, other: PyTree) -> PyTree:
        return position

    def _to_sites(self, position: PyTree) -> Array:
        return jnp.moveaxis(position.reshape(-1, *position.shape[len(self._graph.shape) :]), 0, -1)

    def _from_sites(self, values: Array) -> PyTree:
        return jnp.moveaxis(values, -1, 0).reshape(self._graph.shape + values.shape[:-1])

    def project(self, values: Array) -> Array:
        """Undo the rounding errors that would carry values off their manifold."""
        return values

    def check_starts(self, positions: PyTree) -> None:
        """Raise unless these configurations, along the first axis, are allowed."""

    def _traps(self, position: PyTree) -> dict[str, Array]:
        return {}

    def _is_cold_start_safe(self) -> bool:
        """Whether no barrier is known to lie between the ordered start and equilibrium."""
        return False

    def _sectors(self, position: PyTree) -> dict[str, Array]:
        """Numbers that local updates may all but conserve, by names that begin with #."""
        return {}

    def _relaxation_sweeps(self, hot: bool) -> float:
        """A generous guess at the local sweeps that reach equilibrium."""
        return 200 + max(self.lattice.shape) ** 2


class Embedding(NamedTuple):
    """A cluster update of a model, for one random choice of what to embed."""

    cost: Callable[[int, Array, Array], Array]
    """The rise in energy of each bond along an offset of the stencil, if one end alone is moved."""
    move: Callable[[Array, Array], Array]
    """Values, moved by the symmetry with the given number; 0 is the identity."""
    symmetries: int


def fluctuation(name: str, factor: Array) -> Derived:
    """`factor` times the variance of the observable `name`."""
    return Derived(
        lambda t: (t[name], t[name] ** 2), lambda x, square: factor * (square - x**2), True
    )
