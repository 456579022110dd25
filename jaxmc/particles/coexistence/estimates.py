"""The two phases, with errors from a jackknife over the chains."""

from typing import Any

import jax
import numpy as np
from scipy.special import log_softmax, logsumexp

from jaxmc.engine.records import Records
from jaxmc.particles.coexistence import phases
from jaxmc.particles.fluid import Fluid, volume_at
from jaxmc.results.estimators import Plain
from jaxmc.stats import Estimate
from jaxmc.stats.means.verdict import RELIABLE_DOF
from jaxmc.stats.result import flag, has_status, inherit, stack
from jaxmc.stats.status import Status

NAMES = ("gas_density", "liquid_density", "pressure", "chemical_potential", "barrier")
DISTRIBUTION = "log_probability"

_FEWEST_ROUND_TRIPS, _MOST_GROUPS, _FEWEST_VISITORS = 20, 64, 10
_CRITICAL_BARRIER = {2: 3.1, 3: 0.8}  # of Ising's class, in a square or a cubic box
_TWO_PHASES = 1.7  # above that
_ONE_PHASE = {2: 1.4, 3: 1.8}  # the kurtosis, which is 1.17 and 1.6 at the critical point


def estimate(fluid: Fluid, name: str, records: Records, plain: Plain) -> Estimate:
    walk, each = jax.device_get(plain("particles")), []
    for rung in np.ndindex(fluid.beta.shape):
        trace = {key: records.wide(key)[..., *rung] for key in records.trace}
        with np.errstate(all="ignore"):
            found = _at_one_beta(fluid, float(np.asarray(fluid.beta)[rung]), name, trace)
        found = inherit(found, walk[rung], ignore=(Status.HEAVY_TAILS, Status.ROUNDING))
        are_few = np.ptp(trace["round_trips"], 1).sum() < _FEWEST_ROUND_TRIPS
        is_full = has_status(walk[rung], Status.FULL)
        each.append(flag(found, are_few & ~is_full, Status.FEW_CROSSINGS))
    return stack(each) if fluid.beta.ndim else each[0]


def _at_one_beta(fluid: Fluid, beta: float, name: str, trace: dict[str, np.ndarray]) -> Estimate:
    groups = _histograms(trace, fluid.capacity + 1)
    rests = (np.delete(groups, k, 0) if len(groups) > 1 else groups for k in range(len(groups)))
    logs = np.array([logsumexp(x, 0) for x in (groups, *rests)])
    whole = phases.balanced(logs[0], widest := phases.widest(logs[0]))
    versions = [whole, *(phases.balanced(x, whole.shift) for x in logs[1:])]
    shift, gas, liquid, log_partition, barrier, _ = np.array(versions).T
    if name == DISTRIBUTION:
        found = _jackknife(log_softmax(logs + np.outer(shift, np.arange(logs.shape[1])), 1))
        found = flag(found, np.isfinite(groups).sum(0) < _FEWEST_VISITORS, Status.NOT_COVERED)
    else:
        volume, activity = volume_at(fluid, fluid.sides[0]), np.asarray(fluid.activity, float)[0]
        potential = (np.log(activity) + shift) / beta
        values = gas / volume, liquid / volume, log_partition / volume / beta, potential, barrier
        kurtosis = np.array([phases.kurtosis(x, widest) for x in logs])
        found = _judged(fluid, *map(_jackknife, (values[NAMES.index(name)], barrier, kurtosis)))
    return flag(found, len(groups) <= RELIABLE_DOF, Status.FEW_CHAINS)


def _histograms(trace: dict[str, np.ndarray], size: int) -> np.ndarray:
    """`(groups, size)`: their logs. Each record has its own weight, since runs may be merged."""
    counts, logs = trace["particles"].astype(int), -trace["log_weight"]
    groups, scales = min(len(counts), _MOST_GROUPS), np.full(size, -np.inf)
    np.maximum.at(scales, counts.ravel(), logs.ravel())
    places = np.arange(len(counts))[:, None] % groups * size + counts
    sums = np.bincount(places.ravel(), np.exp(logs - scales[counts]).ravel(), groups * size)
    return np.log(sums.reshape(groups, size)) + scales


def _jackknife(versions: np.ndarray) -> Any:
    """From all groups, and then from all but each."""
    dof = len(versions) - 2
    return Estimate(versions[0], versions[1:].std(0) * dof**0.5, dof=dof)


def _judged(fluid: Fluid, found: Any, barrier: Any, kurtosis: Any) -> Estimate:
    """A finite box shows two peaks even a little above the critical point."""
    critical, doubt = _CRITICAL_BARRIER[fluid.dimensions], 2 * barrier.error
    found = flag(found, barrier.value - doubt < critical + _TWO_PHASES, Status.NEAR_CRITICAL)
    found = flag(found, ~np.isfinite(found.error + barrier.error), Status.NOT_COVERED)
    is_one = kurtosis.value - 2 * kurtosis.error > _ONE_PHASE[fluid.dimensions]
    is_one &= not barrier.value - doubt > critical
    return flag(found, is_one, Status.ONE_PHASE, value=np.nan, error=np.nan)
