"""What a run knows against an estimate, beyond the statistics of its records."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmc.engine.ladder import TRAFFIC
from jaxmc.mcmc import Derived
from jaxmc.mcmc.kernel import Faults
from jaxmc.mcmc.parameters import along_betas
from jaxmc.stats import Estimate, result
from jaxmc.stats.means.verdict import RELIABLE_DOF
from jaxmc.stats.result import flag
from jaxmc.stats.status import Status

_LARGEST_PULL = 4
_STALL_OVER_CHANCE = 8
_BIAS_OF_DIVERGENCES = 40  # in deviations, for each share
_OF_THE_RUN = (
    Status.TRAPPED,
    Status.STALLED,
    Status.UNFORGOTTEN,
    Status.SHORT_WARMUP,
    Status.GROUPS_DIFFER,
    Status.CONTRADICTED,
    Status.ROUNDING,
    Status.FROZEN_CHARGE,
    Status.DIVERGENT,
    Status.NAN_GRADIENT,
    Status.MISPLACED_METHOD,
    Status.FULL,
    Status.SMALL_BOX,
)


def flag_trapped(estimate: Estimate, trapped: Mapping[str, np.ndarray]) -> Estimate:
    for where in trapped.values():
        if where.shape[1:] != estimate.shape[: where.ndim - 1]:
            where = np.asarray(where.any(1))
        where = where.reshape(where.shape + (1,) * (len(estimate.shape) + 1 - where.ndim))
        estimate = flag(estimate, where.any(0), Status.TRAPPED, chain=where.argmax(0))
    return estimate


class Stalls(NamedTuple):
    """At each beta: the longest run of equal records that chance cannot explain, or 0."""

    records: np.ndarray
    chain: np.ndarray


def find_stalls(trace: Mapping[str, Any], acceptance: np.ndarray, betas: int) -> Stalls:
    """A chain that stalls is at the edge of a region that it can neither leave nor enter in time.

    A column shows rejections if it changes as often as the kernel's best part accepts.
    """
    stalls = Stalls(*np.zeros((2, betas), int))
    for name in trace.keys() - TRAFFIC:
        values = np.asarray(trace[name])
        if not values.size or values.shape[1] < 2:
            continue
        columns = values.reshape(*values.shape[:2], betas, -1)[..., 0]
        for beta, accepted in enumerate(acceptance.reshape(betas, -1).max(1)):
            records, chain = _longest_stall(columns[..., beta], accepted)
            if records > stalls.records[beta]:
                stalls.records[beta], stalls.chain[beta] = records, chain
    return stalls


def _longest_stall(series: np.ndarray, acceptance: float) -> tuple[int, int]:
    changes = series[:, 1:] != series[:, :-1]
    if not (rate := changes.mean()) >= 0.9 * acceptance > 0:
        return 0, 0
    ends = np.flatnonzero(np.pad(changes, ((0, 0), (1, 1)), constant_values=True))
    lengths = np.diff(ends)
    is_long = lengths.max() > _STALL_OVER_CHANCE * np.log(changes.size) / rate
    # A sticky state that many chains enter and leave is slow, but well measured.
    is_rare = (lengths > lengths.max() / 3).sum() < RELIABLE_DOF
    return lengths.max() * (is_long and is_rare), ends[lengths.argmax()] // (series.shape[1] + 1)


def flag_stalled(estimate: Estimate, stalls: Stalls) -> Estimate:
    records, chain = (along_betas(field, estimate.shape) for field in stalls)
    matters = jax.device_get(estimate).reliable & (records > np.asarray(estimate.tau_int))
    return flag(estimate, matters, Status.STALLED, chain)


def flag_faults(estimate: Estimate, faults: Faults, betas: int) -> Estimate:
    """Each count has the betas first, and then any parts of the kernel."""
    for counts, status in (
        (faults.unstable, Status.DIVERGENT),
        (faults.nan_gradient, Status.NAN_GRADIENT),
    ):
        where = along_betas(np.reshape(counts, (betas, -1)).sum(1), estimate.shape) > 0
        estimate = flag(estimate, where, status, steps_needed=np.nan)
    return estimate


def flag_divergent_share(estimate: Estimate, divergent: Any, proposed: Any, betas: int) -> Estimate:
    """For a kernel that gets through stiff regions, but slowly, so that they may lack their weight.

    That weight is some times the share of divergences, and lies a few deviations from the mean.
    """
    divergent, proposed = (np.reshape(x, (betas, -1)) for x in (divergent, proposed))
    shares = along_betas((divergent / np.maximum(proposed, 1)).max(1), estimate.shape)
    samples = np.nan_to_num(np.asarray(estimate.ess), nan=proposed.max())
    matters = _BIAS_OF_DIVERGENCES * shares * np.sqrt(samples) > 1
    return flag(estimate, matters, Status.DIVERGENT, steps_needed=np.nan)


def hint_at_divergences(estimate: Estimate, where: str) -> Estimate:
    return result.with_hint(estimate, where and f"the divergences gather at {where}")


def flag_limits(
    estimate: Estimate, limits: Mapping[str, Status], trace: Mapping[str, Any]
) -> Estimate:
    for name in sorted(limits.keys() & trace.keys()):
        has_met = np.asarray(np.asarray(trace[name]).any((0, 1)))
        estimate = flag(estimate, along_betas(has_met, estimate.shape), limits[name])
    return estimate


def flag_rounding(
    estimate: Estimate, trace: Mapping[str, Any], derived: Derived | None
) -> Estimate:
    """Records are rounded before they are centred or binned, where no estimator can see it.

    That shifts a mean by up to its last digit, and adds that digit's square to a variance.
    """
    x64 = bool(jax.config.read("jax_enable_x64"))
    if derived is None:
        return flag_rounded_mean(estimate, x64)
    if not derived.centred:
        return estimate
    digits = {k: _last_digit(np.asarray(x)[:, -1], x64).mean(0) for k, x in trace.items()}

    def of_noise(size: int) -> np.ndarray:
        noise = {k: size * np.array([[digit, -digit]]) for k, digit in digits.items()}
        return np.asarray(derived.function(*(x.mean((0, 1)) for x in derived.series(noise))))

    with np.errstate(all="ignore"):
        return _flag_shifted(estimate, abs(of_noise(1) - of_noise(0)))


def flag_rounded_mean(estimate: Estimate, x64: bool) -> Estimate:
    """For the mean of records that a run took with x64 on, or off."""
    return _flag_shifted(estimate, _last_digit(np.asarray(estimate.value), x64))


def _last_digit(values: np.ndarray, x64: bool) -> np.ndarray:
    return np.finfo(np.float64 if x64 else np.float32).eps / 2 * abs(values)


def _flag_shifted(estimate: Estimate, shift: np.ndarray) -> Estimate:
    error = np.asarray(estimate.error)
    return flag(estimate, (shift > error) & (error > 0), Status.ROUNDING)


def flag_contradicted(estimate: Estimate, exact: Any) -> Estimate:
    if exact is None:
        return estimate
    found = jax.device_get(estimate)
    is_off = abs(found.value - exact) > _LARGEST_PULL * found.error
    return flag(estimate, found.reliable & is_off, Status.CONTRADICTED)


def inherit(estimate: Estimate, source: Estimate) -> Estimate:
    """For another analysis of the same records: pass on the statuses that are about the run."""
    others = tuple(status for status in Status if status not in _OF_THE_RUN)
    return result.inherit(estimate, source, ignore=others)
