"""Kernels that follow the gradient of the log-density."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxmc import variates
from jaxmc._checks import real_array, whole_number
from jaxmc.mcmc.divergences import Course, FollowsGradients
from jaxmc.mcmc.kernel import Info, PyTree
from jaxmc.mcmc.metropolis import AcceptReject, Point
from jaxmc.mcmc.parameters import StepSize
from jaxmc.mcmc.rules import Chance, chance, metropolis
from jaxmc.mcmc.target import LogDensity, Target, as_real, refuse_outside_support, require_start
from jaxmc.rng import Generator


class HMC(AcceptReject, FollowsGradients):
    """Hamiltonian Monte Carlo: `leapfrogs` steps from a fresh momentum, then accept or reject.

    A vector or matrix `step_size` also sets the mass. Each trajectory scales it by a random factor
    within `1 ± jitter`, since a fixed length can match a period of the target and go nowhere. A run
    counts the trajectories that diverge or meet a NaN gradient, and its status tells of them.

    Duane, Kennedy, Pendleton and Roweth, Phys. Lett. B 195, 216 (1987).

    Args:
        log_density: From a position to the log of the target's density, up to a constant.
        step_size: The time of one leapfrog step, which `tune` can find.
        leapfrogs: Steps in a trajectory.
        jitter: From 0 to 1.
        beta: It multiplies `log_density`: one number, or a list to sample them all.
    """

    _target: Target
    _scale: StepSize
    jitter: Array
    leapfrogs: int = eqx.field(static=True)

    def __init__(
        self,
        log_density: LogDensity,
        step_size: Any = 0.1,
        leapfrogs: int = 10,
        *,
        jitter: float = 0.3,
        beta: Any = 1.0,
    ) -> None:
        self._target, self._scale = Target(log_density, None, beta), StepSize(step_size)
        self.jitter = real_array("jitter", jitter, least=0, most=1)
        self.leapfrogs = whole_number("leapfrogs", leapfrogs, least=1)

    def init(self, rng: Generator, start: PyTree) -> tuple[Point, Generator]:
        return self._at(as_real(require_start(start))), rng

    def check_starts(self, positions: PyTree) -> None:
        refuse_outside_support(self._at, as_real(positions), "the log-density or its gradient")

    def _at(self, position: PyTree) -> Point:
        log_weight, gradient = jax.value_and_grad(self._target)(position)
        return Point(position, log_weight, ravel_pytree(gradient)[0])

    def step(self, rng: Generator, state: Point) -> tuple[Point, Info, Generator]:
        proposed, log_ratio, course, factor, rng = self._trajectory(rng, state)
        state, info, rng = self._decided(rng, state, proposed, chance(metropolis, log_ratio))
        return state, course.counted(info, log_ratio, factor <= 1 + self.jitter / 2), rng

    def _trial(self, rng: Generator, state: Point) -> tuple[Point, Array, Chance, Generator]:
        proposed, log_ratio, _, _, rng = self._trajectory(rng, state)
        return proposed, log_ratio, chance(metropolis, log_ratio), rng

    def _trajectory(
        self, rng: Generator, state: Point
    ) -> tuple[Point, Array, Course, Array, Generator]:
        """Its end, the log of its Hastings ratio, its course, and the factor of its step."""
        first, rng = variates.normal(rng, state.gradient.shape)
        u, rng = rng.uniform()
        factor = 1 + self.jitter * (2 * u - 1)

        def leapfrog(carry: tuple[Point, Array, Course], _: None) -> tuple[Any, None]:
            point, momentum, course = carry
            flat, restore = ravel_pytree(point.position)
            drift = momentum + factor / 2 * self._scale.times(point.gradient, transposed=True)
            point = self._at(restore(flat + factor * self._scale.times(drift)))
            momentum = drift + factor / 2 * self._scale.times(point.gradient, transposed=True)
            rise, gain = state.log_weight - point.log_weight, jnp.sum(momentum**2 - first**2) / 2
            return (point, momentum, course.through(drift, rise, gain)), None

        start = state, first, Course.like(first)
        (proposed, last, course), _ = jax.lax.scan(leapfrog, start, length=self.leapfrogs)
        log_ratio = proposed.log_weight - state.log_weight + jnp.sum(first**2 - last**2) / 2
        return proposed, log_ratio, course, factor, rng


class MALA(HMC):
    """The Langevin proposal `x + s² ∇log p / 2 + s ξ`, `s = step_size`: HMC with one leapfrog.

    Roberts and Tweedie, Bernoulli 2, 341 (1996).

    Args:
        log_density: From a position to the log of the target's density, up to a constant.
        step_size: The scale of a step, which `tune` can find.
        beta: It multiplies `log_density`: one number, or a list to sample them all.
    """

    def __init__(self, log_density: LogDensity, step_size: Any = 0.1, *, beta: Any = 1.0) -> None:
        super().__init__(log_density, step_size, 1, jitter=0, beta=beta)
