"""R-hat: whether chains look alike."""

import functools

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from jaxmc.stats.means.diagnostics import split_rhat
from jaxmc.stats.means.summary import summarise
from jaxmc.stats.series import Blocks, Series, as_blocks, keeps_digits, over_columns, standardise


@keeps_digits
def rhat(series: Series, *, rank: bool = False) -> Array:
    """Split R-hat, as in `Estimate.rhat`; near 1 if every half of a chain looks like the others.

    Args:
        series: `(steps,)`, `(chains, steps, ...)`, or a list of chains of unequal length.
        rank: Give the larger of the rank-normalised R-hats of the values and of their distances
            from the median (Vehtari et al., 2021), which also sees unequal scales and bears heavy
            tails.

    Returns:
        An array in the shape of one record.
    """
    return _rhat(as_blocks(series), rank)


@functools.partial(jax.jit, static_argnums=1)
def _rhat(blocks: Blocks, rank: bool) -> Array:
    def one(column: Blocks) -> Array:
        data = standardise(column)
        if not rank:
            return split_rhat(summarise(data.deviations))
        median = jnp.median(jnp.concatenate([block.ravel() for block in column]))
        folded = tuple(jnp.abs(block - median) for block in column)
        larger = jnp.fmax(*(split_rhat(summarise(_normal_scores(x))) for x in (column, folded)))
        return jnp.where(data.finite, larger, jnp.nan)

    return over_columns(one, blocks)


def _normal_scores(blocks: Blocks) -> Blocks:
    ordered = jnp.sort(jnp.concatenate([block.ravel() for block in blocks]))
    n = len(ordered)

    def scores(block: Array) -> Array:
        # Ties share their mean rank. Counting from the nearer end keeps both tails accurate.
        below = jnp.searchsorted(ordered, block, "left")
        above = n - jnp.searchsorted(ordered, block, "right")
        nearer = jnp.minimum(below, above) + (n - below - above + 1) / 2
        return jnp.sign(above - below) * ndtri((nearer - 3 / 8) / (n + 1 / 4))

    return tuple(map(scores, blocks))
