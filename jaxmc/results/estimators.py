"""Kernels whose results are not plain means of their records."""

import abc
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmc import stats
from jaxmc.mcmc import Kernel
from jaxmc.methods.free_energies import FreeEnergies
from jaxmc.results.disorder import over_samples
from jaxmc.stats.means.mean import of_both_parts
from jaxmc.stats.result import inherit
from jaxmc.stats.status import Status

TOTAL_ENERGY = "total_energy"
"""The name under which such a kernel records the whole `H`."""


def widened(values: Any) -> np.ndarray:
    """On the host and in 64 bits, where weights neither overflow nor lose digits."""
    values = np.asarray(values)
    return values.astype(np.result_type(values, float))


class Records(NamedTuple):
    trace: Mapping[str, Any]
    samples: np.ndarray | None
    """Which sample of disorder each chain has, if there are several."""
    plain: Callable[[str], stats.Estimate]
    """The plain mean of a recorded observable, with the run's doubts about it."""

    def wide(self, name: str) -> np.ndarray:
        return widened(self.trace[name])

    def of_means(self, function: Callable[..., Any], *series: np.ndarray) -> stats.Estimate:
        """As `stats.propagate`; with disorder, the mean over samples of each one's result."""

        def in_time(series: Sequence[Any]) -> stats.Estimate:
            return stats.propagate(function, *series)

        if self.samples is None:
            return in_time(series)
        return over_samples(self.samples, series, function, in_time, of_all=False)


class HasEstimators(abc.ABC):
    """It needs every record for that. A run in bins has only the plain means."""

    @abc.abstractmethod
    def estimated(self, recorded: list[str]) -> list[str]:
        """All that `estimate` takes."""

    @abc.abstractmethod
    def estimate(self, name: str, records: Records) -> stats.Estimate: ...

    @abc.abstractmethod
    def free_energies(self) -> FreeEnergies: ...

    def featured(self) -> list[str]:
        """What a table shows beside the model's observables."""
        return self.free_energies().names()


class HasWeights(HasEstimators):
    """Its records are not samples of the target until each has its weight."""


def names_of(kernel: Kernel, record: Mapping[str, Any], *, is_binned: bool) -> list[str]:
    if isinstance(kernel, HasEstimators) and not is_binned:
        return kernel.estimated([*record])
    return [*record, *kernel.derived()]


def numbered_series(arrays: Mapping[str, Any], name: str) -> list[Any]:
    """Those under `name#0`, `name#1` and so on."""
    count = sum(key.startswith(f"{name}#") for key in arrays)
    return [arrays[f"{name}#{k}"] for k in range(count)]


def weighted(weights: np.ndarray, values: np.ndarray, axes: int) -> np.ndarray:
    """Their product, where the first `axes` of `values` are those of `weights`."""
    return weights.reshape(weights.shape + (1,) * (values.ndim - axes)) * values


def ratio(total: Any, weight: Any) -> Any:
    """A weighted mean, from the means of a `weighted` series and of its weights."""
    return total / weight.reshape(weight.shape + (1,) * (total.ndim - weight.ndim))


def in_parts(estimator: Callable[[np.ndarray], stats.Estimate], values: Any) -> stats.Estimate:
    """`estimator`, which takes real values alone, for any."""
    if not np.iscomplexobj(values):
        return estimator(values)
    return of_both_parts(estimator(values.real), estimator(values.imag))


def with_doubts_of(result: stats.Estimate, source: stats.Estimate) -> stats.Estimate:
    """A doubt about the sampling of any entry of `source` reaches all of `result`."""
    shape = (-1, 1, *[1] * len(result.shape))
    each = jax.tree.map(lambda field: np.asarray(field).reshape(shape), source)
    return inherit(result, each, ignore=(Status.CONSTANT, Status.HEAVY_TAILS, Status.ROUNDING))
