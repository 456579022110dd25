"""Simulated annealing: beta as a schedule."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxmc._checks import whole_number
from jaxmc._xla import for_cpu, lanes
from jaxmc.mcmc import Derived, Info, Kernel
from jaxmc.mcmc.capabilities import HasWarmup, IsSchedule, state_at
from jaxmc.mcmc.description import describe
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.leaves import where
from jaxmc.mcmc.parameters import as_betas, ladder_size, with_betas
from jaxmc.methods.base import Method
from jaxmc.rng import Generator


class Annealed(NamedTuple):
    last: PyTree
    best: PyTree
    lowest: Array
    curves: dict[str, Array]
    """Each is `(schedule, ...)`."""


class Annealing(Method, IsSchedule, HasWarmup):
    """One step is a whole anneal: `sweeps` steps of `kernel` at each beta of `schedule` in turn.

    The kernel's own beta is not used. An anneal goes on from where the last one ended, so a
    schedule should begin hot enough to forget that. On a lattice, the default start is hot.

    A run records the kernel's observables at the end of each anneal, and `final_energy`, the whole
    `H` there. With `curves` it also records each observable after every beta, as `energy_curve`
    and so on. `run.positions` are the lowest ends that each chain has reached, and the acceptance
    is that of the last sweep. None of this is in equilibrium.

    Kirkpatrick, Gelatt and Vecchi, Science 220, 671 (1983).

    Args:
        kernel: Any update with a beta.
        schedule: The betas, in the order in which they are taken.
        sweeps: Steps of `kernel` at each of them.
        curves: Whether to record the observables after every beta.
    """

    kernel: Kernel
    schedule: Array
    sweeps: Array
    curves: bool = eqx.field(static=True)

    def __init__(
        self, kernel: Kernel, schedule: ArrayLike, *, sweeps: int = 1, curves: bool = False
    ) -> None:
        if ladder_size(self.admitted(kernel)):
            raise ValueError("Annealing needs a kernel with a single beta")
        self.kernel, self.curves = kernel, bool(curves)
        self.schedule = jnp.ravel(as_betas(schedule))
        most = (2**31 - 1) // len(self.schedule)
        self.sweeps = jnp.int32(whole_number("sweeps", sweeps, least=1, most=most))

    def init(self, rng: Generator, start: PyTree = None) -> tuple[Annealed, Generator]:
        state, rng = self.kernel.init(
            rng, "hot" if start is None and describe(self.kernel).is_system else start
        )
        shapes = jax.eval_shape(lambda: self._observed(state)) if self.curves else {}
        curves = {k: jnp.zeros((len(self.schedule), *x.shape), x.dtype) for k, x in shapes.items()}
        return Annealed(
            state, state, jnp.full_like(self.kernel.energy(state)[1], jnp.inf), curves
        ), rng

    def step(self, rng: Generator, state: Annealed) -> tuple[Annealed, Info, Generator]:
        counts = jax.eval_shape(lambda: self.kernel.step(rng, state.last)[1])
        carry = state.last, jax.tree.map(jnp.zeros_like, counts), rng

        def stage(carry: Any, index: Array) -> tuple[Any, dict[str, Array]]:
            carry = lanes.loop(_sweep, self, carry, index * self.sweeps, (index + 1) * self.sweeps)
            return carry, self._observed(carry[0])

        if self.curves:
            carry, curves = lax.scan(stage, carry, jnp.arange(len(self.schedule), dtype=jnp.int32))
        elif for_cpu():
            end = len(self.schedule) * self.sweeps
            carry, curves = lanes.loop(_sweep, self, carry, jnp.int32(0), end), {}
        else:
            carry, curves = lanes.loop(_lap, self, carry, jnp.int32(0), self.sweeps), {}
        last, info, rng = carry
        energy = self.kernel.energy(last)[1]
        best = where(energy < state.lowest, last, state.best)
        return Annealed(last, best, jnp.fmin(energy, state.lowest), curves), info, rng

    def position(self, state: Annealed) -> PyTree:
        return self.kernel.position(state.best)

    def observe(self, state: Annealed) -> dict[str, Array]:
        record = self._observed(state.last) | {"final_energy": self.kernel.energy(state.last)[1]}
        return record | {f"{name}_curve": curve for name, curve in state.curves.items()}

    def derived(self) -> dict[str, Derived]:
        """None, since they hold only in equilibrium."""
        return {}

    def scheduled(self) -> Kernel:
        return self.kernel

    def relaxation_steps(self, start: PyTree) -> int:
        return 0

    def _observed(self, state: PyTree) -> dict[str, Array]:
        return self.kernel.observe(state) or {"energy": self.kernel.energy(state)[1]}


def _sweep(annealing: Annealing, index: Array, carry: Any) -> Any:
    beta, (state, _, rng) = annealing.schedule[index // annealing.sweeps], carry
    kernel = with_betas(annealing.kernel, beta)
    state, rng = state_at(kernel, rng, state)
    return kernel.step(rng, state)


def _lap(annealing: Annealing, lap: Array, carry: Any) -> Any:
    """A fixed number of sweeps, between which a GPU need not wait for its host."""
    length = len(annealing.schedule)
    indices = lap * length + jnp.arange(length, dtype=jnp.int32)
    return lax.scan(lambda now, index: (_sweep(annealing, index, now), None), carry, indices)[0]
