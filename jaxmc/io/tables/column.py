"""A column of a user's file: its numbers, and what they mean."""

import dataclasses
import enum
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxmc import stats
from jaxmc.stats.means.circular import circular_mean
from jaxmc.stats.series import Series

Chains = Any
"""`(chains, steps)` in float64, or a list of chains that differ in length."""


class Role(enum.Enum):
    SAMPLES = enum.auto()
    INDEX = enum.auto()
    """It counts steps, time or chains."""
    WEIGHTS = enum.auto()
    NO_NUMBERS = enum.auto()
    """Its chains hold words, if anything."""


@dataclasses.dataclass(frozen=True, eq=False)
class Column:
    name: str
    chains: Chains
    role: Role = Role.SAMPLES
    place: str = ""
    """Where it is in its file, which is added to a name that another column has too."""
    has_own_name: bool = True
    """If not, the name was made up, and gives way to one that the file has."""
    fault: str | None = None
    """Why it cannot be analysed. A cell that is not a number is NaN in `chains`."""
    period: tuple[float, float] | None = None
    log_weights: Chains | None = None
    multiplicities: Chains | None = None
    """How often `expanded` repeats each row."""

    @functools.cached_property
    def lengths(self) -> tuple[int, ...]:
        return tuple(map(len, self.chains))

    def replace(self, **changes: Any) -> "Column":
        return dataclasses.replace(self, **changes)

    def expanded(self) -> "Column":
        if self.multiplicities is None:
            return self
        chains = stacked(list(map(np.repeat, self.chains, self.multiplicities)))
        return self.replace(chains=chains, multiplicities=None)

    def discarding(self, steps: int) -> "Column":
        def later(chains: Chains | None) -> Chains | None:
            return None if chains is None else [chain[steps:] for chain in chains]

        return self.replace(chains=later(self.chains), log_weights=later(self.log_weights))

    def estimate(self) -> stats.Estimate:
        if self.period:
            return circular_mean(self.chains, self.period, self._mean)
        return self._mean(self.chains)

    def unwrapped(self) -> Chains:
        """With a periodic variable cut open opposite its mean, where it jumps least."""
        if not self.period:
            return self.chains
        span = self.period[1] - self.period[0]
        cut = float(self.estimate().value) - span / 2
        return [cut + (chain - cut) % span for chain in self.chains]

    def _mean(self, series: Series) -> stats.Estimate:
        if self.log_weights is None:
            return stats.estimate(series)
        return stats.weighted_mean(series, self.log_weights)


@dataclasses.dataclass(frozen=True)
class Sheet:
    """What a reader returns, one or more to a file: columns whose rows belong together."""

    columns: list[Column]
    may_be_weighted: bool = False
    """Whether a column called `weight` holds weights. In Stan's output it is a parameter."""
    tag: str | None = None
    """The series that these rows are of, after which their columns are named."""

    def changing(self, change: Callable[[Column], Column]) -> "Sheet":
        return dataclasses.replace(self, columns=list(map(change, self.columns)))


def stacked(chains: Sequence[np.ndarray]) -> Chains:
    return np.stack(chains) if len(set(map(len, chains))) == 1 else list(chains)


def components(name: str, array: np.ndarray, labels: Sequence[Any] = ()) -> list[Column]:
    """`(chains, steps, ...)` as columns like `name[0,1]`, or with the `labels` of each axis."""
    parts = {".real": array.real, ".imag": array.imag} if np.iscomplexobj(array) else {"": array}
    labels = labels or [range(size) for size in array.shape[2:]]
    columns = []
    for part, values in parts.items():
        for index in np.ndindex(array.shape[2:]):
            where = ",".join(str(axis[i]) for axis, i in zip(labels, index, strict=True))
            full = name + part + (f"[{where}]" if index else "")
            chains = values[:, :, *index].astype(float)
            columns.append(Column(full, chains, place=f"of {name}", has_own_name=full == name))
    return columns
