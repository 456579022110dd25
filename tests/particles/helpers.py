"""Exact results for boxes of particles, which share no code with the library."""

import jax.numpy as jnp
import numpy as np
from scipy.integrate import quad

import jaxmc
from jaxmc.particles import Displace, InsertDelete, Rescale


def moves(fluid, step_size=None, volume_step=None):
    parts = [Displace(fluid, step_size)]
    parts += [] if fluid.pressure is None else [Rescale(fluid, volume_step)]
    parts += [] if fluid.activity is None else [InsertDelete(fluid)]
    return jaxmc.mcmc.Cycle(parts) if parts[1:] else parts[0]


def sampled(kernel, chains=64, steps=2000, **options):
    usual = {"seed": 1, "warmup": 100, "check_start": False}
    return jaxmc.sample(kernel, chains=chains, steps=steps, **usual | options)


def lennard_jones(r, epsilon=1.0, sigma=1.0):
    return 4 * epsilon * ((sigma / r) ** 12 - (sigma / r) ** 6)


def terraces(r, depth=1.0):
    """A core, a well, and a shoulder that ends at the cutoff."""
    return jnp.where(r < 1, jnp.inf, jnp.where(r < 1.3, -depth, 0.7))


def over_the_ball(function, cutoff, dimensions):
    surface = 2 * np.pi if dimensions == 2 else 4 * np.pi
    breaks = [x for x in (0.8, 1, 1.3) if x < cutoff]
    return quad(
        lambda r: function(r) * surface * r ** (dimensions - 1), 0.01, cutoff, points=breaks
    )[0]


def excluded(energy, cutoff, dimensions, beta):
    """Twice the second virial coefficient."""
    return over_the_ball(lambda r: -np.expm1(-float(beta) * float(energy(r))), cutoff, dimensions)


def of_two(energy, cutoff, sides, beta):
    """The partition function of two particles is `V (V - excluded)`."""
    volume, dimensions = np.prod(sides), len(sides)
    free = volume - excluded(energy, cutoff, dimensions, beta)

    def moment(power):
        def weighted(r):
            u = float(energy(r))
            return u**power * np.exp(-beta * u) if np.isfinite(u) else 0

        return over_the_ball(weighted, cutoff, dimensions) / free

    return {
        "energy": moment(1) / 2,
        "heat_capacity": beta**2 * (moment(2) - moment(1) ** 2) / 2,
        "pressure": (1 / volume + 1 / free) / beta,
    }


def distances(box):
    """Of all pairs of one box, in float64, with the species of both."""
    species = np.asarray(box.species)
    points, sides, species = (
        box.coordinates[species >= 0],
        np.asarray(box.sides),
        species[species >= 0],
    )
    a, b = np.triu_indices(len(points), 1)
    gaps = points[a] - points[b]
    return np.linalg.norm(gaps - sides * np.round(gaps / sides), axis=1), species[a], species[b]
