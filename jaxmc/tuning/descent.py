"""The compiled loop of `tune`: an optax optimiser beside an ensemble of chains."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jax import Array
from jax.sharding import Mesh, PartitionSpec

from jaxmc._xla.settings import at_full_precision
from jaxmc.engine.starts import Starts
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.kernel import PyTree, step_sizes
from jaxmc.mcmc.parameters import ladder_size
from jaxmc.rng import Generator
from jaxmc.tuning.gradient import Problem, scaled, slopes, within_bounds
from jaxmc.tuning.objectives import Objective


class History(NamedTuple):
    """Each field is `(iterations, parts)`, or with several betas `(iterations, betas, parts)`.

    Attributes:
        acceptance: The mean probability to accept a move.
        loss: What the optimiser was minimising.
    """

    step_size: Array
    """The geometric mean of its entries, or of a matrix's singular values."""
    acceptance: Array
    loss: Array


class Descent(NamedTuple):
    objectives: list[Objective]
    optimizer: optax.GradientTransformation | None
    chains: int
    iterations: int


Outcome = tuple[list[Array], PyTree, History]
"""The step sizes, where the chains ended, and the history."""


@eqx.filter_jit
@at_full_precision
def descend(
    kernel: Kernel, descent: Descent, starts: Starts, rng: Generator, mesh: Mesh | None
) -> Outcome:
    """On a `mesh` of one axis, chains fill equal shares: the last one repeats."""
    if mesh is None:
        return _at_every_beta(kernel, descent, starts, rng, jnp.arange(descent.chains), lambda x: x)
    (axis,) = mesh.axis_names
    pool = functools.partial(jax.lax.pmean, axis_name=axis)
    slots = jnp.arange(-(-descent.chains // mesh.size) * mesh.size)
    shared, apart = PartitionSpec(), PartitionSpec(axis)
    return jax.shard_map(
        lambda indices: _at_every_beta(kernel, descent, starts, rng, indices, pool),
        mesh=mesh,
        in_specs=apart,
        out_specs=(shared, apart, shared),
        check_vma=False,
    )(jnp.minimum(slots, descent.chains - 1))


def _at_every_beta(
    kernel: Kernel, descent: Descent, starts: Starts, rng: Generator, indices: Array, pool: Callable
) -> Outcome:
    def at(rung: Kernel, starts: Starts, rng: Generator) -> Outcome:
        begin = jax.vmap(functools.partial(starts.begin, rung))
        states, rngs = begin(rng.split(descent.chains)[indices], indices)
        return _iterate(Problem(rung, descent.objectives, pool), descent, states, rngs)

    def at_beta(index: Array, rng: Generator) -> Outcome:
        own = jax.tree.map(lambda leaf: leaf[:, index], starts) if starts.each else starts
        return at(kernel.rung(index), own, rng)

    size = ladder_size(kernel)
    if size is None:
        return at(kernel, starts, rng)
    return jax.vmap(at_beta, out_axes=(0, 1, 1))(jnp.arange(size), rng.split(size))


def _iterate(problem: Problem, descent: Descent, states: PyTree, rngs: Generator) -> Outcome:
    kernel, iterations = problem.kernel, descent.iterations
    rate = optax.cosine_decay_schedule(0.2, iterations, 0.05)
    optimizer = descent.optimizer or optax.adam(rate, b1=0.5, b2=0.99)
    zeros = [jnp.zeros_like(size.value) for size in step_sizes(kernel)]
    averaged = iterations // 3

    def iterate(carry: tuple, iteration: Array) -> tuple[tuple, History]:
        thetas, mean, memory, states, rngs, blind = carry
        current = scaled(kernel, thetas)
        states, _, rngs = jax.vmap(current.step)(rngs, states)
        found = slopes(problem, thetas, rngs, states, blind)
        updates, memory = optimizer.update(found.gradients, memory, thetas)
        share = (iteration >= iterations - averaged) / averaged
        mean = [total + share * theta for total, theta in zip(mean, thetas, strict=True)]
        moved: Any = optax.apply_updates(thetas, updates)
        thetas = within_bounds(kernel, moved)
        typical = jnp.stack([_geometric_mean(size.value) for size in step_sizes(current)])
        record = History(typical, found.acceptance, found.loss)
        return (thetas, mean, memory, states, found.rngs, found.blind), record

    first = zeros, zeros, optimizer.init(zeros), states, rngs, jnp.zeros(len(zeros), bool)
    (_, mean, _, states, _, _), history = jax.lax.scan(iterate, first, jnp.arange(iterations))
    values = [size.value for size in step_sizes(scaled(kernel, mean))]
    return values, jax.vmap(kernel.position)(states), history


def _geometric_mean(value: Array) -> Array:
    logs = jnp.linalg.slogdet(value)[1] / len(value) if value.ndim == 2 else jnp.log(value).mean()
    return jnp.exp(logs)
