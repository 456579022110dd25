"""What a lattice update needs from a model.

Updates work on many sites at once. In every array of sites' values, the sites are the last axis.
"""

import abc
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxmc._checks import on_host
from jaxmc._saving import Saved
from jaxmc.lattice.contract.hints import HasLayout, HasPacking, Layout, Packing, hints_of
from jaxmc.lattice.contract.inheritance import is_outdated, is_users
from jaxmc.lattice.contract.neighbours import GraphNeighbours, Neighbours, on_sites, picked
from jaxmc.lattice.geometry.base import Geometry
from jaxmc.lattice.geometry.grid import as_lattice, both_ways, required_lattice
from jaxmc.mcmc import Derived, Proposal
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.parameters import Tempered, as_betas, each_point
from jaxmc.rng import Generator, Philox


class Model(Tempered, Saved):
    """A model with the weight `exp(-beta H)`, on a `Lattice`, a `Graph`, or a torus's extents.

    A subclass defines `energy`, `local_energy`, `start` and `proposal`, and so gets Metropolis
    sweeps, tuning, tempering and analysis. For more, it also subclasses `HasConditional`,
    `HasReflection`, `HasEmbedding`, `HasMeasurements` or `HasTraps`.

    `energy`, `local_energy` and `environment` state the Hamiltonian. A kernel tests them against
    each other, and the other methods that it needs against them, and refuses the model if one
    disagrees.

    Args:
        lattice: The extents of a periodic hypercubic lattice, or any `Lattice` or `Graph`. A
            subclass's own fields follow it.
        beta: The inverse temperature: one number, or a list to sample them all in one ensemble.
    """

    lattice: Geometry = eqx.field(static=True, converter=as_lattice)
    beta: Array = eqx.field(kw_only=True, converter=as_betas)

    @abc.abstractmethod
    def energy(self, position: PyTree) -> Array:
        """The Hamiltonian.

        Args:
            position: One configuration, whose first axes are the lattice's.

        Returns:
            The whole `H`, not per site.
        """

    @abc.abstractmethod
    def local_energy(self, values: Array, environment: PyTree) -> Array:
        """For each of some sites, the terms of `H` that hold its value, each in full.

        Args:
            values: Those of some sites, which lie along the last axis.
            environment: What the method `environment` gave for those sites.

        Returns:
            A number for each site.
        """

    @abc.abstractmethod
    def start(self, rng: Generator, hot: bool) -> tuple[PyTree, Generator]:
        """Where a chain begins.

        Args:
            rng: The generator to draw from.
            hot: Whether the configuration is to be random, or else ordered.

        Returns:
            The configuration, and the next generator.
        """

    @abc.abstractmethod
    def proposal(self) -> Proposal:
        """The default Metropolis proposal. It must be symmetric, and act on each site apart."""

    def environment(self, neighbours: Neighbours) -> PyTree:
        """What `local_energy` needs to know of the sites around.

        Args:
            neighbours: The `Neighbours` of some sites.

        Returns:
            Any pytree; by default the stacked neighbours, zero if absent.
        """
        if isinstance(neighbours, GraphNeighbours) and neighbours.rows.owners is not None:
            raise ValueError(
                f"{self.lattice} has hubs, whose neighbours would take too much memory to stack: "
                "define `environment`, and sum over the bonds with `neighbours.total`"
            )
        pairs = zip(neighbours.values, neighbours.present, strict=True)
        return jnp.stack([jnp.where(on_sites(present, v), v, 0) for v, present in pairs])

    def at_sites(self, array: ArrayLike, neighbours: Neighbours) -> Array:
        """For `environment`: pick the sites at hand.

        Args:
            array: Of the shape `(*shape, ...)`.
            neighbours: What `environment` was given.

        Returns:
            Their entries along the last axis, as the sites' values are.
        """
        graph = layout_of(self).graph
        whole = Layout(graph).to_sites(_beginning_with(graph.shape, array, "site"))
        return picked(neighbours, whole, neighbours.sites)

    def at_bonds(self, array: ArrayLike, neighbours: Neighbours) -> Array:
        """For `environment`: pick the bonds of the sites at hand.

        On a `Lattice`, `array[k][x]` belongs to the bond from `x` to `x + stencil[k]`. Both ends of
        a bond get its entry as it is.

        Args:
            array: Of the shape `(*lattice.bond_shape, ...)`.
            neighbours: What `environment` was given.

        Returns:
            Their entries, with the directions first, as `neighbours.values` has them, and the sites
            last.
        """
        if layout_of(self).graph != self.lattice:
            raise TypeError("these values lie on links: `at_sites` takes an array for each link")
        bonds = _beginning_with(self.lattice.bond_shape, array, "bond")
        if isinstance(neighbours, GraphNeighbours):
            edges = neighbours.rows.halves >> 1
            return jnp.moveaxis(picked(neighbours, jnp.moveaxis(bonds, 0, -1), edges), -2, 0)
        whole = both_ways(required_lattice(self.lattice, "this"), bonds)
        return picked(neighbours, whole, neighbours.sites)

    def observe(self, position: PyTree) -> dict[str, Array]:
        """What to record besides `energy`.

        Args:
            position: One configuration, whose first axes are the lattice's.

        Returns:
            The observables by name.
        """
        return {}

    def derived(self) -> dict[str, Derived]:
        """The `mcmc.Derived` quantities that a run can estimate, by name: here `specific_heat`."""
        return {"specific_heat": fluctuation("energy", on_host(self.beta) ** 2 * self.lattice.size)}

    def exact(self) -> dict[str, np.ndarray]:
        """Every observable whose exact value on this lattice is known, in the shape of `beta`.

        A subclass that overrides the Hamiltonian knows none, unless it overrides this too.
        """
        if is_outdated(self, "exact_at") and not is_users(self, "exact"):
            return {}
        rows = [
            hints_of(one).exact_at(beta)
            for one in each_point(self)
            for beta in np.ravel(one.beta).tolist()
        ]
        names = dict.fromkeys(name for row in rows for name in row)
        return {k: np.reshape([row.get(k, np.nan) for row in rows], self.beta.shape) for k in names}

    def project(self, values: Array) -> Array:
        """Undo the rounding errors that would carry values off their manifold.

        Args:
            values: Those of some sites, which lie along the last axis.

        Returns:
            The corrected values.
        """
        return values

    def check_starts(self, positions: PyTree) -> None:
        """Raise unless chains may start from these configurations.

        Args:
            positions: The configurations, along the first axis.
        """

    def saved_arguments(self) -> dict[str, Any]:
        return {"shape": self.lattice}


def _beginning_with(shape: tuple[int, ...], array: ArrayLike, part: str) -> Array:
    if np.shape(array)[: len(shape)] != shape:
        raise ValueError(
            f"an array for each {part} must begin with the shape {shape}, not {np.shape(array)}"
        )
    return jnp.asarray(array)


def layout_of(model: Model) -> Layout:
    return model.site_layout() if isinstance(model, HasLayout) else Layout(model.lattice)


def graph_of(model: Model) -> Geometry:
    """Of a model whose values lie on sites: its bonds join any two that share a term."""
    graph = layout_of(model).graph
    return graph if isinstance(graph, Geometry) else model.lattice


def position_shapes(model: Model) -> PyTree:
    """Of one configuration, with the types. It computes nothing."""
    return eqx.filter_eval_shape(_cold_start, model)


@eqx.filter_jit  # never compiled, but its trace is cached
def _cold_start(model: Model) -> PyTree:
    return model.rung(0).start(Philox(0), False)[0]


def packing_of(model: Model) -> Packing:
    """For a model whose spins are stored packed."""
    packing = model.spin_packing() if isinstance(model, HasPacking) else None
    assert packing is not None
    return packing


def reported(model: Model) -> list[str]:
    """The observables worth a line in a table."""
    return [*hints_of(model).reported_means(), *model.derived()]


def fluctuation(name: str, factor: Array) -> Derived:
    """`factor` times the variance of the observable `name`."""
    return Derived(
        lambda t: (t[name], t[name] ** 2), lambda x, square: factor * (square - x**2), True
    )
