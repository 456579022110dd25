"""The observables of one size as smooth functions of beta, with their errors.

Every quantity here comes in *versions*, along a first axis: from all records, then without each
block in turn, and last from all records by another interpolation. Whatever is computed from them,
such as a crossing, thereby gets its jackknife error and a test of the interpolation.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy import interpolate

from jaxmc.lattice.updates.kernel import required_model
from jaxmc.mcmc.capabilities import HasReplicas, first_with
from jaxmc.mcmc.parameters import with_betas
from jaxmc.results import checks
from jaxmc.results.ensemble import plain_estimate, records_of
from jaxmc.results.run import Run
from jaxmc.results.tables import featured, single_numbers
from jaxmc.scaling import histograms, sums
from jaxmc.stats import Estimate
from jaxmc.stats.means.verdict import RELIABLE_DOF
from jaxmc.stats.result import flag, inherit
from jaxmc.stats.series import keeps_digits
from jaxmc.stats.status import Status

_NODES_A_BETA, _FEWEST_NODES = 16, 257
_FEWEST_EFFECTIVE = 100  # independent records behind each reweighted point
_TAUS_IN_A_BLOCK = 16  # which leaves the error about 3% too small


def from_versions(versions: np.ndarray) -> Estimate:
    value, without, other = versions[0], versions[1:-1], versions[-1]
    dof = len(without) - 1
    with np.errstate(all="ignore"):
        found = Estimate(value, np.sqrt(dof * without.var(0)), dof=dof)
        found = flag(found, ~(abs(other - value) <= found.error + 1e-9 * abs(value)), Status.COARSE)
    found = flag(found, dof < RELIABLE_DOF, Status.FEW_CHAINS)
    return flag(found, ~np.isfinite(found.value + found.error), Status.NOT_FINITE)


class Curves:
    """Reweighted if the run allows that, and if its betas overlap; otherwise interpolated."""

    def __init__(self, run: Run, size: int, blocks: int) -> None:
        self.run, self.size, self._blocks = run, size, blocks
        self.betas = np.asarray(required_model(run.kernel).beta, float)
        known = {*run.trace, *run.kernel.derived()} - {*featured(run)}
        names = [name for name in single_numbers(run) if name in known]
        self.estimate = functools.cache(lambda name: jax.device_get(run.estimate(name)))
        self.is_reweighted = self._can_reweight()
        if self.is_reweighted:
            count = max(_FEWEST_NODES, _NODES_A_BETA * len(self.betas))
            self._nodes = np.linspace(self.betas.min(), self.betas.max(), count)
            values, effective = self._reweighted(names, self._nodes)
            inefficiency = np.nan_to_num(2 * self.estimate("energy").tau_int, nan=1).max()
            self._is_covered = effective >= _FEWEST_EFFECTIVE * inefficiency
            self.is_reweighted = records_of(run).log_bias is not None or self._is_covered.all()
        if not self.is_reweighted:
            values, order = self._simulated(names, self.betas), np.argsort(self.betas)
            self._nodes, values = self.betas[order], {k: x[:, order] for k, x in values.items()}
            self._is_covered = np.ones(len(order), bool)
        self._splines = {name: _splines(self._nodes, x) for name, x in values.items()}
        self.names = [name for name in names if name in values]

    def _can_reweight(self) -> bool:
        """A record's weight must follow from its energy, by one Hamiltonian."""
        run, records = self.run, records_of(self.run)
        if not records.are_single or records.samples is not None:
            return False
        is_finite = bool(np.isfinite(run.trace["energy"]).all())
        return is_finite and not first_with(run.kernel, HasReplicas)

    @keeps_digits
    def _reweighted(self, names: list[str], nodes: np.ndarray) -> tuple[dict[str, Any], Any]:
        found = histograms.reweighted(self.run, names, self._blocks, nodes)
        return self._of_means(found.means, nodes, set()), found.effective

    @keeps_digits
    def _simulated(self, names: list[str], betas: np.ndarray) -> dict[str, np.ndarray]:
        found, applied = sums.at_its_betas(self.run, names, self._blocks)
        weights = histograms.leaving_out(found.weights)
        with np.errstate(all="ignore"):
            means = jax.tree.map(
                lambda x: (histograms.leaving_out(x).T / weights.T).T, found.series
            )
        return self._of_means(means, betas, applied)

    def _of_means(
        self, means: dict[str, list[np.ndarray]], betas: np.ndarray, applied: set[str]
    ) -> dict[str, np.ndarray]:
        derived, found = with_betas(self.run.kernel, betas).derived(), {}  # type: ignore[arg-type]
        for name, parts in means.items():
            found[name] = parts[0]
            if name not in self.run.trace and name not in applied:
                with np.errstate(all="ignore"):
                    each = [derived[name].function(*one) for one in zip(*parts, strict=True)]
                found[name] = np.array(each, float)
        return {name: x for name, x in found.items() if x.shape[1:] == betas.shape}

    def versions(self, name: str, betas: np.ndarray, derivative: int = 0) -> np.ndarray:
        """As `(versions, betas)`; NaN beyond the simulated range."""
        return self._splines[name](betas, derivative)

    def each_at_its_own(self, name: str, betas: np.ndarray, derivative: int = 0) -> np.ndarray:
        """`betas` has one for each version."""
        return self.versions(name, betas, derivative).diagonal()

    def curve(self, name: str, betas: np.ndarray) -> Estimate:
        return self.checked(from_versions(self.versions(name, betas)), name, betas)

    def checked(self, found: Estimate, name: str, betas: Any) -> Estimate:
        """With what is wrong with the observable `name` at the simulated betas on either side."""
        source, order = self.estimate(name), np.argsort(self.betas)
        times = [source.tau_int, self.estimate("energy").tau_int]
        if self.run.bin_size > 1:  # a weighted mean of bins has no time of its own
            times[1] = np.fmax(times[1], plain_estimate(self.run, "energy").tau_int)
        needed = _TAUS_IN_A_BLOCK * np.nan_to_num(times).max()
        shortfall = needed / sums.block_length(self.run, self._blocks)
        steps = np.ceil(shortfall * self.run.steps)
        found = flag(found, shortfall > 1, Status.TOO_SHORT, steps_needed=steps)
        is_covered = np.interp(betas, self._nodes, self._is_covered) == 1
        found = flag(found, ~is_covered & np.isfinite(betas), Status.NOT_COVERED)
        above = np.clip(np.searchsorted(self.betas[order], betas), 1, len(order) - 1)
        found = inherit(inherit(found, source[order[above - 1]]), source[order[above]])
        # Reweighting pools all betas, so one that has not reached equilibrium spoils the others.
        return checks.inherit(found, source[None]) if self.is_reweighted else found


def _splines(nodes: np.ndarray, values: np.ndarray) -> Callable[[np.ndarray, int], np.ndarray]:
    """From the versions but the last. Nodes at which one is undefined are left out."""
    is_defined = np.isfinite(values).all(0)
    nodes, values = nodes[is_defined], values[:, is_defined]
    if len(nodes) < 2:
        return lambda betas, _: np.full((len(values) + 1, len(betas)), np.nan)
    smooth = interpolate.CubicSpline(nodes, values, axis=1)
    with np.errstate(all="ignore"):
        monotone = interpolate.PchipInterpolator(nodes, values[0])
    slack = 1e-6 * nodes[-1]  # a model rounds its betas

    def at(betas: np.ndarray, derivative: int) -> np.ndarray:
        other = monotone(betas, derivative) if len(nodes) > 2 else np.nan * betas
        is_inside = (betas >= nodes[0] - slack) & (betas <= nodes[-1] + slack)
        return np.where(is_inside, np.vstack([smooth(betas, derivative), other]), np.nan)

    return at
