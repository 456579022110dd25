"""The analysis of several sizes along one axis: their crossings, and the transition."""

import functools
import itertools
from collections.abc import Mapping

import numpy as np

from jaxmc.results.run import Run
from jaxmc.scaling import family, kinds, sums
from jaxmc.scaling.critical import Critical, critical_point, unconverged
from jaxmc.scaling.crossings import Crossing, Found, find_crossing
from jaxmc.scaling.curves import Curves
from jaxmc.stats import Estimate
from jaxmc.stats.result import flag
from jaxmc.stats.status import Status


class Line:
    """Of runs over a grid, it takes the betas at one `point` of their parameter."""

    def __init__(
        self, runs: Mapping[int, Run], ratio: str | None, point: int | None = None
    ) -> None:
        blocks = sums.block_count(list(runs.values()))
        self.curves = [Curves(run, size, blocks, point) for size, run in runs.items()]
        first, *others = self.curves
        self.names = [name for name in first.names if all(name in x.names for x in others)]
        """The observables that have a curve at every size."""
        self._kernel, self.parameter = first.axis.run.kernel, first.axis.parameter
        self.ratio = family.chosen_ratio(self._kernel, self.names, ratio)
        self.order = kinds.order_among(self.names)
        self.has_vortices = family.has_vortex_transition(self._kernel)

    @functools.cached_property
    def _found(self) -> list[Found]:
        pairs = itertools.pairwise(self.curves if self.ratio else ())
        return [
            find_crossing(*pair, str(self.ratio), has_nu=not self.has_vortices) for pair in pairs
        ]

    @property
    def crossings(self) -> list[Crossing]:
        return [found.crossing for found in self._found]

    @functools.cached_property
    def _valleys(self) -> list[kinds.Valleys]:
        return kinds.find_valleys(self.curves, self.order) if self.curves[1:] else []

    @functools.cached_property
    def _first_order(self) -> kinds.FirstOrder | None:
        return kinds.first_order(self.curves, self._valleys, self.order)

    @functools.cached_property
    def _of_crossings(self) -> Critical | None:
        if not self._found:
            return None
        return critical_point(self.curves, self._found, str(self.ratio), self.has_vortices)

    @functools.cached_property
    def kind(self) -> str:
        if self._first_order:
            return kinds.FIRST_ORDER
        critical, ratio = self._of_crossings, str(self.ratio)
        if critical and kinds.is_continuous(
            self.curves, self._found, critical, ratio, self._valleys
        ):
            return kinds.CONTINUOUS
        return kinds.NONE if kinds.shows_none(self.curves, self.order) else kinds.UNKNOWN

    @property
    def latent_heat(self) -> Estimate | None:
        return self._first_order.latent_heat if self._first_order else None

    @functools.cached_property
    def critical(self) -> Critical | None:
        """Only a continuous transition has exponents, and a value of its ratio."""
        found, axis = self._of_crossings, self.curves[-1].axis
        sizes = [one.size for one in self.curves]
        if first := self._first_order:
            blank = Estimate(np.nan, np.nan)
            value, exponents = found.crossing[3:] if found else (blank, {})
            value, *others = (
                flag(x, True, Status.FIRST_ORDER) for x in (value, *exponents.values())
            )
            own = (
                tuple(sizes[-2:]),
                first.place.estimate,
                value,
                dict(zip(exponents, others, strict=True)),
            )
            return Critical(Crossing.at(axis, *own), first.sizes, {"place": first.place.systematic})
        if found is None or self.kind == kinds.CONTINUOUS:
            return found
        last = found.crossing

        def doubted(estimate: Estimate) -> Estimate:
            return unconverged(estimate, True, Status.KIND_UNKNOWN, sizes)

        exponents = {name: doubted(x) for name, x in last.exponents.items()}
        own = last.sizes, doubted(last.place), doubted(last.value), exponents
        return found._replace(crossing=Crossing.at(axis, *own))

    def why_no_crossing(self) -> str:
        if len(self.curves) < 2:
            return "a crossing needs two sizes or more"
        return family.without_a_ratio(self._kernel)
