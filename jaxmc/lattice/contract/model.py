"""What a lattice update needs from a model.

Updates work on many sites at once. In every array of sites' values, the sites are the last axis.
"""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxmc._saving import Saved
from jaxmc.lattice.contract.hints import HasLayout, HasPacking, Layout, Packing, hints_of
from jaxmc.lattice.contract.inheritance import is_outdated, is_users
from jaxmc.lattice.geometry.grid import Lattice, as_lattice, both_ways
from jaxmc.mcmc import Derived, Proposal
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.parameters import Tempered, as_betas
from jaxmc.rng import Generator


class Neighbours(NamedTuple):
    """What some sites see, with an entry for each of the graph's directions."""

    values: list[Array]
    present: list[Array | np.ndarray | bool]
    """A mask of the sites that have a bond there, or simply True or False."""
    own: Array
    sites: Array | np.ndarray
    """The flat indices of the sites."""

    def total(self, term: Callable[[int, Array], Array] = lambda _, value: value) -> Array:
        """The sum of `term(direction, value)` over the bonds of each site."""
        terms = [term(*neighbour) for neighbour in enumerate(self.values)]
        result = jnp.zeros_like(terms[0])
        for one, present in zip(terms, self.present, strict=True):
            if present is not False:
                result += one if present is True else jnp.where(on_sites(present, one), one, 0)
        return result


def on_sites(per_site: ArrayLike, like: Array) -> Array:
    """One number a site, repeated for each component of `like`."""
    return jnp.broadcast_to(per_site, like.shape)


class Model(Tempered, Saved):
    """A lattice model with the weight `exp(-beta H)`, on a `Lattice`, or a torus given by extents.

    A subclass defines `energy`, `local_energy`, `start` and `proposal`, and so gets Metropolis
    sweeps, tuning, tempering and analysis. For more, it also subclasses `HasConditional`,
    `HasReflection`, `HasEmbedding`, `HasMeasurements` or `HasTraps`.

    `energy`, `local_energy` and `environment` state the Hamiltonian. If a subclass overrides those
    of another model, a kernel tests the methods that it needs against them, and refuses the model
    if one disagrees.
    """

    lattice: Lattice = eqx.field(static=True, converter=as_lattice)
    beta: Array = eqx.field(kw_only=True, converter=as_betas)

    @abc.abstractmethod
    def energy(self, position: PyTree) -> Array:
        """`H` of one configuration, whose first axes are the lattice's."""

    @abc.abstractmethod
    def local_energy(self, values: Array, environment: PyTree) -> Array:
        """For each of some sites, the terms of `H` that hold its value, each in full.

        `values` has those sites along its last axis, and `environment` is what that method gave.
        """

    @abc.abstractmethod
    def start(self, rng: Generator, hot: bool) -> tuple[PyTree, Generator]:
        """A random configuration if `hot`, else an ordered one; and the next generator."""

    @abc.abstractmethod
    def proposal(self) -> Proposal:
        """The default Metropolis proposal. It must be symmetric, and act on each site apart."""

    def environment(self, neighbours: Neighbours) -> PyTree:
        """What `local_energy` needs. By default the stacked neighbours, zero if absent."""
        pairs = zip(neighbours.values, neighbours.present, strict=True)
        return jnp.stack([jnp.where(on_sites(present, v), v, 0) for v, present in pairs])

    def at_sites(self, array: ArrayLike, neighbours: Neighbours) -> Array:
        """For `environment`: from an array `(*shape, ...)`, the entries of the sites at hand.

        They come along the last axis, as the sites' values do.
        """
        graph = layout_of(self).graph
        whole = Layout(graph).to_sites(_beginning_with(graph.shape, array, "site"))
        return whole[..., neighbours.sites]

    def at_bonds(self, array: ArrayLike, neighbours: Neighbours) -> Array:
        """For `environment`: from an array `(offsets, *shape, ...)`, the bonds of those sites.

        `array[k][x]` belongs to the bond from `x` to `x + stencil[k]`, and both ends get it as it
        is. The result has the directions first, as `neighbours.values` has, and the sites last.
        """
        if layout_of(self).graph != self.lattice:
            raise TypeError("these values lie on links: `at_sites` takes an array for each link")
        bonds = _beginning_with((len(self.lattice.stencil), *self.lattice.shape), array, "bond")
        return both_ways(self.lattice, bonds)[..., neighbours.sites]

    def observe(self, position: PyTree) -> dict[str, Array]:
        """What to record besides `energy`."""
        return {}

    def derived(self) -> dict[str, Derived]:
        return {"specific_heat": fluctuation("energy", self.beta**2 * self.lattice.size)}

    def exact(self) -> dict[str, np.ndarray]:
        """Every observable whose exact value on this lattice is known, in the shape of `beta`.

        A subclass that overrides the Hamiltonian knows none, unless it overrides this too.
        """
        if is_outdated(self, "exact_at") and not is_users(self, "exact"):
            return {}
        rows = [hints_of(self).exact_at(beta) for beta in np.ravel(self.beta).tolist()]
        names = dict.fromkeys(name for row in rows for name in row)
        return {k: np.reshape([row.get(k, np.nan) for row in rows], self.beta.shape) for k in names}

    def project(self, values: Array) -> Array:
        """Undo the rounding errors that would carry values off their manifold."""
        return values

    def check_starts(self, positions: PyTree) -> None:
        """Raise unless these configurations, along the first axis, are allowed."""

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
