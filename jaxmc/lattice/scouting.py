"""Scouts on a lattice: hot ones for a cold start, and cold ones for a hot start."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc.lattice.model import Model
from jaxmc.mcmc.kernel import Kernel, PyTree
from jaxmc.mcmc.scouting import Means, Scouting
from jaxmc.rng import Generator

_NEGLIGIBLE_COST = 7  # of beta H: a weight below 1 in 1000


class OnLattice(Scouting):
    kernel: Kernel
    model: Model

    def has_scouts(self, start: PyTree) -> bool:
        return not (is_cold(start) and self.model._is_cold_start_safe())

    def start(
        self, rng: Generator, start: PyTree, twin: Generator, index: Array
    ) -> tuple[PyTree, Generator]:
        model, is_named = self.model, start is None or isinstance(start, str)
        if model._is_quenched:
            hot, rng = model.start(rng, True)
            own = model.start(twin, not is_cold(start))[0] if is_named else start
            return model._with_disorder_of(hot, own), rng
        if is_named:
            return "hot" if is_cold(start) else "cold", rng
        hot, rng = model.start(rng, True)
        cold, rng = model.start(rng, False)
        return jax.tree.map(lambda a, b: jnp.where(index % 2, a, b), hot, cold), rng

    def landmarks(self, state: PyTree) -> dict[str, Array]:
        return self.model._sectors(self.kernel.position(state))

    def is_vital(self, name: str) -> bool:
        return name in self.model._reported()

    def excused(self, chains: Means, scouts: Means, first: Means, astray: np.ndarray) -> np.ndarray:
        """Those left with a wall or a vortex: too costly to matter, yet too cheap to be a phase.

        Others must have got through, to show that the quench does lead to the chains.
        """
        level = chains["energy"].mean(0)
        excess, at_first = scouts["energy"] - level, first["energy"].max(0) - level
        cost = np.ravel(self.model.beta) * self.model.lattice.size * excess[..., 0]
        is_defect = (cost > _NEGLIGIBLE_COST) & (excess < at_first / 4)[..., 0]
        return astray & is_defect & ((~astray).mean(0) >= 1 / 8)


def is_cold(start: PyTree) -> bool:
    return start is None or (isinstance(start, str) and start == "cold")
