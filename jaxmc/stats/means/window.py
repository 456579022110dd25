"""How far to sum the autocovariance: the window that `estimate` uses by default.

Sums are taken with flat-top weights, 1 up to the lag `W` and falling linearly to 0 at `2W`, for
a geometric ladder of `W`. The ladder ends with all lags, where the sum equals the scatter between
the chains' means. A window is wide enough once no wider one differs from it by more than noise.
Unlike a rule that looks at `tau_int` alone, this sees a weak slow mode under a fast one, and is not
fooled by correlations that oscillate or alternate.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxmc._checks import array_module
from jaxmc.stats.series import Blocks, count

_TIMES_COVERED = 3.0  # a window spans at least this many correlation times
_SAFETY_RUNGS = 2  # rungs are a factor √2 apart
_FEWEST_JUDGING_DOF = 2.5


class Window(NamedTuple):
    total: Array
    """`n` times the variance of the mean."""
    lag: Array
    dof: Array


def flat_top_window(products: Array, blocks: Blocks) -> Window:
    xp = array_module(products)
    lags, weight, dof = _ladder(tuple(block.shape[:2] for block in blocks))
    # Subtracting the sample's own mean takes the share weight / n from the expected sum.
    totals = flat_top_sums(products, lags) / (1 - weight / count(blocks)).astype("f4")
    totals = xp.maximum(totals, products[0] / len(products) / 4)

    # Wilson and Hilferty's cube root makes a ratio of such chi-squared sums nearly normal.
    ahead = np.arange(len(lags))[None] - np.arange(len(lags))[:, None]
    noise = np.sqrt(2 / 9 * np.maximum(1 / dof[None] - 1 / dof[:, None], 1e-3 / dof[None]))
    # Near rungs are judged strictly, since a false alarm there costs little.
    allowed = noise * np.clip(1.0 + 0.35 * ahead, 1.7, 3.5)
    judges = (ahead > 0) & (dof[None] > _FEWEST_JUDGING_DOF)
    change = xp.cbrt(totals[None] / totals[:, None]) - 1
    # A sum with few degrees of freedom often falls near zero by chance, so only its rises count.
    change = xp.where(dof[None] > 40, xp.abs(change), change)
    settled = ~((change > allowed.astype("f4")) & judges).any(1)

    # Σ rho² measures how long correlations last, whatever their signs.
    lasting = xp.cumsum((products / products[0]) ** 2)[np.minimum(lags, len(products) - 1)]
    times = xp.maximum(totals / (2 * products[0]), 2 * lasting - 1.5)
    wide = (_TIMES_COVERED * times <= lags.astype("f4")) | (lags == lags[-1])

    rung = xp.maximum(xp.argmax(settled) + _SAFETY_RUNGS, xp.argmax(wide))
    rung = xp.minimum(rung, len(lags) - 1)
    # A single chain's widest sums are all noise; the largest on the way is the safer guess.
    on_the_way = xp.where(xp.arange(len(lags)) <= rung, totals, 0).max()
    dof_used = xp.asarray(dof, xp.float32)[rung]
    total = xp.where(dof_used < 8, on_the_way, totals[rung])
    return Window(total, xp.asarray(lags, xp.float32)[rung], dof_used)


def flat_top_sums(products: Array, lags: NDArray[np.int64]) -> Array:
    return 2 * bartlett_sums(products, 2 * lags) - bartlett_sums(products, lags)


def bartlett_sums(products: Array, lengths: NDArray[np.int64]) -> Array:
    """`Σ (1 - |t| / m) products(t)` over `|t| < m`: `m` times the variance of an `m`-step mean."""
    xp = array_module(products)
    last = np.minimum(lengths, len(products)) - 1
    plain = xp.cumsum(products)[last]
    moment = xp.cumsum(products * xp.arange(len(products), dtype=products.dtype))[last]
    return 2 * (plain - moment / lengths.astype("f4")) - products[0]


@functools.lru_cache(maxsize=64)
def _ladder(
    shapes: tuple[tuple[int, ...], ...],
) -> tuple[NDArray[np.int64], NDArray[np.float64], NDArray[np.float64]]:
    """The windows, the total weight of each, and the degrees of freedom of its sum."""
    n, steps = sum(map(math.prod, shapes)), max(length for _, length in shapes)
    rungs = np.round(2.0 ** (np.arange(2 * int(np.log2(steps)) + 3) / 2))
    lags = np.unique(np.minimum(rungs, steps)).astype(np.int64)
    weight = sum(chains * _pair_weights(length, lags, 1) for chains, length in shapes) / n
    squares = sum(chains * _pair_weights(length, lags, 2) for chains, length in shapes) / n
    usable = (weight < 0.6 * n) | (lags == 1)
    weight = np.minimum(weight, 0.6 * n)
    return lags[usable], weight[usable], np.maximum(n / squares - 1, 0.5)[usable]


def _pair_weights(steps: int, lags: NDArray[np.int64], power: int) -> NDArray[np.float64]:
    """The sum of `weight(i - j) ** power` over all pairs of steps in one chain."""
    sums = []
    for lag in lags.tolist():
        # The summand is smooth, so a few thousand points do for any length.
        reach = min(2 * lag, steps)
        t = np.linspace(0, reach, min(reach, 4096) + 1)
        sums.append(2 * np.trapezoid(np.clip(2 - t / lag, 0, 1) ** power * (steps - t), t))
    return np.array(sums)
