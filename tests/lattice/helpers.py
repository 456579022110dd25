"""Models as users write them, and their exact means."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import softmax

from jaxmc import lattice, variates
from jaxmc.lattice import Embedding
from jaxmc.models import ON, Ising


def enumerated(energy, beta, shape, values, observable):
    """The exact mean. Both functions take a stack of configurations, and use NumPy alone."""
    states = np.reshape(list(itertools.product(values, repeat=np.prod(shape))), (-1, *shape))
    return softmax(-beta * energy(states)) @ observable(states)


def ferromagnet(states):
    """`-Σ s s'` on a torus."""
    return -sum(states * np.roll(states, 1, axis) for axis in (1, 2)).sum((1, 2))


class InField(Ising):
    h: jax.Array

    def __init__(self, shape, beta, h):
        super().__init__(shape, beta=beta)
        self.h = jnp.asarray(h, float)

    def energy(self, spins):
        return super().energy(spins) - self.h * spins.sum(dtype=float)

    def local_energy(self, spins, around):
        return super().local_energy(spins, around) - self.h * spins


class VectorsInField(ON):
    """Along the first component."""

    h: jax.Array

    def __init__(self, shape, beta, h):
        super().__init__(shape, beta=beta)
        self.h = jnp.asarray(h, float)

    def energy(self, spins):
        return super().energy(spins) - self.h * spins[..., 0].sum()

    def local_energy(self, spins, around):
        return super().local_energy(spins, around) - self.h * spins[0]


class BlumeCapel(lattice.Model):
    """With the crystal field 1/2, on a torus."""

    def energy(self, spins):
        ahead = sum(self.lattice.ahead(spins, offset) for offset in self.lattice.stencil)
        return (spins**2 / 2 - spins * ahead).sum()

    def local_energy(self, spins, neighbours):
        return spins**2 / 2 - spins * neighbours.sum(0)

    def start(self, rng, hot):
        spins, rng = variates.integers(rng, self.lattice.shape, below=3)
        return (spins - 1 if hot else spins**0), rng

    def proposal(self):
        return lattice.Choice([-1, 0, 1])


def flips(cost):
    return Embedding(cost, lambda spins, flip: jnp.where(flip == 1, -spins, spins))


class Capable(
    BlumeCapel,
    lattice.HasConditional,
    lattice.HasEmbedding,
    lattice.HasMeasurements,
    lattice.HasTraps,
):
    def conditional(self, rng, spins, neighbours):
        energies = jnp.stack([self.local_energy(0 * spins + s, neighbours) for s in (-1, 0, 1)])
        cumulative = jax.nn.softmax(-self.beta * energies, 0).cumsum(0)
        u, rng = rng.uniform(spins.shape)
        return (cumulative[:2] < u).sum(0, dtype=spins.dtype) - 1, True, rng

    def embedding(self, rng):
        return flips(lambda _, here, ahead: 2.0 * here * ahead), rng

    def measure_view(self, view):
        filled, size = view.site_sum(jnp.square), self.lattice.size
        bonds = view.bond_sum(lambda spins, neighbours: spins * neighbours.sum(0))
        return {"energy": (filled / 2 - bonds) / size, "density": filled / size}

    def find_traps(self, spins):
        return {"empty / cold": (spins == 0).all() & (self.beta > 4)}
