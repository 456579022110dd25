"""R-hat: whether chains look alike."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri
from jax.typing import ArrayLike

from jaxmc._checks import whole_number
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


@keeps_digits
def nested_rhat(series: Series, groups: ArrayLike) -> Array:
    """Nested R-hat, for many short chains that began in groups, each group from one point.

    It is `sqrt(1 + B / W)`, where `B` is the variance between the groups' means and `W` that within
    a group. Once the starts are forgotten it is at most about `sqrt(1 + 1 / M)`, for `M` chains in
    a group, however short they are. It sees only the memory of starts that differ.

    Margossian, Hoffman, Sountsov, Riou-Durand, Vehtari and Gelman, arXiv:2110.13017.

    Args:
        series: `(chains, steps, ...)`. One step is enough.
        groups: Their number, if each is a stretch of consecutive chains as in `jaxmc.sample`; or
            the label of each chain's group. All must be of one size.

    Returns:
        An array in the shape of one record.

    >>> x = np.random.default_rng(1).normal(size=(1024, 1))
    >>> shifted = x + np.arange(1024)[:, None] // 512
    >>> print(f"{nested_rhat(x, 32):.2f} {nested_rhat(shifted, 32):.2f}")
    1.02 1.13
    """
    blocks = as_blocks(series)
    if len(blocks) > 1:
        raise ValueError("nested R-hat needs chains of one length")
    labels = _labels(groups, len(blocks[0]))

    def one(column: Blocks) -> Array:
        between, among, within = nested_variances(standardise(column).deviations[0], labels)
        return jnp.sqrt(1 + between / (among + within))

    return over_columns(one, blocks)


def _labels(groups: Any, chains: int) -> np.ndarray:
    if not np.ndim(groups):
        count = whole_number("groups", groups, least=2)
        if chains % count:
            raise ValueError(f"{chains} chains cannot be cut into {count} groups of one size")
        return np.arange(chains) // (chains // count)
    if np.shape(groups) != (chains,):
        raise ValueError(f"groups must label each of {chains} chains, not be {np.shape(groups)}")
    _, labels, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    if len(sizes) < 2 or np.ptp(sizes):
        raise ValueError(f"there must be two or more groups of one size, not of {sizes.tolist()}")
    return labels


def nested_variances(series: Any, labels: np.ndarray) -> tuple[Any, Any, Any]:
    """Between the groups' means, among the chains' means in a group, and within a chain."""
    members = np.argsort(labels, kind="stable").reshape(labels.max() + 1, -1)
    means = series.mean(1)[members]
    among = means.var(1, ddof=int(means.shape[1] > 1)).mean(0)
    within = series.var(1, ddof=int(series.shape[1] > 1)).mean(0)
    return means.mean(1).var(0, ddof=1), among, within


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
