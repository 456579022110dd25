"""Kernels from transitions that are defined elsewhere."""

import inspect
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc import variates
from jaxmc._saving import Saved
from jaxmc._xla.settings import at_full_precision
from jaxmc.markov import Chain
from jaxmc.mcmc import divergences
from jaxmc.mcmc.capabilities import HasScouts
from jaxmc.mcmc.gradients import warn_if_differentiated
from jaxmc.mcmc.kernel import Info, Kernel, PyTree
from jaxmc.mcmc.scouting import AmongStates, InSpace, Scouting
from jaxmc.mcmc.target import as_real, refuse_outside_support, require_start
from jaxmc.rng import Generator, Philox

_ENDS_OF_A_TRAJECTORY = ("proposal", "trajectory_leftmost_state", "trajectory_rightmost_state")


class BlackJAX(Kernel, HasScouts, divergences.FollowsGradients):
    """Run a BlackJAX algorithm, such as `blackjax.nuts(...)`, on keys from any generator.

    It must be a Markov chain whose `step` takes just a key and a state, and whose state has a
    `position`. What it calls a divergence counts as invalid, and takes away the status `ok` unless
    the trajectory merely left the support. If it reports no acceptance, all moves count.

    Args:
        algorithm: What BlackJAX's constructor has returned.
    """

    algorithm: Any = eqx.field(static=True)

    def __check_init__(self) -> None:
        if not all(callable(getattr(self.algorithm, name, None)) for name in ("init", "step")):
            raise TypeError("algorithm must have init and step, as blackjax.mala(...) has")

    @at_full_precision
    def init(self, rng: Generator, start: PyTree) -> tuple[PyTree, Generator]:
        position = as_real(require_start(start))
        if "rng_key" not in inspect.signature(self.algorithm.init).parameters:
            return self.algorithm.init(position), rng
        key, rng = rng.key()
        return self.algorithm.init(position, rng_key=key), rng

    @at_full_precision
    def step(self, rng: Generator, state: PyTree) -> tuple[PyTree, Info, Generator]:
        key, rng = rng.key()
        state, info = self.algorithm.step(key, state)
        accepted, invalid = getattr(info, "is_accepted", 1), getattr(info, "is_divergent", 0)
        ends = [getattr(info, name, None) for name in _ENDS_OF_A_TRAJECTORY]
        ends = [end for end in ends if hasattr(end, "logdensity_grad")]
        return state, divergences.counted_by_ends(Info.of(accepted, 1, invalid), ends), rng

    def position(self, state: PyTree) -> PyTree:
        return state.position

    def scouting(self) -> Scouting:
        return InSpace(lambda state: getattr(state, "logdensity", jnp.zeros(())))

    def check_starts(self, positions: PyTree) -> None:
        def log_density(position: PyTree) -> Array | None:
            return getattr(self.init(Philox(0), position)[0], "logdensity", None)

        refuse_outside_support(log_density, positions, "the log-density")


class FiniteChain(Kernel, HasScouts, Saved):
    """Simulate a `markov.Chain` or a transition matrix. A position is a state's index.

    Args:
        chain: A `markov.Chain`, or its matrix.
    """

    matrix: Array

    def __init__(self, chain: Chain | Any) -> None:
        self.matrix = jnp.asarray((chain if isinstance(chain, Chain) else Chain(chain)).matrix)

    def saved_arguments(self) -> dict[str, Any]:
        return {"chain": self.matrix}

    def init(self, rng: Generator, start: PyTree = None) -> tuple[Array, Generator]:
        return require_start(0 if start is None else start).astype(jnp.int32), rng

    def step(self, rng: Generator, state: Array) -> tuple[Array, Info, Generator]:
        warn_if_differentiated(self.matrix)
        new, rng = variates.categorical(rng, weights=self.matrix[state])
        return new, Info.of(new != state), rng

    def scouting(self) -> Scouting:
        return AmongStates(len(self.matrix))

    def check_starts(self, positions: Array) -> None:
        if positions.ndim > 1 or not np.isin(positions, range(len(self.matrix))).all():
            raise ValueError(
                f"a start must be the index of a state, from 0 to {len(self.matrix) - 1}"
            )
