"""The observables of one size as smooth functions of beta or a parameter, with their errors.

Every quantity here comes in *versions*, along a first axis: from all records, then without each
block in turn, and last from all records by another interpolation. Whatever is computed from them,
such as a crossing, thereby gets its jackknife error and a test of the interpolation.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import scipy

from jaxmc.results import checks
from jaxmc.results.ensemble import plain_estimate, records_of
from jaxmc.results.run import Run
from jaxmc.results.tables import featured, single_numbers
from jaxmc.scaling import histograms, sums
from jaxmc.scaling.axes import axis_of
from jaxmc.stats import Estimate
from jaxmc.stats.means.verdict import RELIABLE_DOF
from jaxmc.stats.result import flag, has_status, inherit
from jaxmc.stats.series import keeps_digits
from jaxmc.stats.status import Status

_NODES_A_BETA, _FEWEST_NODES = 16, 257
_FEWEST_EFFECTIVE = 100  # independent records behind each reweighted point
_TAUS_IN_A_BLOCK = 16  # which leaves the error about 3% too small

Spline = Callable[[np.ndarray, int], np.ndarray]


def from_versions(versions: np.ndarray) -> Estimate:
    value, without, other = versions[0], versions[1:-1], versions[-1]
    dof = len(without) - 1
    with np.errstate(all="ignore"):
        found = Estimate(value, np.sqrt(dof * without.var(0)), dof=dof)
        found = flag(found, ~(abs(other - value) <= found.error + 1e-9 * abs(value)), Status.COARSE)
    found = flag(found, dof < RELIABLE_DOF, Status.FEW_CHAINS)
    return flag(found, ~np.isfinite(found.value + found.error), Status.NOT_FINITE)


class Curves:
    """Reweighted if the run allows that, and if its rungs overlap; otherwise interpolated.

    A *place* is a beta, or a value of the run's parameter if it has one beta. Of a run with several
    of both, these are the curves at one `point` of the parameter.
    """

    def __init__(self, run: Run, size: int, blocks: int, point: int | None = None) -> None:
        self.run, self.size, self._blocks = run, size, blocks
        self.axis = axis_of(run, point)
        self.places = self.axis.places
        known = {*run.trace, *run.kernel.derived()} - {*featured(run)}
        names = [name for name in single_numbers(run) if name in known]
        self.estimate = functools.cache(lambda name: self._own(run.estimate(name)))
        self.pooled: histograms.Pooled | None = None
        self._splines = self._reweighted(names)
        self.is_reweighted = self.pooled is not None
        if others := [name for name in names if name not in self._splines]:
            values, order = self._simulated(others, self.places), np.argsort(self.places)
            self._splines |= {
                k: _splines(self.places[order], x[:, order]) for k, x in values.items()
            }
        if not self.is_reweighted:
            self.nodes, self.is_covered = np.sort(self.places), np.ones(len(self.places), bool)
        self.names = [name for name in names if name in self._splines]

    def _own(self, found: Estimate) -> Estimate:
        return jax.device_get(found)[self.axis.rungs]

    @keeps_digits
    def _reweighted(self, names: list[str]) -> dict[str, Spline]:
        if (run := self.axis.to_pool()) is None:
            return {}
        count = max(_FEWEST_NODES, _NODES_A_BETA * len(self.places))
        nodes = np.linspace(self.places.min(), self.places.max(), count)
        pooled = histograms.Pooled(run, self.axis.strengths(self.places), self._blocks)
        names = list(filter(self.axis.can_reweight, names))
        found = pooled.reweighted(names, self.axis.strengths(nodes))
        inefficiency = np.nan_to_num(2 * self.estimate("energy").tau_int, nan=1).max()
        self.nodes, self.is_covered = nodes, found.effective >= _FEWEST_EFFECTIVE * inefficiency
        if records_of(run).log_bias is None and not self.is_covered.all():
            return {}
        self.pooled, values = pooled, self._of_means(found.means, nodes, set())
        return {name: _splines(nodes, x, self.axis.doubts) for name, x in values.items()}

    @keeps_digits
    def _simulated(self, names: list[str], places: np.ndarray) -> dict[str, np.ndarray]:
        found, applied = sums.at_its_betas(self.axis.run, names, self._blocks)
        weights = histograms.leaving_out(found.weights)
        with np.errstate(all="ignore"):
            means = jax.tree.map(
                lambda x: (histograms.leaving_out(x).T / weights.T).T, found.series
            )
        return self._of_means(means, places, applied)

    def _of_means(
        self, means: dict[str, list[np.ndarray]], places: np.ndarray, applied: set[str]
    ) -> dict[str, np.ndarray]:
        derived, found = self.axis.kernel_at(places).derived(), {}
        for name, parts in means.items():
            found[name] = parts[0]
            if name not in self.run.trace and name not in applied:
                with np.errstate(all="ignore"):
                    each = [derived[name].function(*one) for one in zip(*parts, strict=True)]
                found[name] = np.array(each, float)
        return {name: x for name, x in found.items() if x.shape[1:] == places.shape}

    def versions(self, name: str, places: np.ndarray, derivative: int = 0) -> np.ndarray:
        """As `(versions, places)`; NaN beyond the simulated range."""
        return self._splines[name](places, derivative)

    def each_at_its_own(self, name: str, places: np.ndarray, derivative: int = 0) -> np.ndarray:
        """`places` has one for each version."""
        return self.versions(name, places, derivative).diagonal()

    def curve(self, name: str, places: np.ndarray) -> Estimate:
        return self.checked(from_versions(self.versions(name, places)), name, places)

    def checked(self, found: Estimate, name: str, places: Any) -> Estimate:
        """With what is wrong with the observable `name` at the simulated places on either side."""
        source, order = self.estimate(name), np.argsort(self.places)
        times = [source.tau_int, self.estimate("energy").tau_int]
        if self.run.bin_size > 1:  # a weighted mean of bins has no time of its own
            plain = np.asarray(plain_estimate(self.run, "energy").tau_int)
            times[1] = np.fmax(times[1], plain[self.axis.rungs] if plain.ndim else plain)
        needed = _TAUS_IN_A_BLOCK * np.nan_to_num(times).max()
        shortfall = needed / sums.block_length(self.run, self._blocks)
        steps = np.ceil(shortfall * self.run.steps)
        found = flag(found, shortfall > 1, Status.TOO_SHORT, steps_needed=steps)
        is_covered = np.interp(places, self.nodes, self.is_covered) == 1
        found = flag(found, ~is_covered & np.isfinite(places), Status.NOT_COVERED)
        if self.is_reweighted and records_of(self.run).log_bias is not None:
            # Its rungs are only further targets, and what covers them need not cover this one.
            source = flag(
                source, has_status(source, Status.NOT_COVERED, Status.HEAVY_TAILS), Status.OK
            )
        above = np.clip(np.searchsorted(self.places[order], places), 1, len(order) - 1)
        found = inherit(inherit(found, source[order[above - 1]]), source[order[above]])
        # Reweighting pools all rungs, so one that has not reached equilibrium spoils the others.
        return checks.inherit(found, source[None]) if self.is_reweighted else found


def _splines(nodes: np.ndarray, values: np.ndarray, doubts: Callable = np.zeros_like) -> Spline:
    """From the versions but the last. Nodes at which one is undefined are left out."""
    is_defined = np.isfinite(values).all(0)
    nodes, values = nodes[is_defined], values[:, is_defined]
    if len(nodes) < 2:
        return lambda places, _: np.full((len(values) + 1, len(places)), np.nan)
    smooth = scipy.interpolate.CubicSpline(nodes, values, axis=1)
    with np.errstate(all="ignore"):
        monotone = scipy.interpolate.PchipInterpolator(nodes, values[0])
    slack = 1e-6 * np.abs(nodes).max()  # a model rounds its betas

    def at(places: np.ndarray, derivative: int) -> np.ndarray:
        other = monotone(places + doubts(places), derivative) if len(nodes) > 2 else np.nan * places
        is_inside = (places >= nodes[0] - slack) & (places <= nodes[-1] + slack)
        return np.where(is_inside, np.vstack([smooth(places, derivative), other]), np.nan)

    return at
