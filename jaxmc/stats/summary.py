"""The few numbers of each chain that the diagnostics need, taken while it is in the cache."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc.stats.series import Blocks

_BATCH_SAMPLES = 2**17


class Summary(NamedTuple):
    """Chains are the first axis of every field."""

    steps: Array
    half_means: Array
    half_variances: Array
    quarters: Array
    """Their means."""
    early_minus_late: Array
    """The mean up to each of `early_ends`, less the mean of the rest."""
    along_ramp: Array
    """The dot product with a straight line of zero mean and unit variance."""
    changes: Array
    """How often the value changes in the second half."""
    fourth_powers: Array


def early_ends(blocks: Blocks) -> np.ndarray:
    """1/2, 1/4, … of the shortest chain, down to one step, in rising order."""
    steps = min(block.shape[1] for block in blocks)
    return np.array([steps >> k for k in range(steps.bit_length() - 1, 0, -1)] or [1])


def summarise(deviations: Blocks) -> Summary:
    ends = early_ends(deviations)

    def over_chains(block: Array) -> Summary:
        # A batch that divides the chains spares compiling a second program for the remainder.
        most = max(1, _BATCH_SAMPLES // block.shape[1])
        batch = max(n for n in range(1, min(most, len(block)) + 1) if len(block) % n == 0)
        return jax.lax.map(lambda chain: _summarise(chain, ends), block, batch_size=batch)

    return jax.tree.map(lambda *fields: jnp.concatenate(fields), *map(over_chains, deviations))


def _summarise(chain: Array, ends: np.ndarray) -> Summary:
    steps, half = len(chain), max(len(chain) // 2, 1)
    corners = np.linspace(0, steps, 5).astype(int)
    # One running sum gives every partial mean; centred, it stays small and keeps its digits.
    mean = chain.mean()
    centred = chain - mean
    sums = jnp.concatenate([jnp.zeros(1, chain.dtype), jnp.cumsum(centred)])

    def means(begin: np.ndarray, end: np.ndarray) -> Array:
        return (sums[end] - sums[begin]) / np.maximum(end - begin, 1).astype("f4")

    halves = means(np.array([0, steps - half]), np.array([half, steps]))
    squares = jnp.stack([(centred[:half] ** 2).sum(), (centred[-half:] ** 2).sum()])
    late = chain[-half:]
    return Summary(
        steps=jnp.float32(steps),
        half_means=mean + halves,
        half_variances=jnp.maximum(squares - half * halves**2, 0) / max(half - 1, 1),
        quarters=mean + means(corners[:-1], corners[1:]),
        early_minus_late=means(0 * ends, ends) - means(ends, 0 * ends + steps),
        along_ramp=-sums.sum() * (12**0.5 / steps),
        changes=(late[1:] != late[:-1]).sum(dtype=jnp.float32),
        fourth_powers=(chain**4).sum(),
    )
