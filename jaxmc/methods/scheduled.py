"""The rungs of a ladder, taken one after another in time."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc.mcmc import Info, Kernel
from jaxmc.mcmc.capabilities import HasParts, state_at
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.parameters import OneTarget, ladder_size
from jaxmc.rng import Generator


class Timed(NamedTuple):
    inner: PyTree
    time: Array
    """The steps taken since the warm-up."""
    rung: Array
    """Of the last step."""


class Scheduled(OneTarget, Kernel, HasParts):
    """Each rung gets an equal share of the steps, and the first also a warm-up before time 0."""

    kernel: Kernel
    ends: Array
    """The time at which each rung is over."""
    warmup: Array

    def __init__(self, kernel: Kernel, steps: int, warmup: int) -> None:
        rungs = ladder_size(kernel) or 1
        if steps < rungs:
            raise ValueError(
                f"a schedule of {rungs} stages needs at least as many steps, not {steps}"
            )
        self.kernel, self.warmup = kernel, jnp.int32(warmup)
        self.ends = jnp.asarray(np.arange(1, rungs + 1) * steps // rungs, jnp.int32)

    def inner_kernels(self) -> list[Kernel]:
        return [self.kernel]

    def init(self, rng: Generator, start: PyTree = None) -> tuple[Timed, Generator]:
        inner, rng = self.kernel.rung(0).init(rng, start)
        return Timed(inner, -self.warmup, jnp.int32(0)), rng

    def step(self, rng: Generator, state: Timed) -> tuple[Timed, Info, Generator]:
        kernel, (inner, time, rung) = self.kernel, state
        if ladder_size(kernel):
            rung += time >= self.ends[rung]
            inner, rng = state_at(kernel := kernel.rung(rung), rng, inner)
        inner, info, rng = kernel.step(rng, inner)
        return Timed(inner, time + 1, rung), info, rng

    def position(self, state: Timed) -> PyTree:
        return self.kernel.rung(state.rung).position(state.inner)

    def observe(self, state: Timed) -> dict[str, Any]:
        """Next to nothing: the chains are measured between chunks, at the times that are wanted."""
        return {"time": state.time}

    def check_starts(self, positions: PyTree) -> None:
        self.kernel.rung(0).check_starts(positions)

    def rungs_at(self, times: np.ndarray) -> np.ndarray:
        return np.searchsorted(np.asarray(self.ends), times)
