"""Along what the rungs of a run lie: beta, or a parameter at one beta."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxmc.engine.records import widened
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.capabilities import HasReplicas, first_with
from jaxmc.mcmc.description import describe
from jaxmc.mcmc.parameters import betas_of, required_varied, side_by_side, varied_in, with_betas
from jaxmc.mcmc.varied import ANCHORS
from jaxmc.results.ensemble import dependence_in, narrowed, records_of
from jaxmc.results.reweighting import has_anchors, interpolations, records_behind
from jaxmc.results.run import Run


class BetaAxis:
    """Of a grid, it takes the rungs at one `point` of the varied parameter."""

    parameter: str | None = None

    def __init__(self, run: Run, point: int | None = None) -> None:
        self.run = run if point is None else narrowed(run, point)
        self.rungs: Any = (
            slice(None) if point is None else required_varied(run.kernel).rungs_at(point)
        )
        self.places = widened(betas_of(self.run.kernel))

    @property
    def boltzmann(self) -> float:
        return describe(self.run.kernel).boltzmann

    def betas(self, places: Any) -> Any:
        return places

    def kernel_at(self, places: np.ndarray) -> Kernel:
        """For its `derived`."""
        return with_betas(self.run.kernel, places)  # type: ignore[arg-type]

    def strengths(self, places: np.ndarray) -> np.ndarray:
        return places

    def doubts(self, places: np.ndarray) -> Any:
        """How far another interpolation of the Hamiltonian would move each place."""
        return 0

    def to_pool(self) -> Run | None:
        """The run whose `energy` the strengths multiply, if a record's weight follows from that."""
        run, records = self.run, records_of(self.run)
        if (
            not records.are_single
            or records.samples is not None
            or first_with(run.kernel, HasReplicas) is not None
        ):
            return None
        return run if np.isfinite(run.trace["energy"]).all() else None

    def can_reweight(self, name: str) -> bool:
        return True

    def energies(self, place: float) -> np.ndarray:
        """Of the records that are pooled."""
        return widened(self.run.trace["energy"])


class ParameterAxis(BetaAxis):
    def __init__(self, run: Run) -> None:
        self.run, self.rungs, self._varied = run, slice(None), required_varied(run.kernel)
        self.places, self.parameter = self._varied.values("a scan"), self._varied.names[0]
        self._beta = float(betas_of(run.kernel)[0])

    def betas(self, places: Any) -> Any:
        return np.full(np.shape(places), self._beta)

    def kernel_at(self, places: Any) -> Kernel:
        weights = interpolations(self.places, places)[0]
        arrays = {k: np.tensordot(weights, x, 1) for k, x in self._varied.arrays.items()}
        return side_by_side(self.run.kernel, arrays, self.betas(places))

    def _mixing(self, places: Any) -> np.ndarray:
        return interpolations(self.places, places) @ dependence_in(self.run).mixing

    def strengths(self, places: np.ndarray) -> np.ndarray:
        return self._beta * self._mixing(places)[0, :, 1]

    def doubts(self, places: np.ndarray) -> Any:
        step = 1e-4 * np.ptp(self.places)
        (own, other), (ahead, _) = (self._mixing(places + x)[..., 1] for x in (0, step))
        return (other - own) * step / (ahead - own)

    def to_pool(self) -> Run | None:
        if len(self._varied.anchors) > 2 or super().to_pool() is None or not has_anchors(self.run):
            return None
        trace = {name: self._once(x) for name, x in self.run.trace.items()}
        trace["energy"] = np.diff(trace.pop(ANCHORS))[..., 0]
        # Its series do not depend on the parameter, or else they are not reweighted.
        return dataclasses.replace(self.run, trace=trace, kernel=self._plain(self.places[0]))

    def _plain(self, place: float) -> Kernel:
        return self.kernel_at(np.array([place]))

    def _once(self, values: Any) -> np.ndarray:
        """A multicanonical run records one configuration at every rung."""
        is_repeated = records_of(self.run).log_bias is not None and values.ndim > 2
        return np.asarray(values)[:, :, 0] if is_repeated else np.asarray(values)

    def can_reweight(self, name: str) -> bool:
        if records_behind(self.run, name) & dependence_in(self.run).moving:
            return False
        if name in self.run.trace:
            return True
        few: Any = {key: np.asarray(x[:, :8]) for key, x in self.run.trace.items()}
        with np.errstate(all="ignore"):
            series = [self._plain(x).derived()[name].series(few) for x in self.places[:3]]
        return all(jax.tree.leaves([jax.tree.map(np.array_equal, x, series[0]) for x in series]))

    def energies(self, place: float) -> np.ndarray:
        return widened(self._once(self.run.trace[ANCHORS])) @ self._mixing(place)[0]


Axis = BetaAxis


def axis_of(run: Run, point: int | None = None) -> Axis:
    return ParameterAxis(run) if point is None and varied_in(run.kernel) else BetaAxis(run, point)
