"""Means of weighted samples, kept in log space."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxmc.stats.mean import estimate_blocks
from jaxmc.stats.result import Estimate, Status, flag, replace
from jaxmc.stats.series import Series, as_chains, keeps_digits, standardise

_FEWEST_EFFECTIVE = 50
_FEWEST_IN_THE_ERROR = 10


@keeps_digits
def weighted_mean(series: Series, log_weights: Series) -> Estimate:
    """`Σ w x / Σ w`, flagged if a few samples hold the weight. A weight may be zero (`-inf`)."""
    values, logs = as_chains(series), as_chains(log_weights, "log_weights")
    if logs.shape != values.shape[:2]:
        raise ValueError(f"log_weights must have the shape {values.shape[:2]}, not {logs.shape}")
    weights = jax.nn.softmax(logs, (0, 1))
    spread = weights.reshape(logs.shape + (1,) * (values.ndim - 2))
    centre = jax.lax.stop_gradient(standardise((values,)).mean)
    deviations = values - centre[None, None]
    shift = (spread * deviations).sum((0, 1))
    effects = jax.lax.stop_gradient(logs.size * spread * (deviations - shift[None, None]))
    result = replace(estimate_blocks((effects,)), value=centre + shift)
    return flag_uncovered(result, *effective_counts(weights))


def effective_counts(weights: Array) -> tuple[Array, Array]:
    """Kish's number of samples behind a weighted mean, and the same behind its error."""
    relative = jax.lax.stop_gradient(weights / weights.max())
    first, second, fourth = ((relative**power).sum() for power in (1, 2, 4))
    return first**2 / second, second**2 / fourth


def flag_uncovered(result: Estimate, behind_value: Array, behind_error: Array) -> Estimate:
    inefficiency = jnp.fmax(result.inefficiency, 1)
    few = (behind_value < _FEWEST_EFFECTIVE * inefficiency) | (behind_error < _FEWEST_IN_THE_ERROR)
    return flag(result, few & jnp.isfinite(result.value), Status.NOT_COVERED)
