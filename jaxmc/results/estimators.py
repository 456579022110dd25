"""Results that are not plain means of a run's records."""

import abc
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
import numpy as np

from jaxmc import stats
from jaxmc.engine.records import Records, Weighing, times
from jaxmc.mcmc import Kernel
from jaxmc.results.disorder import over_samples
from jaxmc.stats.means.mean import of_both_parts
from jaxmc.stats.result import flag, has_status, inherit, replace
from jaxmc.stats.status import Status

TOTAL_ENERGY = "total_energy"
"""The name under which a method records the whole `H`."""

Plain = Callable[[str], stats.Estimate]
"""The unweighted estimate of an observable, with the status that the run gives it."""


class HasEstimators(Weighing, abc.ABC):
    @abc.abstractmethod
    def estimate(self, name: str, records: Records, plain: Plain) -> stats.Estimate: ...

    def estimated(self, recorded: Iterable[str]) -> list[str]:
        """Those of the records that `estimate` takes."""
        return list(recorded)

    def thermodynamics(self) -> list[str]:
        """What it estimates from ratios of partition functions."""
        return []

    def featured(self) -> list[str]:
        """What a table shows beside the target's observables."""
        return self.thermodynamics()

    def is_given(self, name: str) -> np.ndarray:
        """At each beta, whether the value is so by definition, and has no error to reduce."""
        return np.array(False)


class HasWeights:
    """Its records are not samples of the target until each has its weight."""


def names_of(kernel: Kernel, recorded: Iterable[str], *, has_factors: bool = True) -> list[str]:
    if not isinstance(kernel, HasEstimators):
        return [*recorded, *kernel.derived()]
    own = kernel.thermodynamics() * has_factors
    return list(dict.fromkeys([*kernel.estimated(recorded), *kernel.derived(), *own]))


def of_means(
    records: Records, function: Callable[..., Any], series: Iterable[np.ndarray], block: int = 1
) -> stats.Estimate:
    """As `stats.propagate`; with disorder, the mean over samples of each one's result.

    Each `block` entries are first averaged, which saves time if they are all but equal.
    """

    def in_time(series: Sequence[Any]) -> stats.Estimate:
        return stats.propagate(function, *series)

    series = [_blocked(one, block) for one in series]
    if records.samples is not None:
        found = over_samples(records.samples, series, function, in_time, of_all=False)
    elif records.are_independent:
        found = in_time([one.reshape(-1, 1, *one.shape[2:]) for one in series])
    else:
        found = in_time(series)
    found = jax.device_get(found)
    if records.are_independent:
        return flag(found, has_status(found, Status.TOO_SHORT), Status.FEW_CHAINS)
    return lengthened(found, block, tau_int=found.tau_int * block)


def _blocked(series: np.ndarray, block: int) -> np.ndarray:
    if block == 1:
        return series
    whole = series[:, series.shape[1] % block :]
    return whole.reshape(len(series), -1, block, *series.shape[2:]).mean(2)


def lengthened(found: stats.Estimate, factor: int, **fields: Any) -> stats.Estimate:
    """From an estimate whose unit of time is `factor` records."""
    longer = {name: getattr(found, name) * factor for name in ("window", "steps_needed")}
    return replace(found, **longer, **fields)


def in_records(found: stats.Estimate, records: Records) -> stats.Estimate:
    """From the unit of a bin. Bins keep no variance of a function, and so no time of it."""
    if records.sums is None or records.samples is not None:
        return found
    return lengthened(found, records.bin_size, tau_int=np.nan, ess=np.nan)


def weighted_estimate(records: Records, name: str, block: int = 1) -> stats.Estimate:
    """Of a recorded or a derived observable: each mean is `Σ w x / Σ w`."""
    weights, series = records.weights, records.weighted_series(name)
    assert weights is not None
    function = (lambda mean: mean) if name in records.trace else None
    function = function or records.kernel.derived()[name].function

    def value(weight: Any, *totals: Any) -> Any:
        return function(*(times(1 / weight, total) for total in totals))

    if name not in records.trace or not np.iscomplexobj(series[0]):
        return of_means(records, value, [weights, *series], block)
    parts = (
        of_means(records, value, [weights, x], block) for x in (series[0].real, series[0].imag)
    )
    return of_both_parts(*parts)


def with_status_of(result: stats.Estimate, source: stats.Estimate) -> stats.Estimate:
    """A fault in the sampling of any entry of `source` reaches all of `result`."""
    shape = (-1, 1, *[1] * len(result.shape))
    each = jax.tree.map(lambda field: np.asarray(field).reshape(shape), source)
    return inherit(result, each, ignore=(Status.CONSTANT, Status.HEAVY_TAILS, Status.ROUNDING))
