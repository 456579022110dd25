"""Jumps of single particles."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc._xla import stored
from jaxmc.mcmc import Info, Move, StepSize
from jaxmc.mcmc.parameters import single_beta
from jaxmc.particles import cells, pairs
from jaxmc.particles.box import EMPTY, TURN
from jaxmc.particles.field import Field
from jaxmc.particles.fluid import Fluid, room_of
from jaxmc.particles.moves.kernel import FluidKernel
from jaxmc.particles.pairs import Rows
from jaxmc.particles.potentials import is_soft
from jaxmc.particles.state import (
    State,
    counts_of,
    field_of,
    length_of,
)
from jaxmc.rng import Generator
from jaxmc.rng.generator import uniform_planes

_TRIALS = 32


class Displace(FluidKernel):
    """A sweep, in which each particle tries a uniform jump: Metropolis et al. (1953).

    With cells, a jump out of its cell is rejected, and a crowded cell moves only a random part of
    its particles. The grid of cells is shifted at random for every sweep.

    Args:
        fluid: In any ensemble. At fixed pressure or activity, put it in a `mcmc.Cycle` with
            `Rescale` or `InsertDelete`.
        step_size: The longest jump along an axis. By default 6% of the cutoff, or a tenth of a
            `HardCore`. `jaxmc.tune` adjusts it.

    >>> import jaxmc
    >>> discs = Fluid(jaxmc.particles.HardCore(), particles=16, packing=0.3, dimensions=2)
    >>> jaxmc.sample(Displace(discs), chains=16, steps=100, seed=1).positions.coordinates.shape
    (16, 16, 2)
    """

    _size: StepSize
    _changes = "places"

    def __init__(self, fluid: Fluid, step_size: float | None = None) -> None:
        self._adopt(fluid)
        usual = np.min(np.asarray(fluid.potential.cutoff)) * (
            0.06 if is_soft(fluid.potential) else 0.1
        )
        self._size = StepSize(usual if step_size is None else step_size, scalar=True)

    def _reaches(self, state: State) -> Array:
        """The longest jump, as a part of each side."""
        sides = length_of(self.fluid, state) * jnp.array(self.fluid.aspect)
        return jnp.minimum(self._size.value / sides, 0.5)

    def step(self, rng: Generator, state: State) -> tuple[State, Info, Generator]:
        fluid, rows, field = self.fluid, state.rows, field_of(self.fluid, state)
        # One draw, since a second would take a CPU as long as the sweep of a small box.
        drawn, rng = uniform_planes(rng, fluid.dimensions + 1, rows.size + 1)
        planes = stored(drawn)
        toss, *uniforms = (plane[1:] for plane in planes)
        shift = ((jnp.stack([plane[0] for plane in planes[1:]]) - 0.5) * TURN).astype(jnp.int32)
        jumps = tuple(
            jnp.round((2 * u - 1) * (reach * TURN)).astype(jnp.int32)
            for u, reach in zip(uniforms, self._reaches(state), strict=True)
        )
        budgets = -jnp.log(toss) / self._beta()
        if grid := room_of(fluid).cells:
            firsts, rng = rng.uniform(grid.size + 1)
            places, tried = cells.displaced(grid, field, rows, shift, (jumps, budgets, firsts))
        else:
            if rows.species is not None:
                budgets = jnp.where(rows.species == EMPTY, -jnp.inf, budgets)
            goals = tuple(map(jnp.add, rows.places, jumps))
            places = pairs.displaced(field, rows, goals, budgets)
            tried = counts_of(fluid, state).sum()
        moved = (places[0] != rows.places[0]) | (places[1] != rows.places[1])
        return (
            State(Rows(places, rows.species), state.length, shift),
            Info.of(moved.sum(), tried),
            rng,
        )

    def moves(self, rng: Generator, state: State) -> tuple[list[Move | None], Generator]:
        """A jump counts for at most a part of the spacing, which is all that a record feels."""
        fluid, (places, species) = self.fluid, state.rows
        count, sides = (
            counts_of(fluid, state).sum(),
            length_of(fluid, state) * jnp.array(fluid.aspect),
        )
        uniforms, rng = rng.uniform((_TRIALS, fluid.dimensions + 1))
        ranks = (uniforms[:, 0] * count).astype(int)
        own = (
            ranks if species is None else jnp.searchsorted(jnp.cumsum(species != EMPTY), ranks + 1)
        )
        jumps = (2 * uniforms[:, 1:] - 1) * self._reaches(state)
        others = jnp.arange(state.rows.size) != own[:, None]
        others &= True if species is None else species != EMPTY
        kinds = None if species is None else (species[own, None], species)

        def squared(jumps: Array) -> Array:
            gaps = (
                (x - x[own, None]) / TURN - jump[:, None]
                for x, jump in zip(places, jumps.T, strict=True)
            )
            terms = (((x - jnp.round(x)) * side) ** 2 for x, side in zip(gaps, sides, strict=True))
            return jnp.where(others, functools.reduce(jnp.add, terms), sides.sum() ** 2)

        field = Field(fluid.potential, TURN, fluid.aspect)  # in units of length
        terms = field.energy(squared(jumps), kinds) - field.soft(squared(0 * jumps), kinds)[0]
        logs = -single_beta(fluid) * terms.sum(1)
        chances = jnp.exp(jnp.minimum(logs, 0))
        if grid := room_of(fluid).cells:
            counts = np.array(grid.counts)
            chances *= jnp.maximum(1 - abs(jumps) * counts * (counts > 1), 0).prod(1)
        spacing = (sides.prod() / jnp.maximum(count, 1)) ** (1 / fluid.dimensions) / 4
        felt = spacing * jnp.tanh(jumps * sides / spacing)
        return [Move(jnp.zeros_like(felt), felt, logs, chances)], rng
