"""`tune`: an optax optimiser and an ensemble of chains, in one compiled loop."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from jaxmc._checks import warn, whole_number
from jaxmc.ensemble.ladder import over_betas
from jaxmc.ensemble.starts import Starts, checked_starts
from jaxmc.lattice.kernel import model_of
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.kernel import PyTree, step_sizes, with_step_sizes
from jaxmc.rng import Generator
from jaxmc.rng.catalogue import as_generator
from jaxmc.rng.seeds import Seed
from jaxmc.tuning.gradient import scaled, slopes, within_bounds
from jaxmc.tuning.objectives import Objective, TargetAcceptance, as_objective

_LATTICE_SAMPLES = 2**13


class History(NamedTuple):
    """Each field is `(iterations, parts)`, or with several betas `(iterations, betas, parts)`."""

    step_size: Array
    """The geometric mean of its entries, or of a matrix's singular values."""
    acceptance: Array
    loss: Array


class Tuned(NamedTuple):
    kernel: Kernel
    """With its step sizes fixed, so that a run of it is an exact Markov chain."""
    positions: PyTree
    """Where the warmed chains ended, to pass to `sample` as `init_each`."""
    history: History


def tune(
    kernel: Kernel,
    *,
    seed: Seed | Generator,
    init: PyTree = None,
    init_each: PyTree = None,
    objective: Any = None,
    optimizer: optax.GradientTransformation | None = None,
    chains: int | None = None,
    iterations: int | None = None,
) -> Tuned:
    """Fit every step size in `kernel`, at each of its betas apart, while the chains warm up.

    Args:
        objective: `JumpDistance()` by default, or `TargetAcceptance(a)`, or a function of a `Move`
            whose mean is to be greatest. A list gives one for each part that has a step size.
        optimizer: Steps the logs of the step sizes. By default Adam, at a rate falling from 0.2.
        chains: By default 512, or on a lattice, where every site is a sample, as few as 2.
        iterations: Each is a step of every chain; the result averages the last third. By default
            1000, or 200 on a lattice.

    >>> import jaxmc
    >>> walk = jaxmc.mcmc.RandomWalk(lambda x: -(x**2) / 2, step_size=0.01, proposal="uniform")
    >>> tuned = tune(walk, init=0.0, objective=TargetAcceptance(0.5), seed=1)
    >>> print(f"{tuned.kernel.step_size:.1f}")
    2.9
    """
    over_betas(kernel)
    model = model_of(kernel)
    if chains is None and init_each is not None:
        chains = len(init_each if isinstance(init_each, list) else jax.tree.leaves(init_each)[0])
    elif chains is None:
        chains = 512 if model is None else max(2, _LATTICE_SAMPLES // model._graph.size)
    if iterations is None:
        iterations = 1000 if model is None else 200
    chains = whole_number("chains", chains, least=1)
    iterations = whole_number("iterations", iterations, least=3)
    sizes = step_sizes(kernel)
    if not sizes:
        raise ValueError(f"this {type(kernel).__name__} has no step size to tune")
    wishes = objective if isinstance(objective, Sequence) else [objective] * len(sizes)
    if len(wishes) != len(sizes):
        raise ValueError(f"give one objective, or one for each of the {len(sizes)} step sizes")
    objectives = [
        as_objective(wish, matrix=size.value.ndim - size.per_beta == 2)
        for wish, size in zip(wishes, sizes, strict=True)
    ]
    starts = checked_starts(kernel, chains, init, init_each)
    # A branch of its own, so that a run with the same seed shares no numbers with the tuning.
    rng = as_generator(seed).split(2)[1]
    values, positions, history = _tune(
        kernel, objectives, optimizer, starts, rng, chains, iterations
    )

    per_beta = kernel._ladder_size() is not None
    tuned = [size._holding(v, per_beta=per_beta) for size, v in zip(sizes, values, strict=True)]
    _warn_if_missed(objectives, np.asarray(history.acceptance[-(iterations // 3) :]).mean(0))
    return Tuned(with_step_sizes(kernel, tuned), positions, history)


@eqx.filter_jit
def _tune(
    kernel: Kernel,
    objectives: list[Objective],
    optimizer: optax.GradientTransformation | None,
    starts: Starts,
    rng: Generator,
    chains: int,
    iterations: int,
) -> tuple[list[Array], PyTree, History]:
    if optimizer is None:
        optimizer = optax.adam(optax.cosine_decay_schedule(0.2, iterations, 0.05), b1=0.5, b2=0.99)
    size = kernel._ladder_size()
    if size is None:
        return _tune_one(kernel, objectives, optimizer, starts, rng.split(chains), iterations)

    def at_beta(index: Array, rng: Generator) -> tuple[list[Array], PyTree, History]:
        own = jax.tree.map(lambda leaf: leaf[:, index], starts) if starts.each else starts
        return _tune_one(
            kernel.rung(index), objectives, optimizer, own, rng.split(chains), iterations
        )

    return jax.vmap(at_beta, out_axes=(0, 1, 1))(jnp.arange(size), rng.split(size))


def _tune_one(
    kernel: Kernel,
    objectives: list[Objective],
    optimizer: optax.GradientTransformation,
    starts: Starts,
    rngs: Generator,
    iterations: int,
) -> tuple[list[Array], PyTree, History]:
    chains = len(jax.tree.leaves(rngs)[0])
    states, rngs = jax.vmap(lambda r, i: starts.begin(kernel, r, i))(rngs, jnp.arange(chains))
    zeros = [jnp.zeros_like(size.value) for size in step_sizes(kernel)]
    averaged = iterations // 3

    def iterate(carry: tuple, iteration: Array) -> tuple[tuple, History]:
        thetas, mean, memory, states, rngs, blind = carry
        current = scaled(kernel, thetas)
        states, _, rngs = jax.vmap(current.step)(rngs, states)
        found = slopes(kernel, objectives, thetas, rngs, states, blind)
        updates, memory = optimizer.update(found.gradients, memory, thetas)
        share = (iteration >= iterations - averaged) / averaged
        mean = [total + share * theta for total, theta in zip(mean, thetas, strict=True)]
        thetas = within_bounds(kernel, optax.apply_updates(thetas, updates))  # type: ignore[arg-type]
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


def _warn_if_missed(objectives: list[Objective], acceptance: np.ndarray) -> None:
    for part, objective in enumerate(objectives):
        reached = np.ravel(acceptance[..., part])
        if isinstance(objective, TargetAcceptance):
            missed = ~(np.abs(reached - float(objective.target)) < 0.05)
        else:
            missed = ~(reached > 0.03)
        if missed.any():
            warn(
                f"tuning ended with an acceptance of {reached[missed][0]:.3f} in part {part}: "
                "the objective is out of reach, or needs more iterations"
            )


def mean_acceptance(kernel: Kernel, positions: PyTree, *, seed: Seed | Generator) -> Array:
    """The mean probability to accept a move from `positions`, for each part that proposes moves.

    Its gradient in the kernel's step sizes is the one that `tune` follows.
    """

    def one(rng: Generator, position: PyTree) -> Array:
        state, rng = kernel.init(rng, position)
        return jnp.stack([move.probability.mean() for move in kernel.moves(rng, state)[0] if move])

    rngs = as_generator(seed).split(len(jax.tree.leaves(positions)[0]))
    return jax.vmap(one)(rngs, positions).mean(0)
