"""A run's estimates at other betas, and at other values of its varied parameter."""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy

from jaxmc import stats
from jaxmc._checks import one_of, real_array
from jaxmc.engine.records import widened
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.capabilities import HasReplicas, first_with
from jaxmc.mcmc.description import describe
from jaxmc.mcmc.kernel import series_of
from jaxmc.mcmc.parameters import betas_of, plain_with, required_varied, varied_in
from jaxmc.mcmc.varied import ANCHORS
from jaxmc.results import checks
from jaxmc.results.ensemble import Ensemble, dependence_in, records_of
from jaxmc.results.estimators import with_status_of
from jaxmc.stats.result import flag, has_status, stack
from jaxmc.stats.status import Status

_MOST_RUNGS, _WIDEST_SPREAD = 9, 2.5  # of the log weights that take a rung to the target
_ROUNDINGS, _SAME_MIXING = 256, 1e-4


class _Noting(dict[str, Any]):
    """A stand-in for a trace, which keeps the names that were read."""

    def __init__(self, run: Ensemble) -> None:
        super().__init__({k: np.ones((1, 1, *x.shape[2:]), x.dtype) for k, x in run.trace.items()})
        self.read: set[str] = set()

    def __getitem__(self, name: str) -> Any:
        self.read.add(name)
        return super().__getitem__(name)


def records_behind(run: Ensemble, name: str) -> set[str]:
    """Those of which an observable is made."""
    if name in run.trace:
        return {name}
    with np.errstate(all="ignore"):
        run.kernel.derived()[name].series(trace := _Noting(run))
    return trace.read


def interpolations(values: np.ndarray, targets: Any) -> np.ndarray:
    """`(2, *targets, values)`: the weights of a spline, and of one of a lower degree to test it.

    Two values cannot show whether a parameter enters linearly, so between them the test is NaN.
    """
    order, degree = np.argsort(values), min(3, len(values) - 1)
    splines = (
        scipy.interpolate.make_interp_spline(values[order], np.eye(len(values))[order], k)
        for k in (degree, max(degree - 1, 1))
    )
    first, second = (spline(targets) for spline in splines)
    is_between = ~np.isin(targets, values)[..., None]
    return np.array([first, np.where(is_between & (degree == 1), np.nan, second)])


def has_anchors(run: Ensemble) -> bool:
    """Whether they give each rung's own energy, as the probes that chose them have promised."""
    if ANCHORS not in run.trace:
        return False
    mixing = dependence_in(run).mixing[np.asarray(required_varied(run.kernel).point_of)]
    own, anchors = (np.asarray(run.trace[name]) for name in ("energy", ANCHORS))
    rounding = _ROUNDINGS * np.finfo(np.float32).eps * np.abs(anchors).max() * np.abs(mixing).sum(1)
    return bool((np.abs(np.einsum("csra,ra->csr", anchors, mixing) - own) <= rounding).all())


class Reweighting:
    def __init__(self, run: Ensemble) -> None:
        description, records = describe(run.kernel), records_of(run)
        if not description.is_system:
            raise TypeError("this run has no record of the energy: use stats.Reweighter")
        if records.are_independent:
            raise ValueError("a population keeps only its means: anneal again, with those betas")
        if run.bin_size > 1 or description.is_quenched:
            raise ValueError("reweighting needs every record, of chains that share one model")
        self._run, self._size, self._varied = run, description.size, varied_in(run.kernel)
        self._betas, self._bias = widened(betas_of(run.kernel)), records.log_bias
        self._reweighter = functools.lru_cache(maxsize=2)(self._pooled)
        if self._varied:
            self._values = self._varied.values("reweighting")
            if not has_anchors(run):
                raise ValueError(
                    f"the records do not give the energy at other values of {self._varied.names[0]}"
                    ": that needs a run without replicas, and energies that are finite"
                )

    def why_not(self, name: str) -> str | None:
        read = records_behind(self._run, name)
        if first_with(self._run.kernel, HasReplicas) and any("overlap" in x for x in read):
            return "it is of several replicas"
        if self._varied and read & dependence_in(self._run).moving - {"energy"}:
            return f"its formula holds {self._varied.names[0]}"
        return None

    def estimate(self, name: str, beta: Any, parameters: Mapping[str, Any]) -> stats.Estimate:
        """`beta` is None for the run's own."""
        run, names = self._run, self._varied.names if self._varied else ()
        known = [x for x in run.names if x in run.trace or x in run.kernel.derived()]
        if reason := self.why_not(one_of("observable", name, known)):
            raise ValueError(f"{name} cannot be reweighted, since {reason}")
        if tuple(parameters) != names:
            raise TypeError(
                f"this run varies {names[0] if names else 'no parameter but beta'}, and "
                f"the target has {' and '.join(parameters) or 'none'}"
            )
        if beta is None and np.ptp(self._betas):
            raise TypeError("the run has several betas: give the target's beta or temperature")
        real_array("the target", [x for given in parameters.values() for x in np.ravel(given)] or 0)
        targets = np.broadcast(
            self._betas.flat[0] if beta is None else beta, *parameters.values(), 0
        )
        found = stack([self._at(name, *map(float, target[:-1])) for target in targets])
        return found[np.arange(targets.size).reshape(targets.shape)]

    def kernel_at(self, beta: float, value: float | None = None) -> Kernel:
        """For its `derived` and its exact values."""
        stacks = self._varied.arrays if self._varied else {}
        weights = interpolations(self._values, value)[0] if self._varied else 0
        arrays = {k: np.tensordot(weights, x, 1).astype(x.dtype) for k, x in stacks.items()}
        return plain_with(self._run.kernel, arrays, jnp.asarray(beta, float))

    def _at(self, name: str, beta: float, value: float | None = None) -> stats.Estimate:
        kernel, mixing, other = self.kernel_at(beta, value), np.ones(1), np.ones(1)
        if self._varied:
            mixing, other = interpolations(self._values, value) @ dependence_in(self._run).mixing
        rungs = self._nearest(beta * mixing)
        found = self._mean(kernel, name, beta, mixing, rungs)
        if not np.allclose(other, mixing, rtol=0, atol=_SAME_MIXING):
            second = (
                self._mean(kernel, name, beta, other, rungs).value
                if np.isfinite(other).all()
                else np.nan
            )
            found = flag(
                found, found.reliable & ~(abs(second - found.value) <= found.error), Status.COARSE
            )
        own = jax.device_get(self._run.estimate(name))
        if self._bias is not None:  # whose walk must have crossed its range
            own = flag(own, has_status(own, Status.NOT_COVERED), Status.OK)
            found = with_status_of(found, own)
        else:
            own = own[np.array(rungs)] if self._varied else own
            found = checks.inherit(found, own[None])
        return checks.flag_contradicted(found, describe(kernel).exact().get(name))

    def _mean(
        self, kernel: Kernel, name: str, beta: float, mixing: np.ndarray, rungs: tuple[int, ...]
    ) -> stats.Estimate:
        read = records_behind(self._run, name)
        trace: Any = {key: self._wide(key, rungs) for key in read}
        if "energy" in read:
            trace["energy"] = self._anchors(rungs) @ mixing
        target, function = np.append(beta * mixing, [0.0] * (self._bias is not None)), None
        if name in self._run.trace:
            series = trace[name]
        else:
            derived = kernel.derived()[name]
            series = np.stack(series_of(derived, trace, axes=None), -1)
            function = functools.partial(_of_vector, derived.function)
        return jax.device_get(
            self._reweighter(rungs).mean(series, parameters=target, function=function)
        )

    def _wide(self, name: str, rungs: tuple[int, ...]) -> np.ndarray:
        values = np.asarray(self._run.trace[name])
        if not self._varied:
            return widened(values)
        return widened(values[:, :, list(rungs)] if self._bias is None else values[:, :, 0])

    def _anchors(self, rungs: tuple[int, ...]) -> np.ndarray:
        """Their energies for a site. A run with one Hamiltonian has one."""
        return (
            self._wide(ANCHORS, rungs) if self._varied else self._wide("energy", rungs)[..., None]
        )

    @functools.cached_property
    def _rows(self) -> np.ndarray:
        """What multiplies the anchors' energies in the weight of each rung."""
        if not self._varied:
            return self._betas[..., None]
        mixing = dependence_in(self._run).mixing[np.asarray(self._varied.point_of)]
        return self._betas[:, None] * mixing

    def _nearest(self, row: np.ndarray) -> tuple[int, ...]:
        """Of a grid, whose far corners have nothing in common with the target, or each other."""
        if not self._varied or self._bias is not None:
            return ()
        few = widened(np.asarray(self._run.trace[ANCHORS])[:, :: max(1, self._run.steps // 64)])
        steps, means = self._size * (row - self._rows), few.mean((0, 1))
        spreads, gaps = np.einsum("csra,ra->csr", few, steps).std((0, 1)), np.abs(steps).sum(1)
        # A frozen rung has no spread, however far it is; but its means are not the nearest one's.
        shifts = np.abs(((means - means[gaps.argmin()]) * steps).sum(1))
        distances = np.maximum(spreads, np.sqrt(shifts))
        order = np.lexsort([gaps, distances])[:_MOST_RUNGS]
        return tuple(
            sorted(order[distances[order] <= max(_WIDEST_SPREAD, distances.min())].tolist())
        )

    def _pooled(self, rungs: tuple[int, ...]) -> stats.Reweighter:
        terms = self._size * self._anchors(rungs)
        if self._bias is None:
            return stats.Reweighter(
                terms, parameters=self._rows[list(rungs)] if rungs else self._rows
            )
        # A flat run's own weight stands in place of beta H, or of what the first anchor leaves.
        own = self._betas.flat[0] * np.eye(2)[0] if self._varied else [0.0]
        terms = np.concatenate([terms, self._bias[..., None]], -1)
        return stats.Reweighter(terms, parameters=np.append(own, -1))


def _of_vector(function: Any, means: Any) -> Any:
    return function(*means)
