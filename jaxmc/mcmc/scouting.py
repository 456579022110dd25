"""What a kernel tells a run that tests whether its chains have forgotten their start.

Scouts are a few extra chains from an unlike start. They show a barrier, which chains that all
begin on one side of it cannot see.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxmc.rng import Generator

PyTree = Any

_DISTANCES = (2, 6, 1, 12, 3.5, 24, 0.5, 0.25)
_DIAGONAL_SCOUTS = 8
_NEGLIGIBLE_DEFICIT = 4


class Samples(NamedTuple):
    """Of some chains or scouts. Each array is `(chains, steps, betas, columns)`."""

    records: Mapping[str, np.ndarray]
    landmarks: Mapping[str, np.ndarray]
    log_weight: np.ndarray
    distances: np.ndarray
    """These two and the landmarks are of the last step alone."""

    def some(self, rows: Any) -> "Samples":
        return jax.tree.map(lambda values: values[rows], self)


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
        """Slow variables that a run does not record."""
        return {}

    def log_weight(self, state: PyTree) -> Array:
        """If `excused` needs it."""
        return jnp.zeros(())

    def is_vital(self, name: str) -> bool:
        """Whether every result is unreliable while this observable remembers the start."""
        return True

    def patience(self) -> int:
        """For how many steps scouts go on, even though they seem to agree."""
        return 0

    def excused(self, chains: Samples, scouts: Samples, astray: np.ndarray) -> np.ndarray:
        """Which scouts, at each beta, are held up in a place of negligible weight.

        `astray` says which are far from every chain.
        """
        return np.zeros_like(astray)

    # A further scout starts in each phase that the target is known to have.

    def phase_count(self) -> int:
        return 0

    def start_in_phase(self, start: PyTree, twin: Generator, phase: Array) -> PyTree:
        raise NotImplementedError

    def distances(self, state: PyTree) -> Array:
        """From each of those starts, if `outweighed` needs them."""
        return jnp.zeros(1)

    def outweighed(self, chains: Samples, scouts: Samples, astray: np.ndarray) -> np.ndarray:
        """As `excused`, for those scouts. `astray` is of the others."""
        return np.zeros((len(scouts.distances), astray.shape[1]), bool)


class InSpace(Scouting):
    """For a position that may move freely: scouts start around it, at distances of many scales."""

    log_weight_of: Callable[[PyTree], Array]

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

    def log_weight(self, state: PyTree) -> Array:
        return self.log_weight_of(state)

    def patience(self) -> int:
        return 250  # one that is excused may be on its way to another mode

    def excused(self, chains: Samples, scouts: Samples, astray: np.ndarray) -> np.ndarray:
        own, lowest = scouts.log_weight[:, 0, :, 0], chains.log_weight[:, 0, :, 0].min(0)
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
