"""The gradient of an objective in the step sizes of a kernel at one beta.

The optimiser sees each step size through an array `theta` that starts at zero: the log of the
factor on each entry; for a matrix, of a factor on each direction, with shears below the diagonal.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxmc.mcmc import Kernel, StepSize
from jaxmc.mcmc.kernel import PyTree, step_sizes, with_step_sizes
from jaxmc.rng import Generator
from jaxmc.tuning.objectives import Objective

Thetas = list[Array]

_PROBE = 0.15  # the half-width of a finite difference, in theta
_LARGEST_GRADIENT = 4.0
_LARGEST_THETA = 30.0


def scaled(kernel: Kernel, thetas: Thetas) -> Kernel:
    def one(size: StepSize, theta: Array) -> StepSize:
        if theta.ndim < 2:
            return size._holding(jnp.clip(size.value * jnp.exp(theta), *size.bounds))
        shear = jnp.eye(len(theta)) + jnp.tril(theta, -1) / len(theta) ** 0.5
        factor = jnp.exp(jnp.diag(theta))[:, None] * shear
        return size._holding(jnp.matmul(size.value, factor, precision="highest"))

    return with_step_sizes(kernel, list(map(one, step_sizes(kernel), thetas)))


def within_bounds(kernel: Kernel, thetas: Thetas) -> Thetas:
    def one(size: StepSize, theta: Array) -> Array:
        if theta.ndim == 2:
            return theta
        low, high = (jnp.log(bound / size.value) for bound in size.bounds)
        return jnp.clip(jnp.clip(theta, low, high), -_LARGEST_THETA, _LARGEST_THETA)

    return list(map(one, step_sizes(kernel), thetas))


class Slopes(NamedTuple):
    gradients: Thetas
    acceptance: Array
    loss: Array
    blind: Array
    """Whether a wall or a step was ever met, which the pathwise gradient cannot see."""
    rngs: Generator


def slopes(
    kernel: Kernel,
    objectives: Sequence[Objective],
    thetas: Thetas,
    rngs: Generator,
    states: PyTree,
    blind: Array,
) -> Slopes:
    """`kernel` has the first step sizes; `rngs` and `states` hold the ensemble."""

    def trial(thetas: Thetas, rng: Generator, state: PyTree) -> tuple[Any, Any]:
        found, rng = scaled(kernel, thetas).moves(rng, state)
        parts = zip(found, kernel._innermost(), strict=True)
        moves = [move for move, part in parts if move and step_sizes(part)]
        statistics = [
            jax.vmap(o.statistic)(m).mean(0) for o, m in zip(objectives, moves, strict=True)
        ]
        acceptance = jnp.stack([move.probability.mean() for move in moves])
        walls = jnp.stack([~jnp.isfinite(move.log_ratio).all() for move in moves])
        return (statistics, acceptance), (walls, rng)

    def ensemble(thetas: Thetas) -> tuple[Any, Any]:
        found, extras = jax.vmap(trial, (None, 0, 0))(thetas, rngs, states)
        return jax.tree.map(lambda leaf: leaf.mean(0), found), extras

    (means, acceptance), pull_back, (walls, later_rngs) = jax.vjp(ensemble, thetas, has_aux=True)
    losses, weights = zip(
        *(jax.value_and_grad(o.loss)(m) for o, m in zip(objectives, means, strict=True)),
        strict=True,
    )
    (pathwise,) = pull_back((list(weights), jnp.zeros_like(acceptance)))
    (of_acceptance,) = pull_back((jax.tree.map(jnp.zeros_like, means), jnp.ones_like(acceptance)))
    flat = jnp.stack([jnp.all(slope == 0) for slope in of_acceptance])
    # A wall counts only if it matters: far from the optimum, overflow looks like one too.
    near = (acceptance > 0.05) & (acceptance < 0.95)
    blind |= near & (flat | (walls.mean(0) > 1e-3))
    use_probes = blind | flat | walls.any(0)

    def probe(rng: Generator, state: PyTree, signs: Thetas) -> Thetas:
        """Spall's simultaneous perturbation, with the same random numbers on both sides."""
        above, below = (
            trial([t + side * s for t, s in zip(thetas, signs, strict=True)], rng, state)[0][0]
            for side in (_PROBE, -_PROBE)
        )
        rises = ((w * (a - b)).sum() for w, a, b in zip(weights, above, below, strict=True))
        return [rise * sign / (2 * _PROBE) for rise, sign in zip(rises, signs, strict=True)]

    def draw_signs(rng: Generator) -> tuple[Thetas, Generator]:
        signs = []
        for theta in thetas:
            u, rng = rng.uniform(theta.shape)
            signs.append(jnp.sign(u - 0.5))
        return signs, rng

    signs, later_rngs = jax.vmap(draw_signs)(later_rngs)
    probed = jax.lax.cond(
        use_probes.any(),
        lambda: [slope.mean(0) for slope in jax.vmap(probe)(rngs, states, signs)],
        lambda: pathwise,
    )
    gradients = []
    for part, objective in enumerate(objectives):
        slope = jnp.nan_to_num(jnp.where(use_probes[part], probed[part], pathwise[part]))
        slope = jnp.clip(slope, -_LARGEST_GRADIENT, _LARGEST_GRADIENT)
        steered = objective._steer(slope, acceptance[part])
        gradients.append(
            steered if slope.ndim < 2 else jnp.tril(slope, -1) + jnp.diag(jnp.diag(steered))
        )
    return Slopes(gradients, acceptance, jnp.stack(losses), blind, later_rngs)
