"""What a kernel tells a run that tests whether its chains have forgotten their start.

Scouts are a few extra chains from an unlike start. They show a barrier, which chains that all
begin on one side of it cannot see.
"""

from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxmc.rng import Generator

PyTree = Any
Samples = Mapping[str, np.ndarray]
"""Of each observable, as `(chains, steps, betas, columns)`."""

LOG_WEIGHT = "#log_weight"

_DISTANCES = (2, 6, 1, 12, 3.5, 24, 0.5, 0.25)
_DIAGONAL_SCOUTS = 8
_NEGLIGIBLE_DEFICIT = 4


class Scouting(eqx.Module):
    """By default there are no scouts, and the chains' own records are the only test."""

    def has_scouts(self, start: PyTree) -> bool:
        return False

    def start(
        self, rng: Generator, start: PyTree, twin: Generator, index: Array
    ) -> tuple[PyTree, Generator]:
        """Where a scout begins, given the start and the generator of the chain with its index."""
        raise NotImplementedError

    def landmarks(self, state: PyTree) -> dict[str, Array]:
        """Slow variables that a run does not record, by names that begin with #."""
        return {}

    def is_vital(self, name: str) -> bool:
        """Whether every result is in doubt while this observable remembers the start."""
        return True

    def patience(self) -> int:
        """For how many steps scouts go on, even though they seem to agree."""
        return 0

    def excused(self, chains: Samples, scouts: Samples, astray: np.ndarray) -> np.ndarray:
        """Which scouts, at each beta, are held up in a place of negligible weight.

        `astray` says which are far from every chain.
        """
        return np.zeros_like(astray)


class InSpace(Scouting):
    """For a position that may move freely: scouts start around it, at distances of many scales."""

    log_weight: Callable[[PyTree], Array]
    """Of a state."""

    def has_scouts(self, start: PyTree) -> bool:
        return True

    def start(
        self, rng: Generator, start: PyTree, twin: Generator, index: Array
    ) -> tuple[PyTree, Generator]:
        flat, restore = ravel_pytree(start)
        u, rng = rng.uniform(flat.shape)
        # The first scout is the start's mirror image, where a symmetry would put another mode.
        inward = jnp.where(index < _DIAGONAL_SCOUTS, index % 2 == 0, u < 0.5)
        distance = jnp.array(_DISTANCES)[index // 2 % len(_DISTANCES)]
        step = jnp.where(inward == (flat < 0), 1, -1) * distance * jnp.maximum(jnp.abs(flat), 1)
        return restore((flat + step).astype(flat.dtype)), rng

    def landmarks(self, state: PyTree) -> dict[str, Array]:
        return {LOG_WEIGHT: self.log_weight(state)}

    def patience(self) -> int:
        return 250  # one that is excused may be on its way to another mode

    def excused(self, chains: Samples, scouts: Samples, astray: np.ndarray) -> np.ndarray:
        own, lowest = scouts[LOG_WEIGHT][:, 0, :, 0], chains[LOG_WEIGHT][:, 0, :, 0].min(0)
        return ~np.isfinite(own) | (own < lowest - _NEGLIGIBLE_DEFICIT)


class AmongStates(Scouting):
    """For a position that is the index of one of a few states: scouts start at any."""

    states: int

    def has_scouts(self, start: PyTree) -> bool:
        return True

    def start(
        self, rng: Generator, start: PyTree, twin: Generator, index: Array
    ) -> tuple[Array, Generator]:
        u, rng = rng.uniform()
        return jnp.minimum(u * self.states, self.states - 1).astype(jnp.int32), rng
