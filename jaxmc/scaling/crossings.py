"""Where the curves of two sizes cross, and the exponents that their quotients give there."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import stdtrit

from jaxmc.scaling.axes import Axis
from jaxmc.scaling.curves import Curves, from_versions
from jaxmc.scaling.order import scaling_observables
from jaxmc.stats import Estimate
from jaxmc.stats.result import flag, has_status, inherit, replace
from jaxmc.stats.status import Status

HELICITY = "helicity"
RATIOS = {
    "staggered_binder": 1,
    "length_ratio": 1,
    "binder": 1,
    "overlap_kurtosis": -1,
    HELICITY: 1,
}
"""The library's own, and whether each rises or falls with beta."""

_POINTS = 1025
_FALSE_CROSSINGS = 1e-3  # of curves that only merge
_PROMPTLY = 8  # errors of the crossing, within which the curves must be two of theirs apart
_SIGNS = {"gamma_over_nu": 1, "beta_over_nu": -1}


Law = Callable[[np.ndarray, np.ndarray, float], np.ndarray]
"""From `π beta Υ / 2 - 1` of two sizes, and the log of their ratio, to what is 0 at the jump."""


def jump_law(before: np.ndarray, after: np.ndarray, growth: float) -> np.ndarray:
    """Weber and Minnhagen's: both are `1 / (2 ln L + C)`."""
    return after * (1 + 2 * growth * before) - before


class _Crossing(NamedTuple):
    sizes: tuple[int, int]
    beta: Estimate
    temperature: Estimate
    value: Estimate
    """Of the ratio there, at the larger size."""
    exponents: dict[str, Estimate]


class Crossing(_Crossing):
    parameters: Mapping[str, Estimate] = MappingProxyType({})
    """Where it lies, if the scan is along a parameter. No field, so that it unpacks as five."""

    @classmethod
    def at(cls, axis: Axis, sizes: Any, place: Estimate, value: Estimate, exponents: Any) -> Self:
        beta = place
        if axis.parameter:
            beta = replace(place, value=axis.betas(place.value), error=0)
        with np.errstate(all="ignore"):
            inverse = 1 / (axis.boltzmann * beta.value)
            error = beta.error * inverse / beta.value
            temperature = replace(beta, value=inverse, error=error)
        found = cls(sizes, beta, temperature, value, exponents)
        found.parameters = {axis.parameter: place} if axis.parameter else {}
        return found

    @property
    def place(self) -> Estimate:
        return next(iter(self.parameters.values()), self.beta)


class Found(NamedTuple):
    crossing: Crossing
    versions: dict[str, np.ndarray]
    """Of its `place`, its `value` and each exponent."""


def find_crossing(
    small: Curves, large: Curves, ratio: str, law: Law = jump_law, *, has_nu: bool = True
) -> Found:
    with np.errstate(all="ignore"):
        places, is_clear = _root(small, large, ratio, law)

        def power(name: str, derivative: int = 0) -> np.ndarray:
            before, after = (x.each_at_its_own(name, places, derivative) for x in (small, large))
            return np.log(after / before) / np.log(large.size / small.size)

        shared = [name for name in large.names if name in small.names]
        sources = scaling_observables(large.run, ratio, shared)
        versions = {"nu": 1 / power(ratio, 1)}
        versions |= {exponent: _SIGNS[exponent] * power(x) for exponent, x in sources.items()}
        # At the XY transition there is no nu, and the variance of |m| scales only at huge sizes.
        kept = [name for name in versions if ratio != HELICITY or name == "beta_over_nu"]
        versions |= {"place": places, "value": large.each_at_its_own(ratio, places)}

        def judged(name: str) -> Estimate:
            found = from_versions(versions[name])
            if name in kept:  # the order parameter of a first-order transition does not fall
                least = -3 * found.error if name == "beta_over_nu" else 0
                found = flag(found, found.value <= least, Status.UNPHYSICAL)
            for curves in (small, large):
                found = curves.checked(found, sources.get(name, ratio), places[0])
            return found

        place = judged("place")
        # A run that is unreliable may be why the curves do not part, so its status comes first.
        is_unexplained = has_status(place, Status.OK, Status.COARSE) | np.isnan(places[0])
        place = flag(place, is_unexplained & ~is_clear, Status.NO_CROSSING)
        value = inherit(judged("value"), place)
        exponents = {name: inherit(judged(name), place) for name in kept}
    if not has_nu and "nu" in exponents:  # a program may look it up, and then finds no number
        exponents["nu"] = flag(Estimate(np.nan, np.nan), True, Status.LOGARITHMIC)
    sizes = small.size, large.size
    return Found(Crossing.at(large.axis, sizes, place, value, exponents), versions)


def _gap(small: Curves, large: Curves, ratio: str, places: np.ndarray, law: Law) -> np.ndarray:
    """Negative before the transition, and positive after it."""
    before, after = (curves.versions(ratio, places) for curves in (small, large))
    defined = before[0][np.isfinite(before[0])]
    sign = np.sign(defined[-1] - defined[0]) if len(defined) else 1
    sign = sign if large.axis.parameter else RATIOS.get(ratio, sign)
    if ratio != HELICITY:
        return sign * (after - before)
    before, after = (np.pi / 2 * large.axis.betas(places) * x - 1 for x in (before, after))
    return sign * law(before, after, np.log(large.size / small.size))


def _root(small: Curves, large: Curves, ratio: str, law: Law) -> tuple[np.ndarray, np.bool_]:
    """Its versions, and whether the curves part clearly and promptly on both sides of it.

    Far from the transition all sizes have one limit, where noise makes them cross again and again.
    So the root is sought between the two points at which they differ most clearly.
    """
    ends = [(curves.places.min(), curves.places.max()) for curves in (small, large)]
    low, high = np.max(ends, 0)[0], np.min(ends, 0)[1]
    grid = np.linspace(low, max(low, high), _POINTS)
    gaps = _gap(small, large, ratio, grid, law)
    gap = from_versions(gaps)
    pulls = np.nan_to_num(gap.value / gap.error, posinf=0, neginf=0)
    clarity = np.minimum(np.maximum.accumulate(-pulls), pulls)
    cold = int(clarity.argmax())
    if not clarity[cold] > 0:
        return np.full(len(gaps), np.nan), np.False_
    hot = int(pulls[:cold].argmin())
    k = hot + int(np.cumsum(pulls[hot:cold]).argmin())
    # Each version moves the root along one slope, which no version can make vanish.
    slope = (gaps[0, k + 1] - gaps[0, k]) / (grid[k + 1] - grid[k])
    share = gaps[0, k] / (gaps[0, k] - gaps[0, k + 1])
    there = (1 - share) * gaps[:, k] + share * gaps[:, k + 1]
    roots = grid[k] + share * (grid[k + 1] - grid[k]) - there / slope
    # Each simulated beta is one more chance for noise to look like a parting.
    chances = max(len(small.places), len(large.places))
    is_clear = clarity[cold] >= -stdtrit(len(gaps) - 3, _FALSE_CROSSINGS / chances)
    # Curves that touch, and run on together, have no one place where they cross.
    reach = max(_PROMPTLY * from_versions(roots).error, 2 * (grid[1] - grid[0]))
    near = pulls * (abs(grid - roots[0]) <= reach)
    return roots, is_clear & (near[: k + 1].min() <= -2) & (near[k + 1 :].max() >= 2)
