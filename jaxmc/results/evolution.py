"""What `evolve` returns."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxmc._checks import one_of
from jaxmc._tables import Rows, page_html, page_text, with_remedy, with_unit
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.description import describe
from jaxmc.results.checks import flag_limits
from jaxmc.stats import Correlated, Estimate
from jaxmc.stats.means.verdict import RELIABLE_DOF
from jaxmc.stats.result import flag
from jaxmc.stats.status import Status

_FEWEST_CARRIERS = 5  # chains, that make up the variance between them


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Evolution:
    """What `evolve` returns: curves in time, each a mean over independent chains.

    A status is about the error bar alone. None of this is in equilibrium, or claims to be.
    """

    kernel: Kernel
    """What moved the chains."""
    at: np.ndarray
    """The steps that had been made at each record."""
    schedule: Mapping[str, np.ndarray]
    """`beta`, a magnet's `temperature` and any varied parameters, in the step before a record."""
    trace: Mapping[str, np.ndarray]
    """Each observable, as `(chains, records, ...)`. For `domain_size`, which is of the whole
    ensemble, it holds that size plus each chain's effect on it."""
    positions: Any
    """Where the chains ended, along the first axis."""
    _samples: np.ndarray | None = None

    @property
    def names(self) -> list[str]:
        """Everything that `estimate` takes."""
        hidden = describe(self.kernel).internal_records(self.trace)
        return [name for name in self.trace if name not in hidden]

    def estimate(self, name: str) -> Estimate:
        """The mean over the chains at each time, with its error.

        Args:
            name: One of `names`.

        Returns:
            An `Estimate` whose first axis is that of `at`.
        """
        values = self._independent(name)
        count, mean = len(values), values.mean(0)
        squares = np.abs(values - mean) ** 2 * (values != values[:1]).any(0)
        with np.errstate(all="ignore"):
            error = np.sqrt(squares.sum(0) / (count * (count - 1)))
            carriers = squares.sum(0) ** 2 / (squares**2).sum(0)
        found = Estimate(mean, error, ess=count, dof=count - 1)
        found = flag(found, carriers < _FEWEST_CARRIERS, Status.HEAVY_TAILS)
        found = flag(found, error == 0, Status.CONSTANT)
        found = flag(found, ~np.isfinite(mean), Status.NOT_FINITE)
        found = flag(found, count <= RELIABLE_DOF, Status.FEW_CHAINS)
        limits = describe(self.kernel).limits()
        so_far = {k: np.maximum.accumulate(self.trace[k], 1) for k in limits if k in self.trace}
        return flag_limits(found, limits, {name: x[:, None] for name, x in so_far.items()})

    def curve(self, name: str) -> Correlated:
        """As `estimate`, with the covariance between the times, which a fit needs.

        Args:
            name: One of `names`, that is one real number at each time.

        Returns:
            A `stats.Correlated`. Leave out the times that you do not fit with `between`.
        """
        values = self._independent(name)
        if values.ndim > 2 or np.iscomplexobj(values):
            raise ValueError(f"{name} is not one real number at each time: use estimate")
        count, deviations = len(values), values - values.mean(0)
        matrix: Any = deviations.T @ deviations / (count * max(count - 1, 1))
        return Correlated(self.estimate(name), matrix, np.float64(count - 1))  # type: ignore[arg-type]

    def between(self, first: float, last: float) -> "Evolution":
        """The records of a range of times.

        Args:
            first, last: Its ends, in steps. Both count.

        Returns:
            An `Evolution` with only those.
        """
        if not (is_kept := (self.at >= first) & (self.at <= last)).any():
            raise ValueError(f"no record lies between {first} and {last}: they are at {self.at}")
        return dataclasses.replace(
            self,
            at=self.at[is_kept],
            schedule={name: x[is_kept] for name, x in self.schedule.items()},
            trace={name: x[:, is_kept] for name, x in self.trace.items()},
        )

    def _independent(self, name: str) -> np.ndarray:
        """The chains; or the samples of disorder, if several chains share one."""
        values = self.trace[one_of("observable", name, self.names)]
        values = values.astype(np.result_type(values, float))
        if self._samples is None:
            return values
        return np.array([values[self._samples == k].mean(0) for k in np.unique(self._samples)])

    def __repr__(self) -> str:
        return page_text(_page(self))

    def _repr_html_(self) -> str:
        return page_html(_page(self))


def changing(evolution: Evolution) -> dict[str, np.ndarray]:
    """A temperature stands for its beta."""
    found = {name: x for name, x in evolution.schedule.items() if np.ptp(x)}
    return {name: x for name, x in found.items() if name != "beta" or "temperature" not in found}


def single_curves(evolution: Evolution) -> dict[str, Estimate]:
    curves = {name: evolution.trace[name] for name in evolution.names}
    names = (name for name, x in curves.items() if x.ndim == 2 and np.isrealobj(x))
    return {name: evolution.estimate(name) for name in names}


def _page(evolution: Evolution) -> list[str | Rows]:
    curves, schedule = single_curves(evolution), changing(evolution)
    headings = (with_unit(x, describe(evolution.kernel).units()) for x in (*schedule, *curves))
    rows, beneath = [["steps", *headings, "status"]], list[str]()
    for k, time in enumerate(evolution.at):
        found = [x[k] for x in curves.values() if np.isfinite(x.value[k])]
        faults = [x.status for x in found if x.status not in ("ok", "constant")]
        cells = [str(x[k]) if np.isfinite(x.value[k]) else "-" for x in curves.values()]
        places = [f"{x[k]:.6g}" for x in schedule.values()]
        rows.append([str(time), *places, *cells, [*faults, "ok"][0].split(":")[0]])
        beneath += map(with_remedy, faults)
    chains = len(next(iter(evolution.trace.values())))
    head = f"Evolution of {describe(evolution.kernel).title}: means over {chains} chains"
    return [head, *describe(evolution.kernel).remarks(), rows, *dict.fromkeys(beneath)]
