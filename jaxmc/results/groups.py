"""Chains that began in groups, each from one point. Those that still resemble it remember it.

A short chain hardly moves, so that chains disagree even if each is a fair draw. Whether they are
shows in whether groups differ by more than the chains within them do.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from scipy.special import fdtri

from jaxmc import stats
from jaxmc.engine.records import widened
from jaxmc.start.verdict import SLOW_OFFSET
from jaxmc.stats.convergence.r_hat import nested_variances
from jaxmc.stats.derived.propagation import linearise
from jaxmc.stats.result import flag, has_status, inherit, replace
from jaxmc.stats.status import Status

FOUNDING = 5
"""A group's first chain takes so many warm-ups alone, before the others start from its end."""

_FALSE_ALARMS = 1e-4
_SAY_MORE = (Status.NOT_FINITE, Status.CONSTANT)


def groups_differ(series: Any, size: int, *, columns: int = 1) -> np.ndarray:
    """Fisher's test of each column of `(chains, steps, ...)`; `columns` share its false alarms."""
    between, among, _ = _variances(series, size)
    return size * between > _limit(len(series), size, columns) * among


def _variances(series: Any, size: int) -> tuple[np.ndarray, ...]:
    wide = widened(series)
    return nested_variances(wide, np.arange(len(wide)) // size)


def _limit(chains: int, size: int, columns: int = 1) -> float:
    groups = chains // size
    return fdtri(groups - 1, chains - groups, 1 - _FALSE_ALARMS / columns)


def _is_sharp(chains: int, size: int) -> bool:
    """Whether the memory that the test could miss leaves less bias than the error.

    It misses a squared correlation with the group's start of `(limit - 1) / size`. The start of
    the run lies `FOUNDING + 1` times as far back.
    """
    missed = (_limit(chains, size) - 1) / size
    return SLOW_OFFSET * missed ** ((FOUNDING + 1) / 2) <= 1 / math.sqrt(chains)


def judged(estimate: stats.Estimate, series: Any, size: int, *, is_brief: bool) -> stats.Estimate:
    """For the mean of `series`. Unless it `is_brief` beside the warm-up, chains should agree."""
    estimate = jax.device_get(estimate)
    with np.errstate(all="ignore"):
        between, among, within = _variances(series, size)
        estimate = replace(estimate, rhat=np.sqrt(1 + between / (among + within)))
        excess = np.fmax(size * between / among, 1)
        differ = (excess > _limit(len(series), size)) & ~has_status(estimate, *_SAY_MORE)
    are_draws = has_status(estimate, Status.DISAGREE) & is_brief & _is_sharp(len(series), size)
    if are_draws.any():
        # That status may have hidden another.
        as_draws = jax.device_get(stats.estimate(np.asarray(series).mean(1, keepdims=True)))
        as_draws = flag(as_draws, ~are_draws, Status.OK)
        # A memory too faint for the test still adds to the scatter of the groups.
        wider = {"error": estimate.error * excess**0.5, "ess": estimate.ess / excess}
        lifted = flag(estimate, are_draws, Status.OK, steps_needed=np.nan, **wider)
        estimate = inherit(lifted, as_draws)
    return flag(estimate, differ, Status.GROUPS_DIFFER, steps_needed=np.nan)


def effects(function: Callable[..., Any] | None, series: Sequence[Any]) -> Any:
    """The one series whose mean moves as `function` of the means does, to first order."""
    if function is None:
        return series[0]
    means = [jax.numpy.asarray(widened(x).mean((0, 1))) for x in series]
    return linearise(function, means)[1](*series)[0]


def is_brief(records: int, thin: int, warmup: int) -> bool:
    """Chains that forget a start during the warm-up would also mix in records much longer."""
    return records * thin <= 2 * warmup
