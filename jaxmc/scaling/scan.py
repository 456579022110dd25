"""What `jaxmc.scan` returns."""

import functools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxmc._checks import one_of, real_array
from jaxmc._tables import page_html, page_text
from jaxmc.mcmc.description import describe
from jaxmc.mcmc.parameters import given_betas
from jaxmc.results.run import Run
from jaxmc.scaling import family, tables
from jaxmc.scaling.crossings import Crossing
from jaxmc.scaling.diagram import Diagram, Transition
from jaxmc.scaling.line import Line
from jaxmc.stats import Estimate
from jaxmc.stats.result import flag
from jaxmc.stats.status import Status


class Scan:
    """The finite-size scaling of runs of one model, each of one size.

    `jaxmc.scan` returns one. Make one yourself from runs that you have sampled or loaded. Print it
    for a report, and draw it with `jaxmc.plot.scan`.

    The runs have several betas; or one beta and several values of a parameter, from `jaxmc.over`.
    With several of both, the scan is a phase diagram: it has a `boundary`, and `at` gives the scan
    in temperature at each value.

    Args:
        runs: One for each size. A run's size is the first extent of its lattice, unless
            `jaxmc.scan` has made it.
        ratio: The observable whose curves cross, because at the transition it does not depend on
            the size. By default `binder`; `staggered_binder` for an antiferromagnet;
            `length_ratio` or else `overlap_kurtosis` for a glass; and `helicity`, if it was
            measured, for the XY model on a square lattice.
    """

    runs: Mapping[int, Run]
    """By size, from the smallest to the largest."""
    ratio: str | None
    """The observable that crosses; None if the model has none."""
    crossings: list[Crossing]
    """One for each two successive sizes. Each has those `sizes`, the `Estimate`s `beta`,
    `temperature` and `value` (of the ratio), and dictionaries of `exponents` and `parameters`.
    Their errors are statistical only."""

    def __init__(self, runs: Iterable[Run], *, ratio: str | None = None) -> None:
        main, near, self._waiting = family.sorted_out(runs)
        self.runs = family.by_size(main)
        self._analysis: Line | Diagram
        if family.is_grid(main[0].kernel):
            self._analysis = Diagram(self.runs, near, ratio)
            self.ratio, self.crossings = self._analysis.lines[0].ratio, []
        else:
            self._adopt(Line(self.runs, ratio))

    def _adopt(self, line: Line) -> None:
        self._analysis, self.ratio, self.crossings = line, line.ratio, line.crossings

    @property
    def critical_temperature(self) -> Estimate:
        """Of the infinite lattice: extrapolated, with a systematic error beside the statistical.

        That takes three sizes or more. With two it is their crossing, and is not `ok`. At a
        first-order transition it is where the two phases have equal weights.
        """
        return critical_of(self).temperature

    @property
    def critical_beta(self) -> Estimate:
        """The inverse of `critical_temperature`."""
        return critical_of(self).beta

    @property
    def critical_parameters(self) -> dict[str, Estimate]:
        """The same for the parameter of a scan at one temperature, by its name; else empty."""
        return dict(critical_of(self).parameters)

    @property
    def exponents(self) -> dict[str, Estimate]:
        """Those of `nu`, `gamma_over_nu` and `beta_over_nu` that the model's observables give.

        They are extrapolated from the quotients of successive sizes, where these cross: of the
        ratio's slope, of the susceptibility and of the order parameter. They are `ok` only if the
        critical point is, and the transition is continuous.
        """
        return critical_of(self).exponents

    @property
    def kind(self) -> str:
        """ "continuous" or "first order"; "none" in this range; or "unknown" from these sizes."""
        return line_of(self).kind

    @property
    def latent_heat(self) -> Estimate | None:
        """The jump in the energy of a site, if the transition is of first order."""
        return line_of(self).latent_heat

    @functools.cached_property
    def boundary(self) -> list[Transition]:
        """Of a phase diagram, a transition for each value of the parameter; else empty.

        Each has its `parameters`, its `kind`, and the `Estimate`s `temperature` and `latent_heat`,
        which may be None.
        """
        if isinstance(diagram := self._analysis, Line):
            return []
        return list(map(diagram.transition, range(len(diagram.values))))

    def at(self, **parameters: float) -> "Scan":
        """The scan in temperature at one value of a phase diagram's parameter.

        Args:
            parameters: That value, by its name.

        Returns:
            A `Scan` of the runs near the transition, or else of that column of the grid.
        """
        if isinstance(diagram := self._analysis, Line):
            raise ValueError("this scan is no phase diagram, and has only one line")
        (name,) = diagram.varied.names
        is_it = np.isclose(diagram.values, parameters.get(name, np.nan), rtol=1e-6, atol=1e-12)
        if len(parameters) > 1 or not is_it.any():
            raise ValueError(f"the diagram has {name} at {diagram.values}, and not {parameters}")
        found, line = object.__new__(Scan), diagram.lines[is_it.argmax()]
        found.runs, found._waiting = {one.size: one.run for one in line.curves}, []
        found._adopt(line)
        return found

    def curve(
        self,
        name: str,
        size: int,
        *,
        beta: ArrayLike | None = None,
        temperature: ArrayLike | None = None,
        **parameters: ArrayLike,
    ) -> Estimate:
        """An observable anywhere in the scanned range.

        Args:
            name: The observable.
            size: One of the scan's sizes.
            beta: Where: a number or an array.
            temperature: The same, instead of `beta`.
            parameters: Instead of either, the parameter of a scan along one, by its name.

        Returns:
            An `Estimate` of that shape. Beyond the range it is NaN, and `not covered`.
        """
        line = line_of(self)
        if size not in self.runs:
            raise ValueError(f"the scan has the sizes {list(self.runs)}, and not {size!r}")
        has_betas = beta is not None or temperature is not None
        if list(parameters) != [line.parameter] * bool(line.parameter) or (
            parameters and has_betas
        ):
            raise TypeError(f"give the place as {line.parameter or 'beta or temperature'}, alone")
        if line.parameter:
            real_array(line.parameter, parameters[line.parameter])
            places = np.asarray(parameters[line.parameter], float)
        else:
            places = given_betas(beta, temperature, describe(self.runs[size].kernel).boltzmann)
        curves, flat = line.curves[list(self.runs).index(size)], places.ravel()
        found = curves.curve(one_of("observable", name, curves.names), flat)
        is_beyond = (flat < curves.places.min()) | (flat > curves.places.max())
        found = flag(found, is_beyond & np.isnan(found.value), Status.NOT_COVERED)
        return found[np.arange(places.size).reshape(places.shape)]

    def __repr__(self) -> str:
        return page_text(page_of(self))

    def _repr_html_(self) -> str:
        return page_html(page_of(self))


def analysis_of(scan: Scan) -> Line | Diagram:
    return scan._analysis


def line_of(scan: Scan) -> Line:
    if isinstance(scan._analysis, Diagram):
        (name,) = scan._analysis.varied.names
        raise ValueError(
            f"a phase diagram has one for each {name}: use boundary, or at({name}=...)"
        )
    return scan._analysis


def critical_of(scan: Scan) -> Crossing:
    if (found := line_of(scan).critical) is None:
        raise ValueError(line_of(scan).why_no_crossing())
    return found.crossing


def waiting_in(scan: Scan) -> list[str]:
    return [
        f"The size {size} stopped during its warm-up, and has no records yet."
        for size in scan._waiting
    ]


def page_of(scan: Scan) -> list[Any]:
    if isinstance(scan._analysis, Line):
        return [*tables.line_page(scan._analysis), *waiting_in(scan)]
    return [*tables.diagram_page(scan._analysis, scan.boundary), *waiting_in(scan)]
