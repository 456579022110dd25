"""Houdayer's cluster move between two replicas."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxmc._xla import apart, stored
from jaxmc.lattice.contract.inheritance import is_outdated
from jaxmc.lattice.contract.model import graph_of, layout_of
from jaxmc.lattice.contract.neighbours import take
from jaxmc.lattice.geometry.shells import require_short_range
from jaxmc.lattice.updates.components import label_components
from jaxmc.lattice.updates.replicas import Copies, Replicas
from jaxmc.mcmc import Info
from jaxmc.mcmc.capabilities import JoinsChains
from jaxmc.mcmc.composition import joined
from jaxmc.rng import Generator


class Houdayer(Replicas, JoinsChains):
    """As `Replicas`, but after each step, pairs of replicas exchange clusters of spins.

    The sites where two replicas differ form clusters, and each is exchanged with the chance 1/2.
    That keeps the sum of their energies, and so is always accepted. It helps where those clusters
    do not span the lattice, as in two dimensions. Its acceptance is the share of sites that move.

    Houdayer, Eur. Phys. J. B 22, 479 (2001).

    Args:
        kernel, count, measure: As for `Replicas`.
    """

    def __check_init__(self) -> None:
        if self.count % 2:
            raise ValueError(f"Houdayer pairs the replicas: count must be even, not {self.count}")
        if not (self._model.overlaps_as_signs() or self._model.proposal().is_discrete):
            raise ValueError("replicas of continuous values differ everywhere: use Replicas")
        require_short_range(graph_of(self._model), "Houdayer")
        if is_outdated(self._model, "overlap_vectors"):
            raise ValueError(
                "Houdayer keeps the energy of bonds and fields, but this model overrides the "
                "Hamiltonian: use Replicas"
            )

    def step(self, rng: Generator, state: Copies) -> tuple[Copies, Info, Generator]:
        layout, (state, swept, rng) = layout_of(self._model), super().step(rng, state)
        # Each stage is kept apart, or the next would repeat it in a loop that does not vectorise.
        values = apart(lambda state: jax.vmap(layout.to_sites)(self.position(state)), state)
        pairs = values.reshape(self.count // 2, 2, -1, values.shape[-1])
        coins, rng = rng.bits((len(pairs), values.shape[-1]))
        differ = apart(lambda pairs: (pairs[:, 0] != pairs[:, 1]).any(1), pairs)
        flips = jax.vmap(self._chosen)(differ, coins)
        values = apart(_exchanged, (pairs, flips)).reshape(values.shape)
        positions = jax.vmap(layout.from_sites)(values)
        copies = Copies(*jax.vmap(self.kernel.init)(state.rngs, positions))
        return copies, joined([swept, Info.of(flips.sum(), flips.size)]), rng

    def _chosen(self, differ: Array, coins: Array) -> Array:
        lattice = graph_of(self._model)
        bonds = [here & ahead & joins for here, ahead, joins in lattice.ends(differ)]
        (coins,) = stored([coins >> 31])
        return apart(lambda x: differ & (take(coins, x) == 1), label_components(lattice, bonds))


def _exchanged(both: tuple[Array, Array]) -> Array:
    pairs, flips = both
    return jnp.where(flips[:, None, None], pairs[:, ::-1], pairs)
