"""What models with an order parameter share."""

import abc
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc.lattice import Lattice, Model
from jaxmc.lattice.contract import hints
from jaxmc.lattice.contract.capabilities import HasMeasurements
from jaxmc.lattice.contract.model import fluctuation
from jaxmc.mcmc import Derived


class SpinModel(Model, HasMeasurements, hints.Hints):
    """Records `energy` and `abs_magnetization`, the length `|m|` of the mean spin.

    A run estimates `specific_heat` (`beta² V var(energy)`), `susceptibility` (`beta V var(|m|)`)
    and `binder` (`1 - <m⁴> / (3 <m²>²)`).
    """

    @abc.abstractmethod
    def _vectors(self, position: Array) -> Array:
        """The spins as real vectors along a last axis."""

    def correlator(self, position: Array) -> dict[str, Array]:
        """Pass this as `observe` to record the wall-to-wall correlator along the first axis.

        `G(t) = Σ W(x) · W(x + t) / V`, where `W` sums the spins of a wall, so `Σ G(t) = V m²`.
        """
        vectors = self._vectors(position).astype(float)
        walls = vectors.reshape(len(vectors), -1, vectors.shape[-1]).sum(1)
        power = (jnp.abs(jnp.fft.rfft(walls, axis=0)) ** 2).sum(1)
        return {"correlator": jnp.fft.irfft(power, len(walls)) / self.lattice.size}

    def derived(self) -> dict[str, Derived]:
        return {
            **super().derived(),
            "susceptibility": fluctuation("abs_magnetization", self.beta * self.lattice.size),
            "binder": Derived(
                lambda trace: (trace["abs_magnetization"] ** 2, trace["abs_magnetization"] ** 4),
                lambda second, fourth: 1 - fourth / (3 * second**2),
            ),
        }

    def reported_means(self) -> list[str]:
        return ["energy", "abs_magnetization"]


def over_bonds(lattice: Lattice, field: Array, term: Callable[[int, Array], Array]) -> Array:
    """The sum over all bonds of `term(k, field(x + stencil[k]))`."""
    terms = (
        jnp.where(lattice.inside(offset), term(k, lattice.ahead(field, offset)), 0).sum(dtype=float)
        for k, offset in enumerate(lattice.stencil)
    )
    return sum(terms, jnp.zeros(()))


def self_bonds(lattice: Lattice) -> np.ndarray:
    """For each offset, whether it joins every site to itself: a constant that sweeps never see."""
    wraps = np.where(lattice.periodic, np.mod(lattice.stencil, lattice.shape), lattice.stencil)
    return np.asarray(~wraps.any(1))


def flip_signs(values: Array, flips: Array) -> Array:
    return jnp.where(flips == 1, -values, values)
