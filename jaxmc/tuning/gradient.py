"""The gradient of an objective in the step sizes of a kernel at one beta.

The optimiser sees each step size through an array `theta` that starts at zero: the log of the
factor on each entry; for a matrix, of a factor on each direction, with shears below the diagonal.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxmc.mcmc import Kernel, Move, StepSize
from jaxmc.mcmc.capabilities import innermost
from jaxmc.mcmc.kernel import PyTree, step_sizes, with_step_sizes
from jaxmc.mcmc.parameters import holding
from jaxmc.rng import Generator
from jaxmc.tuning.objectives import Decorrelation, Objective, components, standardised, steered

Thetas = list[Array]

_PROBE = 0.15  # the half-width of a finite difference, in theta
_LARGEST_GRADIENT = 4.0
_LARGEST_THETA = 30.0


def scaled(kernel: Kernel, thetas: Thetas) -> Kernel:
    def one(size: StepSize, theta: Array) -> StepSize:
        if theta.ndim < 2:
            return holding(size, jnp.clip(size.value * jnp.exp(theta), *size.bounds))
        shear = jnp.eye(len(theta)) + jnp.tril(theta, -1) / len(theta) ** 0.5
        factor = jnp.exp(jnp.diag(theta))[:, None] * shear
        return holding(size, jnp.matmul(size.value, factor, precision="highest"))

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


class Problem(NamedTuple):
    kernel: Kernel
    """With the first step sizes."""
    objectives: Sequence[Objective]
    pool: Callable[[PyTree], PyTree]
    """From means over one device's chains to means over all."""


def slopes(
    problem: Problem, thetas: Thetas, rngs: Generator, states: PyTree, blind: Array
) -> Slopes:
    """`rngs` and `states` hold this device's chains."""
    problem = _standardised(problem, rngs, states)
    objectives, pool = problem.objectives, problem.pool

    def ensemble(thetas: Thetas) -> tuple[Any, Any]:
        found, extras = jax.vmap(functools.partial(_trial, problem, thetas))(rngs, states)
        return _mean(found), extras

    own, pull_back, (walls, later_rngs) = jax.vjp(ensemble, thetas, has_aux=True)
    (means, acceptance), walls = pool((own, walls.mean(0)))
    losses = jnp.stack([o.loss(mean) for o, mean in zip(objectives, means, strict=True)])
    weights = [jax.grad(o.loss)(mean) for o, mean in zip(objectives, means, strict=True)]
    (pathwise,) = pool(pull_back((weights, jnp.zeros_like(acceptance))))
    no_weights = jax.tree.map(jnp.zeros_like, weights)
    (of_acceptance,) = pool(pull_back((no_weights, jnp.ones_like(acceptance))))

    flat = jnp.stack([jnp.all(slope == 0) for slope in of_acceptance])
    # A wall counts only if it matters: far from the optimum, overflow looks like one too.
    blind |= (acceptance > 0.05) & (acceptance < 0.95) & (flat | (walls > 1e-3))
    use_probes = blind | flat | (walls > 0)
    signs, later_rngs = jax.vmap(functools.partial(_random_signs, thetas))(later_rngs)
    probe = jax.vmap(functools.partial(_probe, problem, thetas, weights))
    probed = pool(
        jax.lax.cond(use_probes.any(), lambda: _mean(probe(rngs, states, signs)), lambda: pathwise)
    )
    gradients = [
        _tamed(objective, jnp.where(use_probes[k], probed[k], pathwise[k]), acceptance[k])
        for k, objective in enumerate(objectives)
    ]
    return Slopes(gradients, acceptance, losses, blind, later_rngs)


def _standardised(problem: Problem, rngs: Generator, states: PyTree) -> Problem:
    """Powers of a component keep their digits only about its mean. XLA drops the unused trials."""
    objectives = list(problem.objectives)
    for k, objective in enumerate(objectives):
        if isinstance(objective, Decorrelation):
            moves = jax.vmap(lambda *chain: _tuned_moves(problem.kernel, *chain)[0])(rngs, states)
            look = functools.partial(components, objective.observable)
            values = jax.vmap(jax.vmap(look))(moves[k].current)
            centre = problem.pool(values.mean((0, 1)))
            spread = jnp.sqrt(problem.pool(((values - centre) ** 2).mean((0, 1))))
            objectives[k] = standardised(objective, centre, jnp.where(spread > 0, spread, 1))
    return problem._replace(objectives=objectives)


def _tuned_moves(kernel: Kernel, rng: Generator, state: PyTree) -> tuple[list[Move], Generator]:
    found, rng = kernel.moves(rng, state)
    parts = zip(found, innermost(kernel), strict=True)
    return [move for move, part in parts if move and step_sizes(part)], rng


def _mean(of_chains: PyTree) -> PyTree:
    return jax.tree.map(lambda leaf: leaf.mean(0), of_chains)


def _trial(problem: Problem, thetas: Thetas, rng: Generator, state: PyTree) -> tuple[Any, Any]:
    """For each part that is tuned: its statistic and acceptance, and whether it met a wall."""
    moves, rng = _tuned_moves(scaled(problem.kernel, thetas), rng, state)
    pairs = zip(problem.objectives, moves, strict=True)
    statistics = [jax.vmap(objective.statistic)(move).mean(0) for objective, move in pairs]
    acceptance = jnp.stack([move.probability.mean() for move in moves])
    walls = jnp.stack([~jnp.isfinite(move.log_ratio).all() for move in moves])
    return (statistics, acceptance), (walls, rng)


def _random_signs(thetas: Thetas, rng: Generator) -> tuple[Thetas, Generator]:
    signs = []
    for theta in thetas:
        u, rng = rng.uniform(theta.shape)
        signs.append(jnp.sign(u - 0.5))
    return signs, rng


def _probe(
    problem: Problem, thetas: Thetas, weights: Any, rng: Generator, state: PyTree, signs: Thetas
) -> Thetas:
    """Spall's simultaneous perturbation, with the same random numbers on both sides."""

    def statistics(side: float) -> list[Array]:
        moved = [theta + side * sign for theta, sign in zip(thetas, signs, strict=True)]
        return _trial(problem, moved, rng, state)[0][0]

    parts = zip(weights, statistics(_PROBE), statistics(-_PROBE), signs, strict=True)
    return [(w * (above - below)).sum() * sign / (2 * _PROBE) for w, above, below, sign in parts]


def _tamed(objective: Objective, slope: Array, acceptance: Array) -> Array:
    slope = jnp.clip(jnp.nan_to_num(slope), -_LARGEST_GRADIENT, _LARGEST_GRADIENT)
    amended = steered(objective, slope, acceptance)
    return amended if slope.ndim < 2 else jnp.tril(slope, -1) + jnp.diag(jnp.diag(amended))
