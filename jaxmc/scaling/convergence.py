"""Whether the last crossing of a scan may stand for the infinite lattice.

Corrections to scaling move an exponent as `L^-omega`, and a crossing as `L^-(omega + 1 / nu)`.
So the step from one crossing to the next tells how much is left.
"""

from collections.abc import Sequence

import numpy as np

from jaxmc.scaling.crossings import Crossing, Found
from jaxmc.scaling.curves import from_versions
from jaxmc.stats import Estimate
from jaxmc.stats.result import flag, inherit
from jaxmc.stats.status import Status

_OMEGA = 0.8  # as in three dimensions, which is on the slow side
_CLEAR_STEP = 2  # errors of the step
_MOST_LEFT = 4  # errors of the result, that the step and its own error may leave room for


def critical_point(crossings: Sequence[Found], is_logarithmic: bool) -> Crossing:
    """The last one, whose estimates are `ok` only if the one before bears them out.

    Where corrections are logarithmic, even equal crossings may lie far from their limit.
    """
    last = crossings[-1].crossing
    nu = last.exponents.get("nu")
    rate = _OMEGA + (1 / float(nu.value) if nu is not None and nu.value > 0.25 else 0)
    beta = _judged(last.beta, crossings, "beta", rate)
    beta = flag(beta, is_logarithmic & last.beta.reliable, Status.LOGARITHMIC)
    if nu is not None:  # curves that steepen no further have no transition between them
        beta = flag(beta, beta.reliable & ~(nu.value > 2 * nu.error), Status.SIZES_UNTESTED)

    def at_it(estimate: Estimate, name: str) -> Estimate:
        judged = _judged(estimate, crossings, name, _OMEGA)
        return inherit(judged, beta) if estimate.reliable else estimate

    exponents = {name: at_it(found, name) for name, found in last.exponents.items()}
    temperature = inherit(last.temperature, beta)
    return Crossing(last.sizes, beta, temperature, at_it(last.value, "value"), exponents)


def _judged(estimate: Estimate, crossings: Sequence[Found], name: str, rate: float) -> Estimate:
    if not estimate.reliable:
        return estimate
    if len(crossings) < 2:
        return flag(estimate, True, Status.FEW_SIZES)
    before, last = crossings[-2:]
    if not before.crossing.beta.reliable:
        return flag(estimate, True, Status.SIZES_UNTESTED)
    step = from_versions(last.versions[name] - before.versions[name])
    growth = np.sqrt(np.prod(last.crossing.sizes) / np.prod(before.crossing.sizes))
    allowed = estimate.error * (growth**rate - 1)  # the step that leaves one error to come
    is_vague = ~(np.hypot(step.value, step.error) <= _MOST_LEFT * allowed)
    estimate = flag(estimate, is_vague, Status.SIZES_UNTESTED)
    moves = abs(step.value) > max(_CLEAR_STEP * step.error, allowed)
    return flag(estimate, moves, Status.SIZES_DRIFT)
