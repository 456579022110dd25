"""Kernels that learn from pilot runs of the whole ensemble, and are then frozen."""

import abc
import dataclasses
from typing import Any, Protocol, Self

import equinox as eqx
from jax import Array

from jaxmc._saving import Saved
from jaxmc.engine.job import Job
from jaxmc.engine.starts import Starts, as_arrays
from jaxmc.mcmc import Derived, Kernel
from jaxmc.mcmc import capabilities as has
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.parameters import OneTarget, tempered_parts
from jaxmc.results.estimators import HasWeights
from jaxmc.results.run import Run

MOST_LESSONS, MOST_PILOTS = 64, 32


class Pilot(Protocol):
    def __call__(
        self, kernel: Kernel, starts: Starts, records: int, thin: int, chains: int | None = None
    ) -> Run:
        """A run without warm-up, by default of as many chains as the job has."""


class Learner(
    OneTarget,
    Kernel,
    HasWeights,
    has.HasParts,
    has.HasBetas,
    has.HasScouts,
    has.HasTraps,
    has.HasWarmup,
    Saved,
):
    """It sets the beta of `kernel`, whose own betas are those at which results are wanted.

    What it learns is arrays of fixed shapes, so that the pilots and the run share one program.
    """

    kernel: Kernel
    learned: Any
    """With the counts `lessons` and `is_final`. A run file holds it apart from the parameters."""

    @abc.abstractmethod
    def after_lesson(self, job: Job, pilot: Pilot) -> Job:
        """The job of this kernel, with what one more lesson has taught, and its next starts."""

    def prepared(self, job: Job) -> Job:
        """A new job of this kernel, which it checks."""
        if job.settings.bins:
            raise ValueError(f"{type(self).__name__} needs every record: use thin, and not bins")
        return job

    def ready(self, job: Job) -> Job:
        """The job when the lessons are over."""
        kernel, settings = self.having_learned(self.learned._replace(is_final=True)), job.settings
        if settings.extend_warmup:
            settings = dataclasses.replace(settings, warmup=self.relaxation_steps(None))
        return dataclasses.replace(job, kernel=kernel, settings=settings)

    @property
    def lessons(self) -> int:
        return int(self.learned.lessons)

    def is_learning(self) -> bool:
        return not self.learned.is_final

    def having_learned(self, learned: Any) -> Self:
        return eqx.tree_at(lambda kernel: kernel.learned, self, as_arrays(learned))

    def inner_kernels(self) -> list[Kernel]:
        return [self.kernel]

    def derived(self) -> dict[str, Derived]:
        return self.kernel.derived()

    def check_starts(self, positions: PyTree) -> None:
        self.kernel.rung(0).check_starts(positions)

    def find_traps(self, position: PyTree) -> dict[str, Array]:
        """What traps a chain at one beta melts at another."""
        return {}


def plain_update(kernel: Kernel, name: str) -> Kernel:
    """`kernel`, if the learner of that name can set its beta."""
    if not isinstance(kernel, Kernel) or not tempered_parts(kernel):
        raise TypeError(f"{name} needs a kernel with a beta, such as Metropolis(model)")
    if has.first_with(kernel, has.HasBetas) or has.first_with(kernel, has.HasReplicas):
        raise ValueError(f"{name} needs a plain update, without tempering or replicas")
    if conserved := has.conserved_by(kernel):
        raise ValueError(f"{name} needs an ergodic update, and this one keeps its {conserved}")
    return kernel
