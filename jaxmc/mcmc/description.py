"""What a run knows of a kernel's target, beyond what `init` and `step` do.

The driver, the test of the start, the results and the methods ask a `Description`, and so need not
know what is sampled. A family of kernels, such as the lattice updates, subclasses it once.
"""

import abc
import dataclasses
from collections.abc import Callable, Collection, Mapping
from typing import Any, ClassVar

import numpy as np
from jax import Array

from jaxmc.mcmc.capabilities import HasScouts, first_with, innermost
from jaxmc.mcmc.kernel import Kernel, PyTree
from jaxmc.mcmc.scouting import Scouting
from jaxmc.mcmc.varied import Dependence
from jaxmc.rng import Generator
from jaxmc.stats import Estimate
from jaxmc.stats.status import Status


@dataclasses.dataclass(frozen=True)
class Description:
    """The defaults are for a target of which nothing is known."""

    kernel: Kernel
    """The whole, with any method and replicas."""

    is_system: ClassVar[bool] = False
    """Whether it has the starts "hot" and "cold", and the record `energy = H / size`."""

    @property
    def title(self) -> str:
        return type(self.kernel).__name__

    @property
    def size(self) -> int:
        """By which extensive quantities are divided."""
        return 1

    @property
    def moves_in_a_step(self) -> int | None:
        """If a step is a sweep over many parts; None if it is one move of the whole."""
        return None

    # Units.

    @property
    def boltzmann(self) -> float:
        """`k`, where `beta = 1 / kT`."""
        return 1.0

    def units(self) -> Mapping[str, str]:
        """Of the observables, the parameters, `temperature` and `beta`, where they have any."""
        return {}

    def remarks(self) -> list[str]:
        """Sentences on the target, for the head of a report."""
        return []

    # Observables.

    def reported(self) -> list[str]:
        """The single numbers that every report has."""
        return []

    def shown(self) -> list[str]:
        """Those of them that would not mislead the reader of a table."""
        return []

    def arrays(self) -> dict[str, np.ndarray]:
        """The observables that are arrays, each with the places of its entries."""
        return {}

    def users_records(self) -> set[str]:
        """What a user's subclass adds to the records of a built-in target."""
        return set()

    def auxiliary_records(self, recorded: Callable[[], Collection[str]]) -> set[str]:
        """Those of the kernel's own that no reader has asked for."""
        return set()

    def internal_records(self, recorded: Collection[str]) -> set[str]:
        """Those that mean nothing to a reader, even as curves in time."""
        return set()

    def optional_records(self) -> tuple[str, ...]:
        """What is measured beyond the usual."""
        return ()

    def recording(self, optional: tuple[str, ...], *, users: bool) -> Kernel:
        """The kernel with those `optional_records`, and with or without the `users_records`."""
        return self.kernel

    def identity(self) -> dict[str, Any] | None:
        """In JSON's types, what tells one target from another besides its arrays."""
        return None

    def unsaved_parts(self) -> list[str]:
        """In words, the functions in it that keep a run file from holding it, if they are known."""
        return []

    def dependence(self) -> Dependence:
        """Of the records on the parameters that its ladder varies. It compiles a small program."""
        raise NotImplementedError

    # Exact values.

    def exact(self) -> dict[str, np.ndarray]:
        """By name, in the shape of the betas."""
        return {}

    def log_states(self) -> float | None:
        """`ln Z` at `beta = 0`, if it is known and `hot_start` draws from there."""
        return None

    # Disorder and starts.

    @property
    def is_quenched(self) -> bool:
        """Whether each chain has a sample of disorder of its own, as a part of its position."""
        return False

    @property
    def listed_samples(self) -> int | None:
        """How many there are, if chains take their samples in turn from a list."""
        return None

    def for_chain(self, index: Array) -> Kernel:
        """The kernel whose named starts have that chain's sample of the list."""
        return self.kernel

    def disorder_of(self, positions: PyTree) -> np.ndarray:
        raise NotImplementedError

    def hot_start(self, rng: Generator, like: PyTree) -> tuple[PyTree, Generator]:
        """A random position with the disorder of `like`."""
        raise NotImplementedError

    def scouting(self) -> Scouting:
        first = first_with(self.kernel, HasScouts)
        return first.scouting() if first else Scouting()

    # The layout of a state, which may depend on the generator.

    def long_axis(self, rng: Generator) -> int | None:
        """The length of the last axis that the large arrays of a state share, if they do."""
        return None

    def packed_words(self, rng: Generator) -> int | None:
        """`long_axis`, if those arrays hold many values in each word."""
        return None

    def shares_lookups(self, chains: int) -> bool:
        """Whether that many are fastest in one block, however large each is."""
        return False

    # Checks of its own.

    def check_kernel(self, rng: Generator) -> None:
        """Raise if it cannot be run. Nothing has been compiled yet."""

    def check_method(self, method: Kernel) -> None:
        """Raise if that method cannot go around it."""

    def check_whole(self, start: PyTree) -> None:
        """Raise if its parts do not go together, or cannot begin at that start."""

    def checked(
        self, name: str, estimate: Callable[[str], Estimate], trace: Mapping[str, Any], size: int
    ) -> Estimate:
        """`estimate(name)`, with the status that a trace of bins of that `size` calls for."""
        return estimate(name)

    def divergences_gather(self, states: PyTree) -> str:
        """Where, in words, from the states of all chains; empty if that is not known."""
        return ""

    def limits(self) -> dict[str, Status]:
        """Records that are not 0 where a chain has met a limit of its kernel, which biases it."""
        return {}


class IsDescribed(abc.ABC):
    @abc.abstractmethod
    def description_in(self, whole: Kernel) -> Description:
        """Of a kernel whose first part this is."""


def describe(kernel: Kernel) -> Description:
    first = innermost(kernel)[0]
    return first.description_in(kernel) if isinstance(first, IsDescribed) else Description(kernel)
