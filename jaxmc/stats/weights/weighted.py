"""Means of weighted samples, kept in log space."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc._checks import array_module
from jaxmc.stats.means.mean import estimate_blocks
from jaxmc.stats.result import Estimate, flag, replace
from jaxmc.stats.series import Blocks, Series, as_blocks, frozen, keeps_digits, standardise
from jaxmc.stats.status import Status

_FEWEST_EFFECTIVE = 50
_FEWEST_IN_THE_ERROR = 10


@keeps_digits
def weighted_mean(series: Series, log_weights: Series) -> Estimate:
    """`Σ w x / Σ w`, flagged if a few samples hold the weight. A weight may be zero (`-inf`).

    Chains may differ in length. `tau_int` and `ess` are those of the weighted deviations.

    Args:
        series: `(steps,)`, `(chains, steps, ...)`, or a list of chains of unequal length.
        log_weights: One for each step of each chain, up to a constant.

    Returns:
        An `Estimate`.
    """
    blocks, logs = as_blocks(series), as_blocks(log_weights, "log_weights")
    needed, given = [block.shape[:2] for block in blocks], [block.shape for block in logs]
    if given != needed:
        shapes = (" + ".join(map(str, one)) for one in (needed, given))
        raise ValueError("log_weights must have the shape {}, not {}".format(*shapes))
    value, effects, counts = _weighted_effects(blocks, logs)
    return flag_uncovered(replace(estimate_blocks(effects), value=value), *counts)


@jax.jit
def _weighted_effects(blocks: Blocks, logs: Blocks) -> tuple[Array, Blocks, tuple[Array, Array]]:
    """The mean, each sample's first-order effect on it, and the effective counts."""
    weights = jax.nn.softmax(jnp.concatenate([block.ravel() for block in logs]))
    values = jnp.concatenate([block.reshape(-1, *block.shape[2:]) for block in blocks])
    spread = weights.reshape(weights.shape + (1,) * (values.ndim - 1))
    centre = jax.lax.stop_gradient(standardise((values[None],)).mean)
    deviations = values - centre[None]
    shift = (spread * deviations).sum(0)
    effects = jax.lax.stop_gradient(float(len(weights)) * spread * (deviations - shift[None]))
    parts = jnp.split(effects, np.cumsum([block.size for block in logs[:-1]], dtype=int))
    shaped = tuple(part.reshape(block.shape) for part, block in zip(parts, blocks, strict=True))
    return centre + shift, shaped, effective_counts(weights)


def effective_counts(weights: Array | np.ndarray) -> tuple[Array, Array]:
    """Kish's number of samples behind a weighted mean, and the same behind its error.

    The samples lie along the last axis.
    """
    powers = frozen(weights / weights.max(-1, keepdims=True))
    first = powers.sum(-1)
    powers *= powers
    second = powers.sum(-1)
    powers *= powers
    return first**2 / second, second**2 / powers.sum(-1)


def flag_uncovered(result: Estimate, behind_value: Array, behind_error: Array) -> Estimate:
    xp = array_module(result.value, behind_value)
    inefficiency = xp.fmax(result.inefficiency, 1)
    few = (behind_value < _FEWEST_EFFECTIVE * inefficiency) | (behind_error < _FEWEST_IN_THE_ERROR)
    return flag(result, few & xp.isfinite(result.value), Status.NOT_COVERED)
