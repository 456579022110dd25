"""Local updates of an O(N) model through a smaller model embedded in it."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxmc import variates
from jaxmc.lattice.algebra.vectors import dot, length_and_direction, mirrored
from jaxmc.lattice.checks import verdicts
from jaxmc.lattice.checks.verdicts import Claim
from jaxmc.lattice.contract.capabilities import HasVectorSpins
from jaxmc.lattice.contract.model import Model
from jaxmc.lattice.contract.neighbours import on_sites
from jaxmc.lattice.updates.kernel import LocalUpdate, Updated
from jaxmc.mcmc.parameters import single_beta
from jaxmc.rng import Generator
from jaxmc.variates.directions import HEAT_BATH_ATTEMPTS, try_von_mises_fisher


class _Embedded(LocalUpdate):
    _needs: ClassVar[tuple[Claim, ...]] = (verdicts.VECTOR_SPINS,)
    _slowness: ClassVar[float] = 8

    def __init__(self, model: Model, *, order: str = "checkerboard") -> None:
        self._adopt(model, order)


class Reflections(_Embedded):
    """One sweep of the heat bath for the Ising spins that say on which side of a random plane.

    Args:
        model: A `models.ON`.
        order: "checkerboard"; or, only for comparison and slowly, "typewriter" or "random".
    """

    def _update(self, rng: Generator, values: Array, field: Array) -> Updated:
        normal, rng = variates.on_sphere(rng, dimensions=len(values))
        image = mirrored(values, normal[:, None])
        u, rng = rng.uniform(values.shape[1:])
        flips = u < jax.nn.sigmoid(single_beta(self.model) * dot(image - values, field))
        return self.model.project(jnp.where(on_sites(flips, values), image, values)), [flips], rng


class PlaneRotations(_Embedded):
    """One sweep of the heat bath for the XY spins that are the projections on a random plane.

    Args:
        model: A `models.ON`.
        order: "checkerboard"; or, only for comparison and slowly, "typewriter" or "random".
    """

    def __check_init__(self) -> None:
        if self._model_as(HasVectorSpins).components < 2:
            raise ValueError("a plane needs at least 2 components")

    def _update(self, rng: Generator, values: Array, field: Array) -> Updated:
        axes, rng = variates.on_sphere(rng, 2, dimensions=len(values))
        first, second = axes[..., None]
        for _ in range(2):  # twice, since the two may be nearly parallel
            second = length_and_direction(second - dot(first, second)[None] * first)[1]
        inside, pull = (jnp.stack([dot(x, first), dot(x, second)]) for x in (values, field))
        radius, _ = length_and_direction(inside)
        strength, direction = length_and_direction(pull)
        concentration = single_beta(self.model) * radius * strength
        new, drawn, rng = try_von_mises_fisher(rng, direction, concentration, HEAT_BATH_ATTEMPTS)
        change = jnp.where(drawn[None], radius[None] * new - inside, 0)
        return self.model.project(values + first * change[:1] + second * change[1:]), [drawn], rng
