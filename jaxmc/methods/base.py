"""What all methods share. A method sets the beta of an update: `Method(Replicas(Kernel))`."""

import abc
import dataclasses
from typing import Any, ClassVar, Protocol, Self

import equinox as eqx
import numpy as np
from jax import Array

from jaxmc._saving import Saved
from jaxmc.engine.job import Job
from jaxmc.engine.records import Records
from jaxmc.engine.starts import Starts, as_arrays
from jaxmc.mcmc import Derived, Kernel
from jaxmc.mcmc import capabilities as has
from jaxmc.mcmc.description import describe
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.nesting import require_outermost
from jaxmc.mcmc.parameters import OneTarget, tempered_parts, varied_in
from jaxmc.methods.free_energies import FreeEnergies
from jaxmc.results.estimators import HasEstimators, HasWeights, Plain
from jaxmc.results.run import Run
from jaxmc.stats import Estimate

MOST_ROUNDS, MOST_PILOTS = 64, 32


class Method(Kernel, has.HasBetas, HasEstimators, Saved):
    kernel: eqx.AbstractVar[Kernel]
    takes_replicas: ClassVar[bool] = False
    takes_parameters: ClassVar[bool] = False

    def admitted(self, kernel: Kernel) -> Kernel:
        """`kernel`, if this method can set its beta."""
        name = type(self).__name__
        if not isinstance(kernel, Kernel) or not tempered_parts(kernel):
            raise TypeError(f"{name} needs a kernel with a beta, such as Metropolis(model)")
        require_outermost(self, has.first_with(kernel, has.HasBetas))
        describe(kernel).check_method(self)
        if has.first_with(kernel, has.HasReplicas) and not self.takes_replicas:
            raise ValueError(f"{name} needs an update without replicas, which only Tempering takes")
        if (varied := varied_in(kernel)) and not self.takes_parameters:
            raise ValueError(
                f"{name} changes beta alone, and not {varied.names[0]}: run each value by itself, "
                "or use Tempering, Multicanonical or jaxmc.evolve"
            )
        return kernel

    def prepared(self, job: Job) -> Job:
        """A new job of this kernel. What the method cannot do is refused here."""
        return job

    def derived(self) -> dict[str, Derived]:
        return self.kernel.derived()

    def check_starts(self, positions: PyTree) -> None:
        self.kernel.rung(0).check_starts(positions)

    def estimate(self, name: str, records: Records, plain: Plain) -> Estimate:
        return plain(name)

    def free_energies(self) -> FreeEnergies | None:
        return None

    def thermodynamics(self) -> list[str]:
        return at.names() if (at := self.free_energies()) else []

    def is_given(self, name: str) -> np.ndarray:
        at = self.free_energies()
        return at.is_reference() if at and name in at.names() else np.array(False)


class Pilot(Protocol):
    def __call__(
        self, kernel: Kernel, starts: Starts, records: int, thin: int, chains: int | None = None
    ) -> Run:
        """A run without warm-up, by default of as many chains as the job has."""


class AdaptiveMethod(
    OneTarget, Method, HasWeights, has.HasParts, has.HasScouts, has.HasTraps, has.HasWarmup
):
    """It adapts in rounds of pilot runs, and is then frozen. Results are at the betas of `kernel`.

    What it learns is arrays of fixed shapes, so that the pilots and the run share one program.
    """

    kernel: Kernel
    learned: Any
    """With the fields `rounds` and `is_final`. A run file holds it apart from the parameters."""

    @abc.abstractmethod
    def after_round(self, job: Job, pilot: Pilot) -> Job:
        """The job of this kernel, with what one more round has taught, and its next starts."""

    def admitted(self, kernel: Kernel) -> Kernel:
        if conserved := has.conserved_by(super().admitted(kernel)):
            name = type(self).__name__
            raise ValueError(f"{name} needs an ergodic update, and this one keeps its {conserved}")
        return kernel

    def frozen(self, job: Job) -> Job:
        """The job when the rounds are over."""
        kernel = self.having_learned(self.learned._replace(is_final=True))
        if job.settings.extend_warmup:
            job = job.with_settings(warmup=self.relaxation_steps(None))
        return dataclasses.replace(job, kernel=kernel)

    @property
    def rounds(self) -> int:
        return int(self.learned.rounds)

    def having_learned(self, learned: Any) -> Self:
        return eqx.tree_at(lambda kernel: kernel.learned, self, as_arrays(learned))

    def inner_kernels(self) -> list[Kernel]:
        return [self.kernel]

    def find_traps(self, position: PyTree) -> dict[str, Array]:
        """What traps a chain at one beta melts at another."""
        return {}
