"""Errors from the scatter of block means: plain, batched, and at every level."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc._checks import whole_number
from jaxmc.stats.means.mean import estimate_blocks
from jaxmc.stats.means.verdict import falls_short, flag_short
from jaxmc.stats.result import Estimate, flag, inherit, replace
from jaxmc.stats.series import (
    Blocks,
    Series,
    as_blocks,
    count,
    keeps_digits,
    over_columns,
    standardise,
)
from jaxmc.stats.status import Status


class Blocking(NamedTuple):
    """What `blocking` returns."""

    estimate: Estimate
    """At the plateau; its `window` is the block length there."""
    levels: Estimate
    """At blocks of 1, 2, 4, … steps, and last at whole chains, along the first axis."""


@keeps_digits
def standard_error(series: Series) -> Estimate:
    """The mean with the error `sqrt(var / n)`, flagged if the samples are not independent.

    Args:
        series: `(steps,)`, `(chains, steps, ...)`, or a list of chains of unequal length.

    Returns:
        An `Estimate`.
    """
    return _at_sizes(as_blocks(series), (1,))[0]


@keeps_digits
def batch_means(series: Series, *, batches: int = 32) -> Estimate:
    """The mean, with its error from the scatter of long blocks.

    Args:
        series: `(steps,)`, `(chains, steps, ...)`, or a list of chains of unequal length.
        batches: About how many blocks in all; each chain has at least one.

    Returns:
        An `Estimate`.
    """
    blocks = as_blocks(series)
    batches = whole_number("batches", batches, least=2, most=max(2, count(blocks)))
    each = -(-batches // sum(map(len, blocks)))
    return _at_sizes(blocks, (max(1, min(block.shape[1] for block in blocks) // each),))[0]


@keeps_digits
def blocking(series: Series) -> Blocking:
    """Flyvbjerg and Petersen's blocking: the error against block length, and its plateau.

    Args:
        series: `(steps,)`, `(chains, steps, ...)`, or a list of chains of unequal length.

    Returns:
        A `Blocking`.
    """
    blocks = as_blocks(series)
    steps = max(block.shape[1] for block in blocks)
    sizes = sorted({2**level for level in range(steps.bit_length())} | {steps})
    sizes = [s for s in sizes if s == 1 or sum(len(b) * (b.shape[1] // s) for b in blocks) > 1]
    levels = _at_sizes(blocks, tuple(sizes))
    return Blocking(plateau(levels), levels)


@jax.jit
def plateau(levels: Estimate) -> Estimate:
    """The first level whose blocks are long enough, and that no later level exceeds.

    Long enough is `B³ > 2 n (2 tau)²`, which balances the bias `tau / B` against the noise
    (Lee, Conduit, Nemec, López Ríos and Drummond, 2011).
    """
    n = 2 * levels.tau_int[:1] * levels.ess[:1]
    inefficiency = jnp.maximum(levels.inefficiency, 1 / levels.inefficiency)
    usable = levels.dof >= 1
    rise = jnp.cbrt(levels.tau_int[None] / levels.tau_int[:, None]) - 1
    later = levels.window[None] > levels.window[:, None]
    exceeded = (later & usable[None] & (rise > 3.3 * jnp.sqrt(2 / (9 * levels.dof[None])))).any(1)
    good = usable & ~exceeded & (levels.window > jnp.cbrt(2 * n) * jnp.cbrt(inefficiency) ** 2)
    level = jnp.where(good.any(0), good.argmax(0), jnp.maximum(usable.sum(0) - 1, 0))
    return jax.tree.map(lambda field: jnp.take_along_axis(field, level[None], 0)[0], levels)


def _at_sizes(blocks: Blocks, sizes: tuple[int, ...]) -> Estimate:
    return _judged(*_scatter(blocks, sizes), estimate_blocks(blocks))


@functools.partial(jax.jit, static_argnums=1)
def _scatter(blocks: Blocks, sizes: tuple[int, ...]) -> tuple[Estimate, float]:
    """Steps that fill no block count in the value, and through `n` in the error."""
    n = float(count(blocks))

    def one(column: Blocks) -> Estimate:
        data = standardise(column)

        def means(size: int) -> Array:
            whole = [d[:, : d.shape[1] // size * size] for d in data.deviations]
            return jnp.concatenate([d.reshape(-1, size).mean(1) for d in whole])

        totals = jnp.stack([size * means(size).var(ddof=1) for size in sizes])
        tau = totals / (2 * means(1).var(ddof=1))
        error = data.scale * jnp.sqrt(totals / n)
        dof = np.array([len(means(size)) - 1 for size in sizes])
        return Estimate(data.mean, error, tau_int=tau, ess=n / (2 * tau), window=sizes, dof=dof)

    levels = jax.tree.map(lambda field: jnp.moveaxis(field, -1, 0), over_columns(one, blocks))
    return levels, n / sum(map(len, blocks))


@jax.jit
def _judged(levels: Estimate, steps: float, reference: Estimate) -> Estimate:
    def judge(level: Estimate) -> Estimate:
        # The blocks' own noise must not count against them, so compare at the fewer of the dofs.
        dof = jnp.minimum(level.dof, reference.dof)
        missed = falls_short(level.tau_int, reference.tau_int, dof)
        level = flag(flag_short(level, steps), missed, Status.CORRELATED)
        return inherit(replace(level, rhat=reference.rhat), reference)

    return jax.vmap(judge)(levels)
