"""Goodman and Sokal's multigrid Monte Carlo, for the free field."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmc import variates
from jaxmc._xla import stored
from jaxmc._xla.fourier import filtered
from jaxmc.lattice.algebra.vectors import add
from jaxmc.lattice.contract.hints import IsFreeField
from jaxmc.lattice.contract.inheritance import is_outdated
from jaxmc.lattice.contract.model import Model
from jaxmc.lattice.geometry.grid import Lattice, is_torus
from jaxmc.lattice.geometry.waves import laplacian_spectrum
from jaxmc.lattice.updates.kernel import LatticeKernel
from jaxmc.mcmc import Info
from jaxmc.mcmc.capabilities import MayBeReversible
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.parameters import single_beta
from jaxmc.rng import Generator

_COARSEST = 64  # below it, the many visits to small levels would take most of the time


class Multigrid(LatticeKernel, MayBeReversible):
    """One W-cycle of heat baths, for blocks of 1, 2, 4, … sites along each axis that move as one.

    A block's shift is a Gaussian field again, on a lattice of half the extents, so that every wave
    is updated at its own scale. The autocorrelation time grows only as the logarithm of the extent.
    Halving ends at an odd extent or at 64 sites, where the field is drawn at once by a Fourier
    transform. It needs `Gaussian` on a periodic hypercubic lattice.

    Goodman and Sokal, Phys. Rev. Lett. 56, 1015 (1986).

    Args:
        model: The model to sample.
    """

    def __init__(self, model: Model) -> None:
        if not isinstance(model, IsFreeField) or is_outdated(model, "free_mass"):
            raise TypeError("Multigrid needs the Gaussian field; HMC suits other real fields")
        if not is_torus(model.lattice):
            raise ValueError("Multigrid needs a periodic hypercubic lattice")
        self._adopt(model, None)

    def step(self, rng: Generator, state: PyTree) -> tuple[PyTree, Info, Generator]:
        field, mass = (
            state[0].reshape(self.model.lattice.shape),
            self._model_as(IsFreeField).free_mass(),
        )
        beta = single_beta(self.model)
        field, rng = _cycle(_Level(beta, beta * mass**2, jnp.zeros_like(field)), rng, field)
        return (field.ravel(),), Info.of(1), rng

    def relaxation_steps(self, start: PyTree) -> int:
        return 100


class _Level(NamedTuple):
    """The weight `exp(-stiffness Σ (∇φ)² / 2 - mass_squared Σ φ² / 2 + Σ source φ)`."""

    stiffness: Array
    mass_squared: Array
    source: Array

    def diagonal(self) -> Array:
        return 2 * self.source.ndim * self.stiffness + self.mass_squared

    def force(self, field: Array) -> Array:
        """From differences, which keep their digits under a large uniform part."""
        rises = (jnp.roll(field, step, k) - field for k in range(field.ndim) for step in (1, -1))
        return self.source + self.stiffness * add(rises) - self.mass_squared * field


def _is_coarsest(field: Array) -> bool:
    return field.size <= _COARSEST or any(extent % 2 for extent in field.shape)


def _cycle(level: _Level, rng: Generator, field: Array) -> tuple[Array, Generator]:
    """The same backwards as forwards, and so reversible."""
    if _is_coarsest(field):
        return _drawn_whole(level, rng)
    field, rng = _heat_bath(level, rng, field, (0, 1))
    in_blocks = tuple(n for extent in field.shape for n in (extent // 2, 2))
    within, sites = tuple(range(1, 2 * field.ndim, 2)), 2**field.ndim
    source = level.force(field).reshape(in_blocks).sum(within)
    coarse = _Level(level.stiffness * (sites // 2), level.mass_squared * sites, source)

    def visit(_: Array, carry: tuple[Array, Generator]) -> tuple[Array, Generator]:
        return _cycle(coarse, carry[1], carry[0])

    visits = 1 if _is_coarsest(source) else 2
    shift, rng = lax.fori_loop(0, visits, visit, (jnp.zeros_like(source), rng))
    field = (field.reshape(in_blocks) + jnp.expand_dims(shift, within)).reshape(field.shape)
    return _heat_bath(level, rng, field, (1, 0))


def _heat_bath(
    level: _Level, rng: Generator, field: Array, colours: Any
) -> tuple[Array, Generator]:
    noise, rng = variates.normal(rng, field.shape)
    parity, diagonal = np.indices(field.shape).sum(0) % 2, level.diagonal()
    for colour in colours:
        drawn = field + level.force(field) / diagonal + noise / jnp.sqrt(diagonal)
        (field,) = stored([jnp.where(parity == colour, drawn, field)])
    return field, rng


def _drawn_whole(level: _Level, rng: Generator) -> tuple[Array, Generator]:
    noise, rng = variates.normal(rng, level.source.shape)
    precision = level.stiffness * laplacian_spectrum(Lattice(noise.shape)) + level.mass_squared
    return filtered(level.source, 1 / precision) + filtered(noise, precision**-0.5), rng
