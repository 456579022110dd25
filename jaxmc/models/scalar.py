"""Real scalar fields: the Gaussian field, and phi⁴."""

import abc
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxmc import variates
from jaxmc._checks import real_array
from jaxmc.lattice import Embedding, Lattice, Neighbours
from jaxmc.lattice.contract import hints
from jaxmc.lattice.contract.capabilities import HasConditional, HasEmbedding, HasReflection, View
from jaxmc.lattice.geometry.grid import as_lattice
from jaxmc.lattice.geometry.waves import laplacian_spectrum
from jaxmc.mcmc import Walk
from jaxmc.mcmc.parameters import single_beta
from jaxmc.models.couplings import refuse_weights
from jaxmc.models.observables import as_extras
from jaxmc.models.spins import Names, Shape, SpinModel, flip_signs
from jaxmc.rng import Generator


class _Around(NamedTuple):
    total: Array
    bonds: Array


class _Scalar(SpinModel):
    def __check_init__(self) -> None:
        refuse_weights(self)

    @abc.abstractmethod
    def _potential(self, phi: Array) -> Array: ...

    def energy(self, position: Array) -> Array:
        gradient = self._over_bonds(position, lambda _, here, ahead: (ahead - here) ** 2)
        return gradient / 2 + self._potential(position).sum()

    def environment(self, neighbours: Neighbours) -> _Around:
        return _Around(neighbours.total(), neighbours.total(lambda _, phi: jnp.ones_like(phi)))

    def local_energy(self, values: Array, environment: _Around) -> Array:
        gradient = values * (environment.bonds / 2 * values - environment.total)
        return gradient + self._potential(values)

    def proposal(self) -> Walk:
        return Walk(1.0, "uniform")

    def start(self, rng: Generator, hot: bool) -> tuple[Array, Generator]:
        if hot:
            return variates.normal(rng, self.lattice.shape)
        return jnp.zeros(self.lattice.shape), rng

    def pointing_up(self) -> Array:
        return jnp.ones(self.lattice.shape)

    def measure_view(self, view: View) -> dict[str, Array]:
        # Where all sites have as many bonds, the gradient term splits into squares and products.
        degrees = self.lattice.degrees()
        size, square = self.lattice.size, view.site_sum(jnp.square)
        if np.ptp(degrees):
            kinetic = self.energy(view.position()) - view.site_sum(self._potential)
        else:
            kinetic = int(degrees[0]) / 2 * square - view.bond_sum(lambda phi, a: phi * a.total)
        return {
            "energy": (kinetic + view.site_sum(self._potential)) / size,
            "phi2": square / size,
            "abs_magnetization": jnp.abs(view.site_sum(lambda phi: phi)) / size,
        }

    def spins_as_vectors(self, position: Array) -> Array:
        return position[..., None]

    def reported_means(self) -> list[str]:
        return ["phi2", *super().reported_means()]


class Gaussian(
    _Scalar, HasConditional, HasReflection, hints.HasNormalConditional, hints.IsFreeField
):
    """The free field, `H = ½ Σ (φ - φ')² + ½ mass² Σ φ²`. Also records `phi2`, the mean of `φ²`.

    Args:
        shape: The extents of a periodic hypercubic lattice, or any `Lattice` or `Graph`.
        mass: The inverse of the correlation length.
        beta: The inverse temperature: one number, or a list to sample them all in one ensemble.
        measure: The names of further observables to record.
    """

    mass: Array

    def __init__(
        self, shape: Shape, *, mass: ArrayLike, beta: ArrayLike = 1.0, measure: Names = ()
    ) -> None:
        self.lattice, self.beta = as_lattice(shape), real_array("beta", beta, above=0)
        self.mass = real_array("mass", mass, above=0, scalar=True)
        self._extras = as_extras(self, measure)

    def _potential(self, phi: Array) -> Array:
        return self.mass**2 / 2 * phi**2

    def _mean(self, environment: _Around) -> Array:
        return environment.total / (environment.bonds + self.mass**2)

    def conditional_deviation(self, environment: _Around) -> Array:
        return (single_beta(self) * (environment.bonds + self.mass**2)) ** -0.5

    def reflect(self, values: Array, environment: _Around) -> Array:
        return 2 * self._mean(environment) - values

    def conditional(
        self, rng: Generator, values: Array, environment: _Around
    ) -> tuple[Array, bool, Generator]:
        noise, rng = variates.normal(rng, values.shape)
        return self._mean(environment) + self.conditional_deviation(environment) * noise, True, rng

    def best_omega(self) -> Array:
        """The overrelaxation that is best for a checkerboard: `2 / (1 + sqrt(1 - λ²))`."""
        degree = int(self.lattice.degrees().max())
        return 2 / (1 + self.mass * jnp.sqrt(2 * degree + self.mass**2) / (degree + self.mass**2))

    def name_in_figures(self) -> str:
        return "Gaussian field"

    def free_mass(self) -> Array:
        return self.mass

    def is_cold_start_safe(self) -> bool:
        return True

    def relaxation_sweeps(self, hot: bool) -> float:
        return 200 + 5 * self.lattice.coordination / float(self.mass) ** 2

    def exact_at(self, beta: float) -> dict[str, float]:
        exact = {"energy": 1 / (2 * beta), "specific_heat": 0.5, "binder": 0.0}
        if isinstance(self.lattice, Lattice) and all(self.lattice.periodic):
            squares = laplacian_spectrum(self.lattice)
            exact["phi2"] = np.mean(1 / (squares + float(self.mass) ** 2)) / beta
        return exact


class Phi4(_Scalar, HasEmbedding):
    """`H = ½ Σ (φ - φ')² + Σ (½ mass_squared φ² + quartic φ⁴)`. Also records `phi2`.

    Clusters flip the signs, which are an Ising model with the couplings `|φ φ'|` (Brower and
    Tamayo). They keep every `|φ|`, so put them in a `mcmc.Cycle` with `Metropolis`.

    Args:
        shape: The extents of a periodic hypercubic lattice, or any `Lattice` or `Graph`.
        mass_squared: It may be negative.
        quartic: The coupling of `φ⁴`.
        beta: The inverse temperature: one number, or a list to sample them all in one ensemble.
        measure: The names of further observables to record.
    """

    mass_squared: Array
    quartic: Array

    def __init__(
        self,
        shape: Shape,
        *,
        mass_squared: ArrayLike,
        quartic: ArrayLike,
        beta: ArrayLike = 1.0,
        measure: Names = (),
    ) -> None:
        self.lattice, self.beta = as_lattice(shape), real_array("beta", beta, above=0)
        self.mass_squared = real_array("mass_squared", mass_squared, scalar=True)
        self.quartic = real_array("quartic", quartic, above=0, scalar=True)
        self._extras = as_extras(self, measure)

    def _potential(self, phi: Array) -> Array:
        return phi**2 * (self.mass_squared / 2 + self.quartic * phi**2)

    def embedding(self, rng: Generator) -> tuple[Embedding, Generator]:
        return Embedding(lambda _, here, ahead: 2 * here * ahead, flip_signs), rng

    def joins_by_products(self) -> bool:
        return True

    def name_in_figures(self) -> str:
        return "φ⁴ field"
