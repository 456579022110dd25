"""Signs that chains are not samples of one stationary process."""

from typing import Any

import numpy as np
from jax import Array
from scipy.special import fdtri

from jaxmc._checks import array_module
from jaxmc.stats.means.summary import Summary
from jaxmc.stats.means.window import Window, bartlett_sums, flat_top_window
from jaxmc.stats.series import Blocks, count

_DRIFT_SIGMAS = 3.7
_MANY_CHAINS = 16
_MAD_TO_SIGMA = 1.4826
_PLAIN_CORRELATION, _CORRELATION_SIGMAS = 0.1, 5


def split_rhat(chains: Summary) -> Array:
    """Gelman and Rubin's potential scale reduction, over the two halves of every chain."""
    xp = array_module(chains.steps)
    length = (chains.steps // 2).mean()
    ratio = chains.half_means.var(ddof=1) / chains.half_variances.mean()
    return xp.where(chains.steps.min() < 4, xp.nan, xp.sqrt((length - 1) / length + ratio))


def drifting(summary: Summary, ends: np.ndarray, products: Array, window: Window) -> Array:
    """Whether the steps up to one of `ends` differ from the rest, by enough to matter."""
    xp = array_module(products)
    n, gaps = summary.steps.sum(), summary.early_minus_late
    chains, gap = len(gaps), xp.abs(gaps.mean(0))
    early = ends.astype("f4")
    late = n / chains - early
    scatter = xp.maximum(
        xp.where(early > window.lag, window.total, 0), bartlett_sums(products, ends)
    )
    variance = (scatter / early + window.total / late) / chains
    significant = gap > _student(window.dof) * xp.sqrt(variance)
    if chains >= _MANY_CHAINS:
        # Many chains give the gap's own scatter, which is sharper when they are short.
        significant |= gap > _student(chains - 1) * gaps.std(0, ddof=1) / chains**0.5
    bias = gap * early / (early + late)
    return (significant & (bias > 0.5 * xp.sqrt(window.total / n))).any()


def trending(summary: Summary, blocks: Blocks, products: Array) -> Array:
    """Whether the series rises or falls steadily.

    A trend passes for a slow mode and inflates the very error it is judged against. So its share,
    which has a known form, is taken out of the autocovariance first.
    """
    xp = array_module(products)
    n = float(count(blocks))
    slope, form = summary.along_ramp.sum() / n, xp.zeros_like(products)
    for block in blocks:
        lag = xp.minimum(xp.arange(len(products), dtype=products.dtype) / block.shape[1], 1)
        form += block.size / n * (1 - lag * (3 - 2 * lag**2))
    rest = flat_top_window(products - slope**2 * form, blocks)
    return (rest.dof > 15) & (n * slope**2 > _student(rest.dof) ** 2 * rest.total)


def _student(dof: Any) -> Any:
    """The threshold in errors, widened for an error that is itself uncertain."""
    return _DRIFT_SIGMAS * (1 + (_DRIFT_SIGMAS**2 + 1) / (4 * dof))


def stuck_chain(parts: Summary) -> Array:
    """The index of a chain that has frozen or stays far from the rest, or -1."""
    xp = array_module(parts.steps)
    if len(parts.quarters) < 2:
        return xp.int32(-1)
    # Square roots of counts have much the same scatter at any rate.
    activity = xp.sqrt(parts.changes)
    usual = xp.quantile(activity, 0.5, method="higher")
    spread = _MAD_TO_SIGMA * xp.quantile(xp.abs(activity - usual), 0.5, method="lower")
    stuck = (usual > 5) & (activity < usual / 7) & (usual - activity > 6 * spread)
    if len(parts.quarters) > 2:
        offsets = parts.quarters - xp.median(parts.quarters)
        sigma = _MAD_TO_SIGMA * xp.median(xp.abs(offsets))
        # A short chain may well spend all its time in a tail, so it must be much further out.
        mixing = sigma**2 < 0.25 * xp.median(parts.half_variances)
        distance = xp.maximum(offsets.min(1), -offsets.max(1))
        # Where events are rare, most quarters have none, and `sigma` is mere rounding.
        noise = xp.sqrt(4 * parts.half_variances.mean() / parts.steps)
        limit = xp.maximum(xp.where(mixing, 6, 50) * sigma, 6 * noise)
        stuck |= (limit > 0) & (distance > limit)
    return xp.where(stuck.any(), xp.argmax(stuck), -1).astype(xp.int32)


def spreading(parts: Summary) -> Array:
    """Whether many chains fan out or close in between their first and their last quarter."""
    xp = array_module(parts.steps)
    if len(parts.quarters) < _MANY_CHAINS:
        return xp.array(False)
    first, *_, last = ((parts.quarters - parts.quarters.mean(0, keepdims=True)) ** 2).T
    change, chains = xp.abs((last - first).mean()), len(first)
    significant = change > _student(chains - 1) * (last - first).std(ddof=1) / chains**0.5
    return significant & (change > (first + last).mean() / 4)


def chains_disagree(parts: Summary) -> Array:
    """Whether chains remember their first quarter at their end nearly as well as in the next."""
    xp = array_module(parts.steps)
    if len(parts.quarters) < 2:
        return xp.array(False)
    means = parts.quarters - parts.quarters.mean(0, keepdims=True)
    near = (means[:, :-1] * means[:, 1:]).mean()
    far = (means[:, 0] * means[:, -1]).mean()
    ratio = 4 * means.mean(1).var(ddof=1) / means.var(1, ddof=1).mean()  # Fisher's F
    return (far > 0.6 * near) & (ratio > float(fdtri(len(means) - 1, 3 * len(means), 1 - 1e-4)))


def neighbour_correlation(parts: Summary, window: Window) -> Array:
    """That between each of chains of one length and the next, if it is plain; otherwise 0."""
    xp = array_module(parts.steps)
    means = parts.stretches - parts.stretches.mean()
    correlation = (means[1:] * means[:-1]).mean() / (means**2).mean()
    # Stretches that are shorter than the correlations in time count as fewer.
    pairs = (len(means) - 1) * xp.clip(2 * parts.steps[0] / window.lag, 1, means.shape[1])
    least = xp.maximum(_PLAIN_CORRELATION, _CORRELATION_SIGMAS / xp.sqrt(pairs))
    return xp.where(correlation > least, correlation, 0)


def heavy_tailed(summary: Summary, variance: Array) -> Array:
    """Whether the variance rests on so few samples that the error bar means little."""
    xp = array_module(variance)
    n = summary.steps.sum()
    return (n * variance) ** 2 / summary.fourth_powers.sum() < xp.minimum(8, n / 20)
