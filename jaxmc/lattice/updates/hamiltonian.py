"""Hamiltonian Monte Carlo for a whole field."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxmc import variates
from jaxmc._checks import real_array, whole_number
from jaxmc._xla import fourier
from jaxmc.lattice.contract.hints import hints_of
from jaxmc.lattice.contract.inheritance import definer, is_users
from jaxmc.lattice.contract.model import Model, layout_of
from jaxmc.lattice.geometry.grid import Lattice, has_basis
from jaxmc.lattice.geometry.waves import laplacian_spectrum
from jaxmc.lattice.updates.kernel import LatticeKernel, extent_of
from jaxmc.mcmc import Info, Move, StepSize, Walk
from jaxmc.mcmc.capabilities import MayBeReversible
from jaxmc.mcmc.divergences import Course, FollowsGradients
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.parameters import single_beta
from jaxmc.mcmc.rules import chance, decide, metropolis
from jaxmc.rng import Generator

_JITTER = 0.3
_SHORT_SHARE, _SHORTEST = 0.1, 1 / 32


class HMC(LatticeKernel, MayBeReversible, FollowsGradients):
    """Move a whole real field along a trajectory of `leapfrogs` steps, then accept or reject.

    It suits any model whose proposal is a `mcmc.Walk`; the force is the gradient of its `energy`.
    Each trajectory scales `step_size` by a random factor within 1 ± 0.3. One in ten scales it down
    by up to 32 instead: far from equilibrium the error in the energy grows as the volume, and the
    usual step would never be accepted. Time is such that one step suits any beta of a free field.

    With `fourier_mass`, a wave `p` has the inertia `p̂² + fourier_mass²`, so that long waves move as
    fast as short ones. Set it near the inverse of the correlation length. All waves of a free field
    then have the period 2π, and a trajectory of length π/2 forgets its start, so tuning goes no
    further. This needs a periodic lattice with one site in its cell.

    Duane, Kennedy, Pendleton and Roweth, Phys. Lett. B 195, 216 (1987).

    Args:
        model: The model to sample.
        step_size: The time of one leapfrog step, which `tune` can find.
        leapfrogs: Steps in a trajectory.
        fourier_mass: The mass down to which waves are accelerated; by default none are.
    """

    _scale: StepSize
    fourier_mass: Array | None
    leapfrogs: int = eqx.field(static=True)
    _uses_local_energy: ClassVar[bool] = False

    def __init__(
        self,
        model: Model,
        step_size: Any = 0.15,
        leapfrogs: int = 10,
        *,
        fourier_mass: ArrayLike | None = None,
    ) -> None:
        self._adopt(model, None)
        is_free = not is_users(model, "project") and hints_of(model).held_sites() is None
        is_free &= definer(type(model), "project") is Model or not is_users(model, "proposal")
        if not isinstance(model.proposal(), Walk) or not is_free:
            raise TypeError(
                f"HMC needs real values that move freely, by a Walk, and {type(model).__name__} "
                "has others; Metropolis works for every model"
            )
        self.leapfrogs, self.fourier_mass = whole_number("leapfrogs", leapfrogs, least=1), None
        longest = math.inf if fourier_mass is None else math.pi / 2 / self.leapfrogs
        self._scale = StepSize(step_size, bounds=(0, longest), scalar=True)
        if fourier_mass is not None:
            grid = model.lattice
            if not isinstance(grid, Lattice) or has_basis(grid) or not all(grid.periodic):
                raise ValueError("fourier_mass needs a periodic lattice with one site in its cell")
            self.fourier_mass = real_array("fourier_mass", fourier_mass, above=0, scalar=True)

    def saved_arguments(self) -> dict[str, Any]:
        return {"step_size": 1.0}

    def step(self, rng: Generator, state: PyTree) -> tuple[PyTree, Info, Generator]:
        move, course, factor, rng = self._trial(rng, state)
        accepted, info, rng = decide(rng, chance(metropolis, move.log_ratio))
        info = course.counted(info, move.log_ratio, factor < _SHORTEST**0.5)
        return (jnp.where(accepted, move.proposed, move.current),), info, rng

    def moves(self, rng: Generator, state: PyTree) -> tuple[list[Move | None], Generator]:
        move, _, _, rng = self._trial(rng, state)
        return [jax.tree.map(lambda leaf: leaf[None], move)], rng

    def _trial(self, rng: Generator, state: PyTree) -> tuple[Move, Course, Array, Generator]:
        """With its course, and the factor of its step.

        It runs in velocities, so that a leapfrog takes one pair of Fourier transforms.
        """
        (first,), beta = state, single_beta(self.model)
        noise, rng = variates.normal(rng, first.shape)
        (u, toss), rng = rng.uniform(2)
        factor = jnp.where(toss < _SHORT_SHARE, _SHORTEST**u, 1 + _JITTER * (2 * u - 1))
        size = self._scale.value * factor

        def energy(values: Array) -> Array:
            return self.model.energy(layout_of(self.model).from_sites(values))

        def leapfrog(carry: tuple[Array, Array, Course], _: None) -> tuple[Any, None]:
            """Half a drift on either side, which needs no force from the step before."""
            values = carry[0] + size / 2 * carry[1]
            now, slope = jax.value_and_grad(energy)(values)
            velocity = carry[1] - size * self._inertia(-1)(slope)
            gain = beta * jnp.sum(velocity**2 - initial**2) / 2  # but for the inertia
            course = carry[2].through(carry[1], beta * (now - before), gain)
            return (values + size / 2 * velocity, velocity, course), None

        before, initial = energy(first), self._inertia(-0.5)(noise) / jnp.sqrt(beta)
        start = first, initial, Course.like(initial)
        (last, velocity, course), _ = lax.scan(leapfrog, start, length=self.leapfrogs)
        kinetic = jnp.sum(noise**2 - beta * self._inertia(0.5)(velocity) ** 2) / 2
        log_ratio = kinetic + beta * (before - energy(last))
        move = Move(first, last, log_ratio, chance(metropolis, log_ratio).probability)
        return move, course, factor, rng

    def _inertia(self, power: float) -> Callable[[Array], Array]:
        """That power of it, applied to values whose flat sites are last."""
        if self.fourier_mass is None:
            return lambda values: values
        shape = self.model.lattice.shape
        factors = (laplacian_spectrum(self.model.lattice) + self.fourier_mass**2) ** power
        return lambda x: fourier.filtered(x.reshape(*x.shape[:-1], *shape), factors).reshape(
            x.shape
        )

    def relaxation_steps(self, start: PyTree) -> int:
        if self.fourier_mass is not None:
            return 200
        length = self.leapfrogs * float(np.min(self._scale.value))
        return 200 + math.ceil((extent_of(self.model) / length) ** 2)
