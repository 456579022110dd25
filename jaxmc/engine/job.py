"""Everything that defines a run, and how far it has come."""

import dataclasses
from typing import Any

import numpy as np

from jaxmc.engine.buffers import bin_size
from jaxmc.engine.chunk import Chain, Observer
from jaxmc.engine.ladder import over_betas
from jaxmc.engine.records import Arrays, Sums
from jaxmc.engine.starts import Starts
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.capabilities import HasPopulation
from jaxmc.rng import Generator


@dataclasses.dataclass(frozen=True)
class Settings:
    chains: int
    steps: int
    warmup: int | None
    """None until a pilot has chosen it. The test of the start may lengthen it."""
    thin: int
    bins: int | None
    until_error: tuple[str, float] | None
    tune: bool
    notes: dict[str, Any]
    check_start: bool
    extend_warmup: bool
    """Whether the user left the warm-up to us."""
    groups: int | None = None

    @property
    def group_size(self) -> int | None:
        return self.groups and self.chains // self.groups

    def bin_size(self, recorded: int) -> int:
        return bin_size(self.bins, recorded) if self.bins else 1


@dataclasses.dataclass(frozen=True)
class Monitored:
    """What the test of the start has seen so far."""

    warmup: int
    vital: list[str]
    """The observables that make all others unreliable while they remember it."""
    forgotten: Arrays
    """For each monitored observable, at each beta, the steps that forget the start; or infinity."""
    first: Arrays
    """`(chains, ...)`: the first record of the monitored chains."""
    snapshots: Arrays
    """`(chains, steps, betas, columns)`."""
    scouts: Chain | None
    scout_snapshots: Arrays


@dataclasses.dataclass(frozen=True)
class Progress:
    """The whole ensemble at the end of a chunk, on the host."""

    warmed: int
    recorded: int
    chains: Chain
    records: Arrays | Sums
    warmup_counts: np.ndarray | None
    traps: Arrays
    """As they were when the warm-up ended."""
    preview: Arrays
    """The next step of the first few chains, by which a kernel is recognised."""
    monitored: Monitored | None
    cpu_block_size: int | None = None
    """If it ran on CPUs."""


@dataclasses.dataclass(frozen=True)
class Job:
    kernel: Kernel
    observe: Observer | None
    rng: Generator
    starts: Starts
    settings: Settings
    progress: Progress | None = None
    choices: dict[str, Any] = dataclasses.field(default_factory=dict)
    """For each stage of its preparation that is over, what that chose, in JSON's types."""

    def stepped(self) -> tuple[Kernel, Observer | None]:
        """The kernel that moves one whole chain, and what is left to observe of its positions."""
        if self.observe and isinstance(self.kernel, HasPopulation):
            return self.kernel.observing(self.observe), None
        return over_betas(self.kernel), self.observe

    def with_settings(self, **changes: Any) -> "Job":
        return dataclasses.replace(self, settings=dataclasses.replace(self.settings, **changes))
