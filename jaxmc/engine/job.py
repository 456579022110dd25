"""Everything that defines a run, and how far it has come."""

import dataclasses
from typing import Any

import numpy as np

from jaxmc.engine.buffers import Arrays
from jaxmc.engine.chunk import Chain, Observer
from jaxmc.engine.starts import Starts
from jaxmc.mcmc import Kernel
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


@dataclasses.dataclass(frozen=True)
class Watched:
    """What the test of the start has seen so far."""

    warmup: int
    vital: list[str]
    """The observables that put all others in doubt."""
    forgotten: Arrays
    """For each watched observable, at each beta, the steps that forget the start; or infinity."""
    glimpses: Arrays
    scouts: Chain | None
    scout_glimpses: Arrays


@dataclasses.dataclass(frozen=True)
class Progress:
    """The whole ensemble at the end of a chunk, on the host."""

    warmed: int
    recorded: int
    chains: Chain
    records: Arrays
    warmup_counts: np.ndarray | None
    traps: Arrays
    """As they were when the warm-up ended."""
    preview: list[np.ndarray]
    """The next step of the first few chains, by which a kernel is recognised."""
    watched: Watched | None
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
