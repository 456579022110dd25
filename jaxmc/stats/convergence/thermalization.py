"""The approach to equilibrium."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxmc.stats.means.mean import estimate
from jaxmc.stats.means.verdict import RELIABLE_DOF
from jaxmc.stats.result import Estimate, flag, inherit
from jaxmc.stats.series import Series, as_blocks, as_chains, keeps_digits
from jaxmc.stats.status import Status


class Relaxation(NamedTuple):
    """What `relaxation` returns."""

    function: Estimate
    """`(<A(t)> - A(∞)) / (<A(0)> - A(∞))` at each step."""
    time: Estimate
    """`1/2 + Σ function(t)` over `1 <= t < window`."""


@keeps_digits
def thermalization_cut(series: Series) -> Array:
    """How many steps to discard from each chain, for each column; at most half.

    It is twice the cut that minimises the naive error of the rest of the ensemble's mean (White's
    marginal standard error rule), since that rule stops while the transient still equals the noise.

    Args:
        series: `(steps,)`, `(chains, steps, ...)`, or a list of chains of unequal length.

    Returns:
        Whole numbers in the shape of one record.
    """
    blocks = as_blocks(series)
    steps = min(block.shape[1] for block in blocks)
    return _cut(jnp.concatenate([block[:, :steps] for block in blocks]))


@jax.jit
def _cut(chains: Array) -> Array:
    steps = chains.shape[1]
    # Measured from the late steps and summed from the end, so a wild start costs no precision.
    y = jnp.moveaxis((chains - chains[:1, -1:]).mean(0), 0, -1)[..., ::-1]
    late = y[..., : (steps + 1) // 2]
    y -= late.mean(-1, keepdims=True)
    spread = jnp.ptp(late, -1, keepdims=True)
    y /= jnp.where(spread > 0, spread, 1)
    kept = jnp.broadcast_to(jnp.arange(1, steps + 1, dtype=y.dtype), y.shape)
    naive = (jnp.cumsum(y**2, -1) / kept - (jnp.cumsum(y, -1) / kept) ** 2) / kept
    naive = jnp.where(jnp.isnan(naive), jnp.inf, naive)[..., ::-1][..., : steps // 2 + 1]
    return jnp.minimum(2 * naive.argmin(-1), steps // 2)


@keeps_digits
def relaxation(series: Series, *, equilibrium: ArrayLike | None = None) -> Relaxation:
    """How chains relax from their common start. Errors come from the scatter between them.

    Args:
        series: Of the shape `(chains, steps)`, recorded from that start.
        equilibrium: `A(∞)`; by default, the mean of the second half.

    Returns:
        A `Relaxation`.
    """
    chains = as_chains(series)
    if chains.ndim != 2 or min(chains.shape) < 2:
        raise ValueError(f"series must be (chains, steps), two or more of each, not {chains.shape}")
    count, steps = chains.shape
    limit = chains[:, steps // 2 :].mean(1, keepdims=True) if equilibrium is None else equilibrium
    excess = chains - limit
    excess /= excess[:, 0].mean()
    function = excess.mean(0)
    effects = excess - excess[:, :1] * function[None]
    cut = _cut(chains)
    weights = (jnp.arange(steps) < jnp.maximum(cut, 1)).astype(chains.dtype).at[0].set(0.5)

    def result(value: Array, effect: Array) -> Estimate:
        found = Estimate(value, effect.std(0, ddof=1) / count**0.5, window=cut, dof=count - 1)
        found = flag(found, count <= RELIABLE_DOF, Status.FEW_CHAINS)
        found = flag(found, cut == steps // 2, Status.TOO_SHORT, steps_needed=4 * steps)
        return flag(found, ~jnp.isfinite(value), Status.NOT_FINITE)

    time = result((function * weights).sum(), (effects * weights[None]).sum(1))
    return Relaxation(result(function, effects), time)


@keeps_digits
def compare_starts(hot: Series, cold: Series) -> Estimate:
    """The difference of two ensembles' means; reliable only if it is zero within 3 errors.

    Args:
        hot: The records of chains from one start, as `(chains, steps, ...)`.
        cold: Those of chains from another.

    Returns:
        An `Estimate` of the difference.
    """
    first, second = estimate(hot), estimate(cold)
    difference = Estimate(first.value - second.value, jnp.hypot(first.error, second.error))
    for source in (first, second):
        difference = inherit(difference, source, ignore=(Status.CONSTANT,))
    return flag(difference, abs(difference.value) > 3 * difference.error, Status.STARTS_DIFFER)
