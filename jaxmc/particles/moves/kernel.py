"""What all moves of particles share."""

from collections.abc import Hashable
from typing import Any, ClassVar

from jax import Array

from jaxmc._saving import Saved
from jaxmc.mcmc import Derived, Kernel
from jaxmc.mcmc.capabilities import HasScouts, HasWarmup, JoinsChains, SharesState, innermost
from jaxmc.mcmc.description import IsDescribed
from jaxmc.mcmc.gradients import warn_if_differentiated
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.parameters import single_beta
from jaxmc.particles import measuring, starts
from jaxmc.particles.box import Box
from jaxmc.particles.derived import derived
from jaxmc.particles.description import AmongPhases, OfFluid
from jaxmc.particles.fluid import Fluid, room_of
from jaxmc.particles.potentials import is_soft
from jaxmc.particles.state import (
    State,
    box_in,
    state_of,
)
from jaxmc.rng import Generator


class FluidKernel(Kernel, IsDescribed, HasScouts, HasWarmup, SharesState, JoinsChains, Saved):
    fluid: Fluid
    _changes: ClassVar[str]
    """What it samples: the places, the volume or the count."""

    def _adopt(self, fluid: Fluid) -> None:
        if not isinstance(fluid, Fluid):
            raise TypeError(f"{type(self).__name__} moves a Fluid, not {type(fluid).__name__}")
        self.fluid = fluid

    def _beta(self) -> Array:
        warn_if_differentiated(self)
        return single_beta(self.fluid)

    def init(self, rng: Generator, start: PyTree = None) -> tuple[State, Generator]:
        if start is None or isinstance(start, str):
            single_beta(self.fluid)
            start, rng = starts.named_start(self.fluid, rng, start)
        shift, rng = starts.random_places(rng, self.fluid.dimensions)
        return state_of(self.fluid, starts.require_box(start), shift), rng

    def check_starts(self, positions: PyTree) -> None:
        starts.check_boxes(self.fluid, positions)

    def position(self, state: State) -> Box:
        return box_in(self.fluid, state)

    def observe(self, state: State) -> dict[str, Array]:
        return measuring.records(self.fluid, state)

    def derived(self) -> dict[str, Derived]:
        return derived(self.fluid)

    def energy(self, state: State) -> tuple[Array, Array]:
        return self.fluid.beta, measuring.hamiltonian(self.fluid, state)

    def description_in(self, whole: Kernel) -> OfFluid:
        parts = (x._changes if isinstance(x, FluidKernel) else None for x in innermost(whole))
        return OfFluid(whole, self.fluid, frozenset(parts))

    def scouting(self) -> AmongPhases:
        return AmongPhases(self.fluid)

    def relaxation_steps(self, start: PyTree) -> int:
        sweeps = 500 if is_soft(self.fluid.potential) else 2000
        return sweeps * (1 if self.fluid.particles and self.fluid.pressure is None else 3)

    def state_format(self) -> Hashable:
        return self.fluid.particles, self.fluid.aspect, room_of(self.fluid)

    def saved_arguments(self) -> dict[str, Any]:
        return {"step_size": None}
