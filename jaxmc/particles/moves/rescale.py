"""Changes of the volume."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxmc.mcmc import Info, Move, StepSize
from jaxmc.particles.field import Field, Kinds
from jaxmc.particles.fluid import Fluid, slots_of
from jaxmc.particles.moves.kernel import FluidKernel
from jaxmc.particles.potentials import is_soft
from jaxmc.particles.state import (
    State,
    field_of,
    horizon_at,
    over_pairs,
    tail_energies,
    volume_of,
)
from jaxmc.rng import Generator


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
    _changes = "volume"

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
