"""Autocorrelation times as estimates of their own, and the spacing they imply."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxmc._checks import real_array
from jaxmc.stats.means.autocovariance import lag_products
from jaxmc.stats.means.mean import estimate, estimate_blocks
from jaxmc.stats.result import Estimate, flag, inherit, replace
from jaxmc.stats.series import Blocks, Series, as_chains, keeps_digits, over_columns, standardise
from jaxmc.stats.status import Status

_GROUPS = 16
_SIGNAL_TO_NOISE = 5.0
_CLEAR_DRIFT = 3.0  # errors


def tau_int(series: Series, *, window: str = "flat_top") -> Estimate:
    """The integrated autocorrelation time `1/2 + Σ rho(t)`, with its error and its `window`.

    Args:
        series: `(steps,)`, `(chains, steps, ...)`, or a list of chains of unequal length.
        window: As for `estimate`.

    Returns:
        An `Estimate` of the time, in records.
    """
    mean = estimate(series, window=window)
    return replace(mean, value=mean.tau_int, error=mean.tau_int_error)


@keeps_digits
def tau_exp(series: Series) -> Estimate:
    """The decay time of the slowest visible mode: `|rho(t)| ~ exp(-t / tau_exp)`.

    It compares `Σ rho²` over the middle and the last third of the lags at which `rho` stands clear
    of its noise; `window` is the last of them. The error is a jackknife over 16 groups of data.
    The status is `no plateau` if earlier lags give another time, as where two modes lie close or
    merge. A mode too weak to show makes this a lower bound.

    Args:
        series: `(steps,)`, `(chains, steps, ...)`, or a list of chains of unequal length.

    Returns:
        An `Estimate` of the time, in records.
    """
    chains = as_chains(series)
    if chains.shape[1] < 4 * -(-_GROUPS // len(chains)):
        raise ValueError(f"tau_exp needs longer chains than {chains.shape[1]} steps")
    return inherit(_tau_exp((chains,)), estimate_blocks((chains,)))


@jax.jit
def _tau_exp(blocks: Blocks) -> Estimate:
    return over_columns(_tau_exp_column, blocks)


def _tau_exp_column(blocks: Blocks) -> Estimate:
    (deviations,) = standardise(blocks).deviations
    pieces = -(-_GROUPS // len(deviations))
    steps = deviations.shape[1] // pieces
    rows = deviations[:, : pieces * steps].reshape(-1, steps)
    groups = rows[: len(rows) // _GROUPS * _GROUPS].reshape(_GROUPS, -1, steps)
    lags = np.arange(steps // 2 + 1)
    pairs = (1 - lags / steps).astype("f4")
    each = jax.lax.map(lambda group: lag_products((group,))[: len(lags)] / pairs, groups)

    def energy(products: Array) -> Array:
        return jnp.cumsum(((products / products[0]) ** 2)[::-1])[::-1]

    tail = energy(each.mean(0))
    ahead = np.minimum(lags + lags // 2 + 2, lags[-1])
    # Bartlett's variance of rho beyond the correlations, counting those up to each lag.
    noise = (2 * (tail[0] - tail[ahead]) - 1) / groups.size
    level = (tail - tail[ahead]) / np.maximum(ahead - lags, 1).astype("f4")
    last = jnp.argmax(level < _SIGNAL_TO_NOISE**2 * noise)
    third = jnp.maximum(last // 3, 1)
    begin = jnp.maximum(last - 2 * third, 0)

    def decay_times(products: Array) -> Array:
        """At those lags, and half a window and a whole one before them."""
        begins = jnp.maximum(begin - third * jnp.arange(3) // 2, 0)
        first, second, end = energy(products)[begins[None] + third * jnp.arange(3)[:, None]]
        return 2 * third / jnp.log((first - second) / (second - end))

    times = decay_times(each.mean(0))
    others = jax.vmap(decay_times)((each.sum(0, keepdims=True) - each) / (_GROUPS - 1))
    value, error = times[0], others[:, 0].std() * (_GROUPS - 1) ** 0.5
    of_changes = (others[:, :1] - others[:, 1:]).std(0) * (_GROUPS - 1) ** 0.5
    lately, in_all = (value - times[1:]) / jnp.maximum(of_changes, error / 4)
    # Fast modes make the time rise at first, and are soon gone. No sum of modes makes it fall.
    drifts = (in_all > _CLEAR_DRIFT) & (lately > 2) | (in_all < -_CLEAR_DRIFT) & (lately < -0.5)
    result = Estimate(value, error, window=last, dof=_GROUPS - 1)
    result = flag(result, drifts, Status.RATE_DRIFTS)
    unresolved = (last < 2) | (last == lags[-1]) | ~(error < value / 3)
    return flag(result, unresolved, Status.TOO_SHORT, steps_needed=10 * deviations.shape[1])


def best_spacing(tau: ArrayLike, *, measure_time: ArrayLike, update_time: ArrayLike) -> Array:
    """Steps between measurements for the least error in a given time.

    Args:
        tau: The integrated autocorrelation time, in steps.
        measure_time: What one measurement costs.
        update_time: What one step costs, in the same unit.

    Returns:
        `sqrt(2 tau measure_time / update_time)`, and at least 1.
    """
    tau, cost = real_array("tau", tau, least=0), real_array("measure_time", measure_time, least=0)
    return jnp.maximum(
        jnp.sqrt(2 * tau * cost / real_array("update_time", update_time, above=0)), 1
    )
