"""Where a chain's divergences gather."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

_FARTHEST = 6  # deviations, so that one wild trajectory cannot outweigh the rest
_FEWEST, _MOST_NAMES, _NEARLY = 3, 3, 0.7


class Trouble(NamedTuple):
    """Sums over divergences, of the coordinates at which they began, in deviations."""

    number: Array
    offsets: Array
    squares: Array

    @classmethod
    def none(cls, free: Array) -> "Trouble":
        return cls(jnp.zeros((), free.dtype), jnp.zeros_like(free), jnp.zeros_like(free))

    def plus(self, is_divergent: Array, offsets: Array) -> "Trouble":
        own = jnp.where(is_divergent, jnp.clip(offsets, -_FARTHEST, _FARTHEST), 0)
        return Trouble(self.number + is_divergent, self.offsets + own, self.squares + own**2)


def gathering(trouble: Trouble, labels: Sequence[str]) -> str:
    """The coordinates in which they lie furthest out, such as "low tau". Any axes may lead."""
    if (count := np.sum(trouble.number, dtype=float)) < _FEWEST:
        return ""
    means, squares = (np.reshape(x, (-1, len(labels))).sum(0, float) / count for x in trouble[1:])
    both_sides = np.sqrt(squares) - 1
    scores = np.maximum(abs(means), both_sides)
    sides = np.where(both_sides > abs(means), "extreme", np.where(means < 0, "low", "high"))
    ranked = np.argsort(-scores)[:_MOST_NAMES]
    return ", ".join(
        f"{sides[k]} {labels[k]}" for k in ranked if scores[k] >= _NEARLY * scores.max()
    )
