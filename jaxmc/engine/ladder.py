"""Several betas as one kernel, so that the driver need not know of them."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxmc.mcmc import Derived, Info, Kernel
from jaxmc.mcmc.capabilities import HasBetas, HasParts, HasReplicas, StartsEachBeta, first_with
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.parameters import at_point, betas_of, ladder_size, required_varied, varied_in
from jaxmc.mcmc.varied import ANCHORS
from jaxmc.rng import Generator

TRAFFIC = ("swap_rate", "round_trips")
"""The records that are of a whole ladder, and not of one beta."""


class LadderState(NamedTuple):
    """Every leaf of `states` and `rngs` is `(betas, ...)`."""

    states: PyTree
    rngs: Generator
    extra: PyTree = None


class Ladder(Kernel, HasParts, HasBetas, StartsEachBeta):
    """Every chain holds an independent replica at each beta; betas are the first axis of all."""

    kernel: Kernel

    def init(self, rng: Generator, start: PyTree) -> tuple[LadderState, Generator]:
        # One start for all betas, so that they share any disorder that is drawn with it.
        first = self.kernel.rung(0)
        state, later = first.init(rng, start)
        if varied_in(self):  # each has its own ground state
            starts = on_each_rung(self, lambda rung: rung.position(rung.init(rng, start)[0]))
        else:
            starts = jax.vmap(lambda: first.position(state), axis_size=ladder_size(self))()
        return self.init_each(later, starts)

    def init_each(self, rng: Generator, starts: PyTree) -> tuple[LadderState, Generator]:
        rngs = rng.split(_size_of(self) + 1)
        return LadderState(*on_each_rung(self, type(self.kernel).init, rngs[1:], starts)), rngs[0]

    def step(self, rng: Generator, state: LadderState) -> tuple[LadderState, Info, Generator]:
        states, info, rngs = on_each_rung(self, type(self.kernel).step, state.rngs, state.states)
        return LadderState(states, rngs, state.extra), info, rng

    def rung(self, index: ArrayLike) -> Any:
        return self.kernel.rung(index)

    def inner_kernels(self) -> list[Kernel]:
        return [self.kernel]

    def position(self, state: LadderState) -> PyTree:
        return on_each_rung(self, type(self.kernel).position, state.states)

    def observe(self, state: LadderState) -> dict[str, Array]:
        record = on_each_rung(self, type(self.kernel).observe, state.states)
        varied = varied_in(self)
        if not (varied and varied.anchors) or first_with(self, HasReplicas) is not None:
            return record
        return record | jax.vmap(functools.partial(at_anchors, self.kernel))(state.states)

    def derived(self) -> dict[str, Derived]:
        return self.kernel.derived()


def _size_of(ladder: Ladder) -> int:
    return ladder_size(ladder) or 1


def on_each_rung(ladder: Ladder, function: Callable[..., Any], *arguments: PyTree) -> Any:
    """`function(rung, *arguments)` at every beta."""
    return jax.vmap(lambda i, *args: function(ladder.rung(i), *args))(
        jnp.arange(_size_of(ladder)), *arguments
    )


def at_anchors(kernel: Kernel, state: PyTree) -> dict[str, Array]:
    """The record from which a state's weight follows at any value of the varied parameters.

    The sums over sites do not depend on those, so XLA takes them once.
    """

    def energy(point: Array) -> Array:
        return at_point(kernel, point, betas_of(kernel)[0]).observe(state)["energy"]

    return {ANCHORS: jax.vmap(energy)(jnp.array(required_varied(kernel).anchors))}


def at_each_beta(kernel: Kernel, function: Callable[[Kernel, PyTree], Any], state: PyTree) -> Any:
    """`function(rung, its state)`, stacked along the betas if `kernel` is a ladder."""
    if isinstance(kernel, Ladder):
        return on_each_rung(kernel, function, state.states)
    return function(kernel, state)


def over_betas(kernel: Kernel) -> Kernel:
    """The kernel that moves one whole chain: itself, or its ladder if it has several betas."""
    if not isinstance(kernel, Kernel):
        raise TypeError(
            f"kernel must be a jaxmc.mcmc.Kernel, such as jaxmc.lattice.Metropolis(model), "
            f"not {type(kernel).__name__}"
        )
    size = ladder_size(kernel)
    return kernel if size is None or isinstance(kernel, Ladder) else Ladder(kernel)
