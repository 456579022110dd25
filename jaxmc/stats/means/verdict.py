"""From the digest of a series to the error of its mean, and whether to believe it.

All of this runs in NumPy as well as in JAX, whichever holds the digest.
"""

import math
from typing import Any

import numpy as np
from jax import Array

from jaxmc._checks import array_module
from jaxmc.stats.means import diagnostics
from jaxmc.stats.means.classic_windows import classic_window
from jaxmc.stats.means.summary import Digest, early_ends
from jaxmc.stats.means.window import flat_top_window
from jaxmc.stats.result import Estimate, flag
from jaxmc.stats.series import Blocks, count
from jaxmc.stats.status import Status

RELIABLE_DOF = 20
"""With fewer degrees of freedom, an error bar is itself uncertain by more than 16%."""


def judge(data: Digest, blocks: Blocks, rule: str) -> Estimate:
    """`blocks` are the one column that was digested; only their shapes are read."""
    xp, products, summary = array_module(data.products), data.products, data.summary
    n, chains = float(count(blocks)), sum(map(len, blocks))
    widest = flat_top_window(products, blocks)
    window = widest if rule == "flat_top" else classic_window(products, blocks, rule)
    tau_int = window.total / (2 * products[0]) * ((n - 1) / n)
    result = Estimate(
        data.mean,
        data.scale * xp.sqrt(window.total / n).astype(data.scale.dtype),
        tau_int=tau_int,
        ess=n / (2 * tau_int),
        rhat=diagnostics.split_rhat(summary),
        window=window.lag,
        dof=window.dof,
    )
    # Later flags override earlier ones: they are the more specific causes.
    result = flag(result, falls_short(window.total, widest.total, widest.dof), Status.CORRELATED)
    result = flag_rounded(result, np.finfo(data.mean.dtype).eps / 2 * abs(data.mean))
    result = flag_short(result, n / chains)
    result = flag(result, diagnostics.heavy_tailed(summary, products[0]), Status.HEAVY_TAILS)
    if min(block.shape[1] for block in blocks) >= 4:
        drifts = diagnostics.drifting(summary, early_ends(blocks), products, widest)
        drifts |= diagnostics.trending(summary, blocks, products) | diagnostics.spreading(summary)
        stuck = diagnostics.stuck_chain(summary)
        result = flag(result, diagnostics.chains_disagree(summary), Status.DISAGREE)
        result = flag(result, drifts, Status.DRIFTING)
        result = flag(result, stuck >= 0, Status.STUCK, chain=stuck)
    if chains > 1 and len(blocks) == 1:
        across = diagnostics.neighbour_correlation(summary, widest)
        # A drift makes chains alike too. But axes in the wrong order explain any other status.
        along = products[1] / products[0] if chains > n / chains > 1 else math.inf
        is_the_cause = (across > 0) & (result.reliable | (across > along))
        result = flag(result, is_the_cause, Status.CHAINS_CORRELATED, steps_needed=math.nan)
    return _flag_degenerate(result, data, count(blocks))


def falls_short(variance: Array, reference: Array, dof: Array) -> Array:
    """Whether a variance is below a reference with `dof`, significantly and by enough to matter."""
    xp = array_module(dof)
    return variance < reference * xp.minimum(0.85, (1 + 2.5 * xp.sqrt(2 / (9 * dof))) ** -3)


def flag_short(result: Estimate, steps: float | Array) -> Estimate:
    """Mark results with too few degrees of freedom, and aim at four times the least."""
    needed = rounded_up(steps * 4 * RELIABLE_DOF / result.dof.clip(0.5))
    return flag(result, result.dof < RELIABLE_DOF, Status.TOO_SHORT, steps_needed=needed)


def rounded_up(steps: Any) -> Any:
    """To two digits."""
    xp = array_module(steps)
    unit = 10 ** xp.maximum(xp.floor(xp.log10(steps)) - 1, 0)
    return xp.round(xp.ceil(steps / unit) * xp.round(unit))


def flag_rounded(result: Estimate, shift: Any) -> Estimate:
    """Mark sound results that rounding may have moved, by `shift`, further than their error."""
    return flag(result, result.reliable & (shift > result.error), Status.ROUNDING)


def _flag_degenerate(result: Estimate, data: Digest, n: int) -> Estimate:
    """Mark data that have no scatter, or that are not numbers."""
    undefined = dict.fromkeys(("tau_int", "ess", "rhat", "window"), math.nan)
    if n < 4:
        error = array_module(result.error).where(data.constant, math.nan, result.error)
        result = flag(result, True, Status.TOO_SHORT, error=error, steps_needed=500, **undefined)
    else:
        result = flag(
            result, data.constant, Status.CONSTANT, error=0, steps_needed=math.nan, **undefined
        )
    return flag(
        result, ~data.finite, Status.NOT_FINITE, error=math.nan, steps_needed=math.nan, **undefined
    )
