"""The Potts model."""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxmc import variates
from jaxmc._checks import whole_number
from jaxmc.lattice import Choice, Embedding, Lattice, Neighbours
from jaxmc.lattice.algebra.vectors import dot
from jaxmc.lattice.contract.capabilities import HasConditional, HasEmbedding, View
from jaxmc.lattice.geometry.grid import as_lattice
from jaxmc.mcmc.parameters import as_betas, single_beta
from jaxmc.models.spins import SpinModel, over_bonds, self_bonds
from jaxmc.rng import Generator


class Potts(SpinModel, HasConditional, HasEmbedding):
    """Spins from 0 to `states - 1` with `H = -Σ δ(s, s')`.

    For the order parameter, a spin is a corner of a simplex, so `|m|` is 1 in a ground state.
    """

    states: int = eqx.field(static=True)

    def __init__(self, shape: Sequence[int] | Lattice, *, beta: ArrayLike, states: int = 3) -> None:
        self.lattice, self.beta = as_lattice(shape), as_betas(beta)
        self.states = whole_number("states", states, least=2, most=127)

    def energy(self, position: Array) -> Array:
        return -over_bonds(self.lattice, position, lambda _, ahead: position == ahead)

    def environment(self, neighbours: Neighbours) -> Array:
        """How many neighbours are in each state."""
        return neighbours.total(lambda _, spins: self._one_hot(spins))

    def local_energy(self, values: Array, environment: Array) -> Array:
        return -(self._one_hot(values) * environment).sum(0)

    def proposal(self) -> Choice:
        return Choice(range(self.states))

    def conditional(
        self, rng: Generator, values: Array, environment: Array
    ) -> tuple[Array, bool, Generator]:
        cumulative = jnp.cumsum(jax.nn.softmax(single_beta(self) * environment, 0), 0)
        u, rng = rng.uniform(values.shape)
        return (cumulative[:-1] < u[None]).sum(0, dtype=values.dtype), True, rng

    def embedding(self, rng: Generator) -> tuple[Embedding, Generator]:
        def move(spins: Array, shift: Array) -> Array:
            return ((spins + shift) % self.states).astype(spins.dtype)

        def cost(_: int, here: Array, ahead: Array) -> Array:
            return (here == ahead).astype(float)

        return Embedding(cost, move, self.states, is_ergodic=True), rng

    def joins_like_values(self) -> bool:
        return True

    def start(self, rng: Generator, hot: bool) -> tuple[Array, Generator]:
        spins, rng = variates.integers(rng, self.lattice.shape if hot else (), below=self.states)
        return jnp.broadcast_to(spins.astype(jnp.int8), self.lattice.shape), rng

    def check_starts(self, positions: Array) -> None:
        if not np.isin(positions, range(self.states)).all():
            raise ValueError(f"every spin of a start must be a whole number below {self.states}")

    def measure_view(self, view: View) -> dict[str, Array]:
        size, q = self.lattice.size, self.states
        excess = view.site_sum(self._one_hot) / size - 1 / q
        return {
            "energy": view.bond_sum(self.local_energy) / size - int(self_bonds(self.lattice).sum()),
            # Written out, since the order of a reduction would depend on the shape of the block.
            "abs_magnetization": jnp.sqrt(q / (q - 1) * dot(excess, excess)),
        }

    def _one_hot(self, spins: Array) -> Array:
        return jax.nn.one_hot(spins, self.states, axis=0)

    def _vectors(self, position: Array) -> Array:
        q = self.states
        return (jax.nn.one_hot(position, q) - 1 / q) * (q / (q - 1)) ** 0.5
