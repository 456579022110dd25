"""The moves of particles: displacements, changes of volume, insertions and deletions."""

import functools
from collections.abc import Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc._saving import Saved
from jaxmc._xla import stored
from jaxmc.mcmc import Derived, Info, Kernel, Move, StepSize
from jaxmc.mcmc.capabilities import HasScouts, HasWarmup, JoinsChains, SharesState
from jaxmc.mcmc.description import IsDescribed
from jaxmc.mcmc.gradients import warn_if_differentiated
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.parameters import single_beta
from jaxmc.particles import cells, measuring, pairs, starts
from jaxmc.particles.box import EMPTY, TURN, Box
from jaxmc.particles.derived import derived
from jaxmc.particles.description import AmongPhases, OfFluid
from jaxmc.particles.field import Field, Kinds
from jaxmc.particles.fluid import Fluid, slots_of
from jaxmc.particles.pairs import Rows, Toggles
from jaxmc.particles.potentials import is_soft
from jaxmc.particles.state import (
    State,
    box_in,
    counts_of,
    field_of,
    horizon_at,
    length_of,
    over_pairs,
    state_of,
    tail_energies,
    volume_of,
)
from jaxmc.rng import Generator
from jaxmc.rng.generator import uniform_planes

_TRIALS = 32
_MOST_TOGGLES = 1024


class FluidKernel(Kernel, IsDescribed, HasScouts, HasWarmup, SharesState, JoinsChains, Saved):
    fluid: Fluid

    def _adopt(self, fluid: Fluid) -> None:
        if not isinstance(fluid, Fluid):
            raise TypeError(f"{type(self).__name__} moves a Fluid, not {type(fluid).__name__}")
        self.fluid = fluid

    def _beta(self) -> Array:
        warn_if_differentiated(self)
        return single_beta(self.fluid)

    def init(self, rng: Generator, start: PyTree = None) -> tuple[State, Generator]:
        if start is None or isinstance(start, str):
            single_beta(self.fluid)
            start, rng = starts.named_start(self.fluid, rng, start)
        shift, rng = starts.random_places(rng, self.fluid.dimensions)
        return state_of(self.fluid, starts.require_box(start), shift), rng

    def check_starts(self, positions: PyTree) -> None:
        starts.check_boxes(self.fluid, positions)

    def position(self, state: State) -> Box:
        return box_in(self.fluid, state)

    def observe(self, state: State) -> dict[str, Array]:
        return measuring.records(self.fluid, state)

    def derived(self) -> dict[str, Derived]:
        return derived(self.fluid)

    def energy(self, state: State) -> tuple[Array, Array]:
        return self.fluid.beta, measuring.hamiltonian(self.fluid, state)

    def description_in(self, whole: Kernel) -> OfFluid:
        return OfFluid(whole, self.fluid)

    def scouting(self) -> AmongPhases:
        return AmongPhases(self.fluid)

    def relaxation_steps(self, start: PyTree) -> int:
        sweeps = 500 if is_soft(self.fluid.potential) else 2000
        return sweeps * (1 if self.fluid.particles and self.fluid.pressure is None else 3)

    def state_format(self) -> Hashable:
        return self.fluid.particles, self.fluid.aspect, self.fluid.room

    def saved_arguments(self) -> dict[str, Any]:
        return {"step_size": None}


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
        # One draw, since a small one of its own would take a CPU as long as the sweep of a small box.
        planes, rng = uniform_planes(rng, fluid.dimensions + 1, rows.size + 1)
        planes = stored(planes)
        toss, *uniforms = (plane[1:] for plane in planes)
        shift = ((jnp.stack([plane[0] for plane in planes[1:]]) - 0.5) * TURN).astype(jnp.int32)
        jumps = tuple(
            jnp.round((2 * u - 1) * (reach * TURN)).astype(jnp.int32)
            for u, reach in zip(uniforms, self._reaches(state), strict=True)
        )
        budgets = -jnp.log(toss) / self._beta()
        if grid := fluid.room.cells:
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
        """A jump counts for no more than the distance between neighbours, beyond which it is idle."""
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
        if grid := fluid.room.cells:
            counts = np.array(grid.counts)
            chances *= jnp.maximum(1 - abs(jumps) * counts * (counts > 1), 0).prod(1)
        spacing = (sides.prod() / jnp.maximum(count, 1)) ** (1 / fluid.dimensions) / 4
        felt = spacing * jnp.tanh(jumps * sides / spacing)
        return [Move(jnp.zeros_like(felt), felt, logs, chances)], rng


class Rescale(FluidKernel):
    """One try to change the volume at fixed pressure, by a uniform jump in `ln V`: Wood (1968).

    All sides and coordinates scale alike. A box that would be narrower than twice the cutoff is
    rejected, and a run that comes near that limit gets a status.

    Args:
        fluid: With a `pressure`.
        step_size: The longest jump. By default it follows the number of particles, and
            `jaxmc.tune` adjusts it.
    """

    _size: StepSize

    def __init__(self, fluid: Fluid, step_size: float | None = None) -> None:
        self._adopt(fluid)
        if fluid.pressure is None:
            raise ValueError("Rescale needs a Fluid with a pressure")
        usual = 0.3 * slots_of(fluid) ** (-0.5 if is_soft(fluid.potential) else -1)
        self._size = StepSize(usual if step_size is None else step_size, bounds=(0, 2), scalar=True)

    def _trial(self, state: State, jump: Array) -> tuple[State, Array]:
        """The box after that jump, and the log of the Hastings ratio."""
        fluid: Any = self.fluid
        trial = state._replace(length=state.length * jnp.exp(jump / fluid.dimensions))  # type: ignore[operator]
        (pairs_rise,), is_overfull = over_pairs(fluid, state, _rises, field_of(fluid, trial))
        rise = pairs_rise + tail_energies(fluid, state)[0] * jnp.expm1(-jump)
        rise += fluid.pressure * volume_of(fluid, state) * jnp.expm1(jump)
        fits = horizon_at(fluid, trial.length) >= fluid.potential.cutoff.max()
        log_ratio = (slots_of(fluid) + 1) * jump - fluid.beta * rise
        return trial, jnp.where(fits & ~is_overfull, log_ratio, -jnp.inf)

    def step(self, rng: Generator, state: State) -> tuple[State, Info, Generator]:
        self._beta()
        (uniform, toss), rng = rng.uniform(2)
        trial, log_ratio = self._trial(state, (2 * uniform - 1) * self._size.value)
        is_taken = jnp.log(toss) < log_ratio
        length = jnp.where(is_taken, trial.length, state.length)  # type: ignore[arg-type]
        return state._replace(length=length), Info.of(is_taken), rng

    def moves(self, rng: Generator, state: State) -> tuple[list[Move | None], Generator]:
        """The loop over pairs has no derivative, so `tune` takes differences."""
        uniform, rng = rng.uniform()
        jump = (2 * uniform - 1) * self._size.value
        log_ratio = self._trial(state, jax.lax.stop_gradient(jump))[1]
        chance = jnp.nan_to_num(jnp.exp(jnp.minimum(log_ratio, 0)))
        return [Move(jnp.zeros(1), jump[None], log_ratio[None], chance[None])], rng


def _rises(field: Field, trial: Field, squared: Array, kinds: Kinds) -> tuple[list, list]:
    """Pair by pair, since the difference of two totals would lose its digits."""
    return [trial.energy(squared, kinds) - field.soft(squared, kinds)[0]], []


class Attempts(NamedTuple):
    """Of each slot that a sweep has tried."""

    were_there: Array
    are_there: Array
    log_ratios: Array


class InsertDelete(FluidKernel):
    """A sweep over the slots of a box at fixed activity: Adams (1975).

    A particle tries to leave. An empty slot tries to take a new one, at a random place, with the
    ratio `z V exp(-beta ΔU) / (capacity - N)`. A run that fills every slot gets a status. Of more
    than 1024 slots, a random stretch of that length is tried.

    Args:
        fluid: With an `activity`.
    """

    def __init__(self, fluid: Fluid) -> None:
        self._adopt(fluid)
        if fluid.activity is None:
            raise ValueError("InsertDelete needs a Fluid with an activity")

    def step(self, rng: Generator, state: State) -> tuple[State, Info, Generator]:
        state, attempts, rng = self.biased_step(rng, state, 0)
        return state, info_of(attempts), rng

    def biased_step(
        self, rng: Generator, state: State, gains: Any, may_move: Any = True
    ) -> tuple[State, Attempts, Generator]:
        """`gains[n]` adds to the log weight of `n + 1` particles over that of `n`."""
        fluid: Any = self.fluid
        rows: Any = state.rows
        slots, volume = rows.size, volume_of(fluid, state)
        tried = min(slots, _MOST_TOGGLES)
        if tried < slots:
            first, rng = rng.uniform()
            rows = jax.tree.map(lambda x: jnp.roll(x, (first * slots).astype(int)), rows)
        fresh, rng = starts.random_places(rng, (fluid.dimensions, slots))
        (picks, toss), rng = uniform_planes(rng, 2, tried)
        shift, rng = starts.random_places(rng, fluid.dimensions)
        is_empty, activity = rows.species == EMPTY, fluid.activity.sum()
        places = tuple(jnp.where(is_empty, *pair) for pair in zip(fresh, rows.places, strict=True))
        guests = (picks > jnp.cumsum(fluid.activity)[:-1, None] / activity).sum(0, jnp.int32)
        toggles = Toggles(
            jnp.where(is_empty[:tried], guests, rows.species[:tried]),
            jnp.where(may_move, -jnp.log(toss), -jnp.inf),
            self._beta(),
            gains + jnp.log(activity * volume / (slots - np.arange(slots))),
            None if fluid.tails is None else fluid.tails[0] / volume,
        )
        species, logs = pairs.toggled(field_of(fluid, state), Rows(places, rows.species), toggles)
        attempts = Attempts(~is_empty[:tried], species[:tried] != EMPTY, logs)
        return State(Rows(places, species), None, shift), attempts, rng


def info_of(attempts: Attempts) -> Info:
    return Info.of((attempts.were_there != attempts.are_there).sum(), len(attempts.were_there))
