"""Several betas as one kernel, so that the driver need not know of them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxmc.mcmc import Derived, Info, Kernel
from jaxmc.mcmc.capabilities import HasBetas, HasParts
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.parameters import ladder_size
from jaxmc.rng import Generator


class LadderState(NamedTuple):
    states: PyTree
    rngs: Generator
    extra: PyTree = None


class Ladder(Kernel, HasParts, HasBetas):
    """Every chain holds an independent replica at each beta; betas are the first axis of all."""

    kernel: Kernel
    _size: int

    def _each(self, function: Callable[..., Any], *arguments: PyTree) -> Any:
        """`function(rung, *arguments)` at every beta."""
        return jax.vmap(lambda i, *args: function(self.kernel.rung(i), *args))(
            jnp.arange(self._size), *arguments
        )

    def init(self, rng: Generator, start: PyTree) -> tuple[LadderState, Generator]:
        # One start for all betas, so that they share any disorder that is drawn with it.
        first = self.kernel.rung(0)
        state, rng = first.init(rng, start)
        starts = jax.vmap(lambda: first.position(state), axis_size=self._size)()
        return self._init_each(rng, starts)

    def _init_each(self, rng: Generator, starts: PyTree) -> tuple[LadderState, Generator]:
        rngs = rng.split(self._size + 1)
        return LadderState(*self._each(type(self.kernel).init, rngs[1:], starts)), rngs[0]

    def step(self, rng: Generator, state: LadderState) -> tuple[LadderState, Info, Generator]:
        states, info, rngs = self._each(type(self.kernel).step, state.rngs, state.states)
        return LadderState(states, rngs, state.extra), info, rng

    def rung(self, index: ArrayLike) -> Any:
        return self.kernel.rung(index)

    def inner_kernels(self) -> list[Kernel]:
        return [self.kernel]

    def position(self, state: LadderState) -> PyTree:
        return self._each(type(self.kernel).position, state.states)

    def observe(self, state: LadderState) -> dict[str, Array]:
        return self._each(type(self.kernel).observe, state.states)

    def derived(self) -> dict[str, Derived]:
        return self.kernel.derived()


def at_each_beta(kernel: Kernel, function: Callable[[Kernel, PyTree], Any], state: PyTree) -> Any:
    """`function(rung, its state)`, stacked along the betas if `kernel` is a ladder."""
    if isinstance(kernel, Ladder):
        return kernel._each(function, state.states)
    return function(kernel, state)


def over_betas(kernel: Kernel) -> Kernel:
    """The kernel that moves one whole chain: itself, or its ladder if it has several betas."""
    if not isinstance(kernel, Kernel):
        raise TypeError(
            f"kernel must be a jaxmc.mcmc.Kernel, such as jaxmc.lattice.Metropolis(model), "
            f"not {type(kernel).__name__}"
        )
    size = ladder_size(kernel)
    return kernel if size is None or isinstance(kernel, Ladder) else Ladder(kernel, size)
