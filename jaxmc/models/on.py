"""The O(N) model."""

from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike
from scipy.special import ive

from jaxmc import variates
from jaxmc._checks import whole_number
from jaxmc._xla import by_component
from jaxmc.lattice import Choice, Cone, Embedding, HasEmbedding, Lattice, Neighbours, View
from jaxmc.lattice.algebra.vectors import dot, length_and_direction, mirrored
from jaxmc.lattice.contract.capabilities import HasConditional, HasReflection, HasVectorSpins
from jaxmc.lattice.geometry.grid import as_lattice
from jaxmc.mcmc import Proposal
from jaxmc.mcmc.parameters import as_betas, single_beta
from jaxmc.models.spins import SpinModel, over_bonds, self_bonds
from jaxmc.rng import Generator
from jaxmc.variates.directions import HEAT_BATH_ATTEMPTS, try_von_mises_fisher


class ON(SpinModel, HasConditional, HasReflection, HasEmbedding, HasVectorSpins):
    """Unit vectors of N `components` with `H = -Σ s · s'`: XY for 2, Heisenberg for 3.

    A position is `(*shape, components)`. `exact` knows the energy of an open or a long chain.
    """

    components: int = eqx.field(static=True)

    def __init__(
        self, shape: Sequence[int] | Lattice, *, beta: ArrayLike, components: int = 3
    ) -> None:
        self.lattice, self.beta = as_lattice(shape), as_betas(beta)
        self.components = whole_number("components", components, least=1)

    def energy(self, position: Array) -> Array:
        return -over_bonds(self.lattice, position, lambda _, ahead: (position * ahead).sum(-1))

    def environment(self, neighbours: Neighbours) -> Array:
        def total(*values: Array) -> Array:
            return neighbours._replace(values=list(values)).total()

        return by_component(total, *neighbours.values)

    def local_energy(self, values: Array, environment: Array) -> Array:
        return -dot(values, environment)

    def proposal(self) -> Proposal:
        return Cone() if self.components > 1 else Choice((-1, 1))

    def conditional(
        self, rng: Generator, values: Array, environment: Array
    ) -> tuple[Array, Array, Generator]:
        strength, direction = length_and_direction(environment)
        concentration = single_beta(self) * strength
        new, drawn, rng = try_von_mises_fisher(rng, direction, concentration, HEAT_BATH_ATTEMPTS)
        return new if self.components == 3 else jnp.where(drawn[None], new, values), drawn, rng

    def reflect(self, values: Array, environment: Array) -> Array:
        return -mirrored(values, length_and_direction(environment)[1])

    def embedding(self, rng: Generator) -> tuple[Embedding, Generator]:
        normal, rng = variates.on_sphere(rng, dimensions=self.components)

        def cost(_: int, here: Array, ahead: Array) -> Array:
            return 2 * dot(here, normal[:, None]) * dot(ahead, normal[:, None])

        def move(spins: Array, flip: Array) -> Array:
            return jnp.where(flip[None] == 1, mirrored(spins, normal[:, None]), spins)

        return Embedding(cost, move, is_ergodic=True), rng

    def joins_by_products(self) -> bool:
        return True

    def project(self, values: Array) -> Array:
        factor = (1.5 - dot(values, values) / 2)[None]
        return by_component(lambda part: part * factor, values)

    def start(self, rng: Generator, hot: bool) -> tuple[Array, Generator]:
        shape = self.lattice.shape
        spins, rng = variates.on_sphere(rng, shape if hot else (), dimensions=self.components)
        return jnp.broadcast_to(spins, (*shape, self.components)), rng

    def check_starts(self, positions: Array) -> None:
        if not np.allclose(np.linalg.norm(positions, axis=-1), 1, atol=1e-4):
            raise ValueError("every spin of a start must be a unit vector")

    def measure_view(self, view: View) -> dict[str, Array]:
        size = self.lattice.size
        return {
            "energy": view.bond_sum(self.local_energy) / size - int(self_bonds(self.lattice).sum()),
            "abs_magnetization": jnp.linalg.norm(view.site_sum(lambda spins: spins)) / size,
        }

    def _vectors(self, position: Array) -> Array:
        return position

    def exact_at(self, beta: float) -> dict[str, float]:
        order, length = self.components / 2, self.lattice.size
        bond = ive(order, beta) / ive(order - 1, beta) if beta else 0.0
        if self.lattice.stencil != ((1,),) or (self.lattice.periodic[0] and bond**length > 1e-9):
            return {}
        return {"energy": -bond * (length - (not self.lattice.periodic[0])) / length}
