"""A run's records as its estimators need them: with weights, samples of disorder, and bins."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxmc.mcmc import Kernel
from jaxmc.mcmc.capabilities import HasPopulation
from jaxmc.mcmc.kernel import series_of
from jaxmc.mcmc.parameters import varied_in

Arrays = dict[str, np.ndarray]
Trace = Mapping[str, Any]
"""Each observable as `(chains, entries, ...)`. An entry is a record, or the mean of a bin."""


class Weighing:
    """What a method makes of each record, on the host. The defaults are a plain run's."""

    def log_bias(self, trace: Trace) -> np.ndarray | None:
        """`(chains, steps)`: the log weight with which each was drawn, if that is not canonical."""
        return None

    def log_weights(self, trace: Trace) -> np.ndarray | None:
        """`(chains, steps, *betas)`: with which each counts at each beta."""
        return None

    def log_scale(self) -> np.ndarray | float:
        """`(*betas)`: about the largest of `log_weights`, from before any record is seen."""
        return 0.0

    def log_factors(self, trace: Trace) -> np.ndarray | None:
        """`(chains, steps, ...)`: the logs of the series whose means give ratios of `Z`."""
        return None

    def kept_series(self, trace: Trace, name: str) -> list[Any]:
        """Those of a derived observable, if a record is a mean and so cannot give them."""
        return []


class Sums(NamedTuple):
    """Over each bin, as `(chains, bins, ...)` in 64 bits."""

    values: Arrays
    squares: Arrays
    series: dict[str, list[np.ndarray]]
    """Of each derived observable. With `weights`, of all observables, and times those."""
    weights: np.ndarray | None = None
    log_factors: np.ndarray | None = None
    """The log of the sum, which could overflow."""


@dataclasses.dataclass(frozen=True, eq=False)
class Records:
    kernel: Kernel
    trace: Trace
    samples: np.ndarray | None = None
    """`(chains,)`: which sample of disorder each has, if there are several."""
    bin_size: int = 1
    sums: Sums | None = None
    """If entries are bins of several records."""

    @property
    def are_independent(self) -> bool:
        """Whether the entries of a chain are."""
        return isinstance(self.kernel, HasPopulation)

    @property
    def are_single(self) -> bool:
        """Whether each entry is of one configuration, and so can be reweighted."""
        return self.sums is None and not self.are_independent

    @property
    def log_bias(self) -> np.ndarray | None:
        return None if self.sums else self._method.log_bias(self.trace)

    def wide(self, name: str) -> np.ndarray:
        return widened(self.trace[name])

    def kept_series(self, name: str) -> list[Any]:
        """The means that bins or a population keep of an observable's series; else none."""
        if self.sums:
            return [one / self.bin_size for one in self.sums.series.get(name, ())]
        return self._method.kept_series(self.trace, name)

    @functools.cached_property
    def weights(self) -> np.ndarray | None:
        """`(chains, entries, *betas)`, at most 1; or None if all count alike."""
        if self.sums:
            return None if self.sums.weights is None else self.sums.weights / self._heaviest_bin
        logs = self._method.log_weights(self.trace)
        return None if logs is None else np.exp(logs - self.largest(logs))

    def weighted_series(self, name: str) -> list[np.ndarray]:
        """Those of which an observable is a function, in 64 bits, and times any `weights`."""
        if self.sums and self.sums.weights is not None:
            return [times(1 / self._heaviest_bin, x) for x in self.sums.series[name]]
        series = [self.trace[name]] if name in self.trace else self.kept_series(name)
        if not series:
            wide = {key: self.wide(key) for key in self.trace}
            series = list(series_of(self.kernel.derived()[name], wide))
        if self.weights is None:
            return list(map(widened, series))
        return [self._weighted(self.weights, x) for x in series]

    def log_factors(self) -> np.ndarray | None:
        if self.sums is None:
            return self._method.log_factors(self.trace)
        logs = self.sums.log_factors
        return None if logs is None else logs - np.log(self.bin_size)

    def largest(self, values: np.ndarray) -> np.ndarray:
        """`(chains, 1, ...)`: for each chain, over all entries of its Hamiltonian."""
        labels = np.zeros(len(values), int) if self.samples is None else self.samples
        found = np.full((labels.max() + 1, *values.shape[2:]), -np.inf)
        with np.errstate(invalid="ignore"):
            np.maximum.at(found, labels, values.max(1))
        return found[labels][:, None]

    def as_bins(self) -> Sums:
        """Each record as a bin of its own, from nothing but itself."""
        wide: Any = {name: self.wide(name) for name in self.trace}
        squares = {name: abs(values) ** 2 for name, values in wide.items()}
        series = {k: list(map(widened, x.series(wide))) for k, x in self.kernel.derived().items()}
        if (weights := self._method.log_weights(wide)) is not None:
            weights = np.exp(weights - self._method.log_scale())
            series |= {name: [values] for name, values in wide.items()}
            series = {k: [self._weighted(weights, x) for x in own] for k, own in series.items()}
        return Sums(wide, squares, series, weights, self._method.log_factors(wide))

    @property
    def _method(self) -> Weighing:
        return self.kernel if isinstance(self.kernel, Weighing) else Weighing()

    @property
    def _heaviest_bin(self) -> np.ndarray:
        assert self.sums and self.sums.weights is not None
        return self.sums.weights.max((0, 1), keepdims=True).clip(np.finfo(float).tiny)

    def _weighted(self, weights: np.ndarray, values: Any) -> np.ndarray:
        """A single configuration has no axis of betas, unless they have varied parameters."""
        has_rungs = np.ndim(values) > 2 and varied_in(self.kernel)
        lacks_betas = self.are_single and weights.ndim > 2 and not has_rungs
        return times(weights, widened(values)[:, :, None] if lacks_betas else widened(values))


def widened(values: Any) -> np.ndarray:
    """On the host and in 64 bits, where weights neither overflow nor lose digits."""
    values = np.asarray(values)
    return values.astype(np.result_type(values, float), copy=False)


def times(weights: Any, values: Any) -> Any:
    """Their product, where the first axes of `values` are those of `weights`."""
    return weights.reshape(weights.shape + (1,) * (values.ndim - weights.ndim)) * values
