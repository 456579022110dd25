"""What `jaxmc.scan` returns."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxmc._checks import one_of
from jaxmc._tables import page_html, page_text
from jaxmc.results.run import Run
from jaxmc.scaling import family, sums
from jaxmc.scaling.convergence import critical_point
from jaxmc.scaling.crossings import Crossing, find_crossing
from jaxmc.scaling.curves import Curves
from jaxmc.scaling.tables import scan_page
from jaxmc.stats import Estimate
from jaxmc.stats.result import flag
from jaxmc.stats.status import Status


class Scan:
    """The finite-size scaling of runs of one model, each of one size and at several betas.

    `jaxmc.scan` returns one. Make one yourself from runs that you have sampled or loaded. Print it
    for a report, and draw it with `jaxmc.plot.scan`. All its errors are statistical only:
    corrections to scaling move a crossing and its exponents as the sizes grow.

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
    `temperature` and `value` (of the ratio), and a dictionary of `exponents`."""

    def __init__(self, runs: Iterable[Run], *, ratio: str | None = None) -> None:
        self.runs = family.by_size(runs)
        blocks = sums.block_count(list(self.runs.values()))
        self._curves = {size: Curves(run, size, blocks) for size, run in self.runs.items()}
        kernel = next(iter(self.runs.values())).kernel
        self.ratio = family.chosen_ratio(kernel, names_in(self), ratio)
        self._found = [
            find_crossing(small, large, self.ratio)
            for small, large in itertools.pairwise(self._curves.values())
            if self.ratio
        ]
        self.crossings = [found.crossing for found in self._found]

    @property
    def critical_temperature(self) -> Estimate:
        """Where the two largest sizes cross.

        It is a claim about the infinite lattice, and so is `ok` only if the crossing before it
        shows that the sizes have converged. That takes three sizes or more.
        """
        return critical_of(self).temperature

    @property
    def critical_beta(self) -> Estimate:
        """The inverse of `critical_temperature`."""
        return critical_of(self).beta

    @property
    def exponents(self) -> dict[str, Estimate]:
        """Those of `nu`, `gamma_over_nu` and `beta_over_nu` that the model's observables give.

        They come from the quotients of the two largest sizes, where these cross: of the ratio's
        slope, of the susceptibility and of the order parameter. Each is `ok` only if it has
        converged, and the critical temperature too.
        """
        return critical_of(self).exponents

    def curve(
        self,
        name: str,
        size: int,
        *,
        beta: ArrayLike | None = None,
        temperature: ArrayLike | None = None,
    ) -> Estimate:
        """An observable anywhere in the scanned range.

        Args:
            name: The observable.
            size: One of the scan's sizes.
            beta: Where: a number or an array.
            temperature: The same, instead of `beta`.

        Returns:
            An `Estimate` of that shape. Beyond the range it is NaN, and `not covered`.
        """
        if size not in self._curves:
            raise ValueError(f"the scan has the sizes {list(self._curves)}, and not {size!r}")
        curves, betas = self._curves[size], family.as_betas(beta, temperature)
        found = curves.curve(one_of("observable", name, curves.names), betas.ravel())
        is_beyond = (betas.ravel() < curves.betas.min()) | (betas.ravel() > curves.betas.max())
        found = flag(found, is_beyond & np.isnan(found.value), Status.NOT_COVERED)
        return found[np.arange(betas.size).reshape(betas.shape)]

    def __repr__(self) -> str:
        return page_text(page_of(self))

    def _repr_html_(self) -> str:
        return page_html(page_of(self))


def critical_of(scan: Scan) -> Crossing:
    if not scan.crossings:
        raise ValueError(why_no_crossing(scan))
    kernel = next(iter(scan.runs.values())).kernel
    return critical_point(scan._found, family.has_vortex_transition(kernel))


def curves_of(scan: Scan) -> list[Curves]:
    return list(scan._curves.values())


def names_in(scan: Scan) -> list[str]:
    """The observables that have a curve at every size."""
    first, *others = curves_of(scan)
    return [name for name in first.names if all(name in other.names for other in others)]


def why_no_crossing(scan: Scan) -> str:
    if len(scan.runs) < 2:
        return "a crossing needs two sizes or more"
    return family.without_a_ratio(next(iter(scan.runs.values())).kernel)


def page_of(scan: Scan) -> list[Any]:
    critical = critical_of(scan) if scan.crossings else why_no_crossing(scan)
    return scan_page(curves_of(scan), names_in(scan), scan.ratio, scan.crossings, critical)
