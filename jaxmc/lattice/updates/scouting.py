"""Scouts on a lattice: hot ones for a cold start, and cold ones for a hot start."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc.lattice.contract.hints import HasDisorder, hints_of
from jaxmc.lattice.contract.inheritance import is_outdated
from jaxmc.lattice.contract.model import Model, reported
from jaxmc.lattice.updates.starts import is_ordered
from jaxmc.mcmc.kernel import Kernel, PyTree
from jaxmc.mcmc.scouting import Samples, Scouting
from jaxmc.rng import Generator, Philox

_NEGLIGIBLE_COST = 7  # of beta H: a weight below 1 in 1000
_NEGLIGIBLE_VARIANCE, _RAREST_SEEN = 1e-3, 1e-4
_LARGEST_DEFECT = 1 / 4  # of the energy of complete disorder
_FEWEST_THROUGH = 1 / 8


class OnLattice(Scouting):
    kernel: Kernel
    model: Model

    def has_scouts(self, start: PyTree) -> bool:
        if not is_ordered(start) or start == "up" or is_outdated(self.model, "is_cold_start_safe"):
            return True
        return not hints_of(self.model).is_cold_start_safe()

    def start(
        self, rng: Generator, start: PyTree, twin: Generator, index: Array
    ) -> tuple[PyTree, Generator]:
        model, is_named = self.model, start is None or isinstance(start, str)
        if isinstance(model, HasDisorder):
            hot, rng = model.start(rng, True)
            own = model.start(twin, not is_ordered(start))[0] if is_named else start
            return model.with_disorder_of(hot, own), rng
        if is_named:
            return "hot" if is_ordered(start) else "cold", rng
        hot, rng = model.start(rng, True)
        cold, rng = model.start(rng, False)
        return jax.tree.map(lambda a, b: jnp.where(index % 2, a, b), hot, cold), rng

    def landmarks(self, state: PyTree) -> dict[str, Array]:
        return hints_of(self.model).find_sectors(self.kernel.position(state))

    def is_vital(self, name: str) -> bool:
        return name in reported(self.model)

    def excused(self, chains: Samples, scouts: Samples, astray: np.ndarray) -> np.ndarray:
        """Those left with a wall or a vortex: too costly to matter, yet too cheap to be a phase.

        Where little else is excited, even a rare defect makes most of the specific heat. Other
        scouts must have got through, to show that the quench does lead to the chains.
        """
        size, beta = self.model.lattice.size, np.ravel(self.model.beta)
        energies = size * chains.records["energy"][..., 0]
        level = energies.mean((0, 1))
        excess = size * scouts.records["energy"][..., 0].mean(1) - level
        weight = size * np.exp(-beta * excess)  # a defect may lie anywhere
        telling = _NEGLIGIBLE_VARIANCE * np.maximum(energies.var((0, 1)) / excess**2, _RAREST_SEEN)
        is_costly = (beta * excess > _NEGLIGIBLE_COST) & (weight < telling)
        excused = astray & is_costly & ((~astray).mean(0) >= _FEWEST_THROUGH)
        if not excused.any():
            return excused
        disorder = float(_hot_energy(self.model)) - level
        return excused & (excess < _LARGEST_DEFECT * disorder)


@eqx.filter_jit
def _hot_energy(model: Model) -> Array:
    return model.energy(model.start(Philox(0), True)[0])
