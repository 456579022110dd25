"""A phase diagram: the transition in temperature at each value of a parameter.

The runs of a *survey* cover the whole grid. Others are *near* the transition at one value.
"""

import functools
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from jaxmc.mcmc.parameters import required_varied
from jaxmc.results.run import Run
from jaxmc.scaling import family, kinds
from jaxmc.scaling.crossings import HELICITY
from jaxmc.scaling.curves import Curves
from jaxmc.scaling.line import Line
from jaxmc.stats import Estimate
from jaxmc.stats.result import has_status
from jaxmc.stats.status import Status

_POINTS, _MARGIN = 513, 0.25
_ORDERED, _LEAST_ORDER = 2 / 3 - 0.012, 0.5  # a cumulant, and a share of the order there
_STIFF, _SOFT = 1.4, 0.6  # of the helicity, in units of its jump


class Transition(NamedTuple):
    """What a phase diagram has at one value of its parameter."""

    parameters: dict[str, float]
    temperature: Estimate | None
    kind: str
    latent_heat: Estimate | None


class Diagram:
    def __init__(self, survey: Mapping[int, Run], near: Iterable[Run], ratio: str | None) -> None:
        self.survey, self._ratio = survey, ratio
        self.varied = required_varied(next(iter(survey.values())).kernel)
        self.values = self.varied.values("a scan")
        own = [run for run in near if family.is_near(run, survey)]
        self.near = [
            [run for run in own if family.own_note(run)["near"]["parameters"] == self.varied.at(k)]
            for k in range(len(self.values))
        ]

    def surveyed(self, point: int, sizes: slice = slice(None)) -> Line:
        return Line(dict(list(self.survey.items())[sizes]), self._ratio, point)

    @functools.cached_property
    def lines(self) -> list[Line]:
        """For each value, of the runs near its transition; or else of the survey."""
        return [
            Line(family.by_size(runs, is_near=True), self._ratio)
            if runs[1:]
            else self.surveyed(point)
            for point, runs in enumerate(self.near)
        ]

    def transition(self, point: int) -> Transition:
        line = self.lines[point]
        kind = line.kind
        if self.near[point][1:] and kind in (kinds.NONE, kinds.UNKNOWN):  # they cover only a part
            wide = self.surveyed(point, slice(-2, None)).curves
            is_none = kinds.saturates(line.curves, line.order) and kinds.is_smooth(wide)
            kind = kinds.NONE if is_none else kinds.UNKNOWN
        found = line.critical.crossing.temperature if line.critical and kind != kinds.NONE else None
        if found is not None and (has_status(found, Status.NO_CROSSING) or np.isnan(found.value)):
            found = None
        return Transition(self.varied.at(point), found, kind, line.latent_heat)


def window(line: Line, limits: tuple[float, float]) -> tuple[float, float] | None:
    """The betas between which the largest size orders. A larger one will do so within them.

    None if no observable tells. An end that the curves do not reach moves out, up to the `limits`.
    """
    curves = line.curves[-1]
    betas = np.linspace(curves.places.min(), curves.places.max(), _POINTS)
    if (sides := _sides(line, curves, betas)) is None:
        return None
    (is_hot, is_cold), margin = sides, _MARGIN * np.ptp(betas)
    high = betas[is_cold][0] if is_cold.any() else betas[-1] + margin
    low = (
        betas[is_hot & (betas < high)][-1] if (is_hot & (betas < high)).any() else betas[0] - margin
    )
    low, high = np.clip([low, high], *limits)
    least = np.ptp(betas) / 32
    low = max(min(low, high - least), limits[0])
    return float(low), float(min(max(high, low + least), limits[1]))


def _sides(line: Line, curves: Curves, betas: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Which betas are well on the hot side, and which on the cold."""

    def curve(name: str) -> np.ndarray:
        return np.nan_to_num(curves.versions(name, betas)[0])

    if line.ratio == HELICITY:
        stiffness = np.pi / 2 * betas * curve(HELICITY)
        return stiffness < _SOFT, stiffness > _STIFF
    if family.has_replicas(curves.run):
        return None
    if line.order:
        size = curve(line.order.size)
        is_cold = (curve(line.order.cumulant) > _ORDERED) & (
            betas >= betas[curve(line.order.response).argmax()]
        )
        return size < _LEAST_ORDER * size[is_cold.argmax() if is_cold.any() else -1], is_cold
    if "specific_heat" not in line.names:
        return None
    heat = curve("specific_heat")
    is_low, peak = heat < heat.max() / 2, betas[heat.argmax()]
    return is_low & (betas < peak), is_low & (betas > peak)
