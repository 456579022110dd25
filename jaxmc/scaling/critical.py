"""The critical point of the infinite lattice, from the crossings of finite ones.

If a ratio is `R + a (x - x_c) L^y + b L^-omega` and `y = 1 / nu`, the crossing of `L` and `L'` lies
`(L^-omega - L'^-omega) / (L'^y - L^y)` times a constant from `x_c`. An exponent from their quotient
is off by `(L^-omega - L'^-omega) / ln(L' / L)` times another.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxmc.scaling.crossings import HELICITY, Crossing, Found, find_crossing
from jaxmc.scaling.curves import Curves
from jaxmc.scaling.extrapolation import Limit, extrapolate
from jaxmc.stats import Estimate
from jaxmc.stats.result import flag, has_status, inherit, replace
from jaxmc.stats.status import Status

_WIDEST_SHIFT = 0.1  # of the ratio at the largest size, over the step to the limit and its error
_LARGEST_ERROR = 0.1  # of an exponent, or of 1 / 2 if it is smaller
_WINDINGS = 0.99982  # by which they lower the helicity of a torus at the jump
_NAMING_A_SIZE = (Status.FEW_SIZES, Status.SIZES_DRIFT, Status.SIZES_UNTESTED, Status.KIND_UNKNOWN)


class Critical(NamedTuple):
    crossing: Crossing
    """With the two largest `sizes`."""
    sizes: tuple[int, ...] = ()
    """Those that the place was extrapolated from, if it was."""
    systematic: dict[str, float] = {}  # noqa: RUF012
    """That part of the error of `place`, `value` and each exponent."""


def next_size(sizes: Sequence[int]) -> int:
    growth = np.clip(sizes[-1] / sizes[-2], 1.5, 2) if len(sizes) > 1 else 2
    return 4 * int(np.ceil(growth * sizes[-1] / 4))


def unconverged(
    estimate: Estimate, where: object, status: Status, sizes: Sequence[int]
) -> Estimate:
    """Unless something else is wrong with it. The status names the size to add."""
    estimate = flag(estimate, estimate.reliable & np.asarray(where, bool), status)
    for one in _NAMING_A_SIZE:
        estimate = flag(estimate, has_status(estimate, one), one, chain=next_size(sizes))
    return estimate


def critical_point(
    curves: Sequence[Curves], crossings: Sequence[Found], ratio: str, has_vortices: bool
) -> Critical:
    sizes, last = [one.size for one in curves], crossings[-1].crossing
    usable = list(itertools.takewhile(lambda x: x.crossing.place.reliable, crossings[::-1]))[::-1]
    if len(usable) < 2 or (has_vortices and ratio != HELICITY):
        status = Status.FEW_SIZES if len(crossings) < 2 else Status.SIZES_UNTESTED
        place = flag(
            last.place, last.place.reliable & (ratio != HELICITY) & has_vortices, Status.LOGARITHMIC
        )
        return Critical(_with_place(curves[-1], last, unconverged(place, True, status, sizes)))
    if ratio == HELICITY:
        return _at_the_jump(curves[-len(usable) - 1 :], last)
    return _by_powers(curves[-1], usable, ratio, sizes)


def _with_place(largest: Curves, crossing: Crossing, place: Estimate) -> Crossing:
    """All else is ok only if the place is."""

    def at_it(estimate: Estimate) -> Estimate:
        return inherit(estimate, place) if estimate.reliable else estimate

    exponents = {name: at_it(found) for name, found in crossing.exponents.items()}
    return Crossing.at(largest.axis, crossing.sizes, place, at_it(crossing.value), exponents)


def _by_powers(
    largest: Curves, crossings: Sequence[Found], ratio: str, sizes: list[int]
) -> Critical:
    last = crossings[-1].crossing
    small, large = np.array([found.crossing.sizes for found in crossings], float).T
    y = float(np.clip(np.nan_to_num(1 / crossings[-1].versions["nu"][0]), 0.25, 4))
    shapes: dict[str, Callable[[float], np.ndarray]] = {
        "place": lambda w: (small**-w - large**-w) / (large**y - small**y),
        "value": lambda w: (small**-w * large**y - large**-w * small**y) / (large**y - small**y),
    }

    def limit_of(name: str) -> Limit:
        points = np.array([found.versions[name] for found in crossings])
        shape = shapes.get(name, lambda w: (small**-w - large**-w) / np.log(large / small))
        if name != "nu":
            return extrapolate(points, shape)
        inverse, systematic, first = extrapolate(1 / points, shape)  # which is what is measured
        nu = 1 / float(inverse.value or np.nan)
        return Limit(
            replace(inverse, value=nu, error=inverse.error * nu**2), systematic * nu**2, first
        )

    limits = {name: limit_of(name) for name in ("place", "value", *last.exponents)}
    place, nu = limits["place"].estimate, last.exponents["nu"]
    slope = largest.versions(ratio, np.array([last.place.value]), 1)[0, 0]
    shift = abs(slope) * (abs(place.value - last.place.value) + place.error)
    # Curves that steepen no further have no transition between them.
    is_vague = not (shift < _WIDEST_SHIFT * abs(last.value.value) and nu.value > 2 * nu.error)

    def judged(name: str) -> Estimate:
        found = limits[name].estimate
        for one in crossings[limits[name].first :]:
            found = inherit(found, one.crossing.exponents.get(name, one.crossing.value))
        is_blunt = not found.error < _LARGEST_ERROR * max(abs(float(found.value)), 0.5)
        return unconverged(found, is_blunt, Status.SIZES_UNTESTED, sizes)

    limit = last._replace(value=judged("value"), exponents={k: judged(k) for k in last.exponents})
    limit = _with_place(largest, limit, unconverged(place, is_vague, Status.SIZES_UNTESTED, sizes))
    used = sizes[-len(crossings) - 1 + limits["place"].first :]
    return Critical(limit, tuple(used), {name: x.systematic for name, x in limits.items()})


def _finer_law(before: np.ndarray, after: np.ndarray, growth: float) -> np.ndarray:
    """`dx / d ln L = -2 x² (1 + x)`, which is the next order of Weber and Minnhagen's law."""
    before, after = ((x + 1) / _WINDINGS - 1 for x in (before, after))
    return after * (1 + 2 * growth * before * (1 + (before + after) / 2)) - before


def _at_the_jump(curves: Sequence[Curves], last: Crossing) -> Critical:
    """The crossings by the finer law should all agree. Half of what it adds is in the error."""
    sizes = [one.size for one in curves]
    finer = [find_crossing(*pair, HELICITY, _finer_law) for pair in itertools.pairwise(curves)]
    points = np.array([found.versions["place"] for found in finer])
    limit = extrapolate(points, None, allowance=(points[-1, 0] - float(last.place.value)) / 2)
    place = limit.estimate
    for found in finer[limit.first :]:
        place = inherit(place, found.crossing.place)
    place = unconverged(place, sizes[-1] < 2 * sizes[0], Status.SIZES_UNTESTED, sizes)

    def slow(estimate: Estimate) -> Estimate:
        return flag(estimate, estimate.reliable, Status.LOGARITHMIC)

    others = last._replace(
        value=slow(last.value), exponents={k: slow(x) for k, x in last.exponents.items()}
    )
    return Critical(
        _with_place(curves[-1], others, place),
        tuple(sizes[limit.first :]),
        {"place": limit.systematic},
    )
