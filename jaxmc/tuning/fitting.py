"""`tune`: from a kernel to one with fitted step sizes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from jaxmc._checks import warn, whole_number
from jaxmc._xla.settings import at_full_precision
from jaxmc.engine.devices import Devices, choose_devices
from jaxmc.engine.ladder import over_betas
from jaxmc.engine.starts import checked_starts
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.auto.kernel import require_tuned
from jaxmc.mcmc.description import describe
from jaxmc.mcmc.kernel import PyTree, step_sizes, with_step_sizes
from jaxmc.mcmc.parameters import holding, ladder_size
from jaxmc.rng import Generator
from jaxmc.rng.catalogue import as_generator
from jaxmc.rng.seeds import Seed
from jaxmc.tuning.descent import Descent, History, descend
from jaxmc.tuning.objectives import Objective, TargetAcceptance, as_objective

_SWEPT_SAMPLES = 2**13


class Tuned(NamedTuple):
    """What `jaxmc.tune` returns.

    Attributes:
        history: A `History` of the iterations, which `jaxmc.plot.tuning` draws.
    """

    kernel: Kernel
    """With its step sizes fixed, so that a run of it is an exact Markov chain."""
    positions: PyTree
    """Where the warmed chains ended, to pass to `sample` as `init_each`."""
    history: History


@at_full_precision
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
    devices: Devices = 1,
) -> Tuned:
    """Fit every step size in `kernel`, at each of its betas apart, while the chains warm up.

    Args:
        kernel: One with at least one step size.
        seed: An integer, a `jax.random` key, or a generator.
        init: As for `sample`.
        init_each: As for `sample`.
        objective: `JumpDistance()` by default; `Decorrelation()`, which suits `HMC` better;
            `TargetAcceptance(a)`; or a function of a `Move` whose mean is to be greatest. A list
            gives one for each part that has a step size.
        optimizer: Steps the logs of the step sizes. By default Adam, at a rate falling from 0.2.
        chains: By default 512, or where every site or particle is a sample, as few as 2.
        iterations: Each is a step of every chain; the result averages the last third. By default
            1000, or 200 for sweeps of those.
        devices: As for `sample`. The result's last digits depend on their number, so by default,
            and in `sample(tune=True)`, there is one.

    Returns:
        A `Tuned`, with the fitted `kernel`, the warmed `positions` and the `history`.

    >>> import jaxmc
    >>> walk = jaxmc.mcmc.RandomWalk(lambda x: -(x**2) / 2, step_size=0.01, proposal="uniform")
    >>> tuned = tune(walk, init=0.0, objective=TargetAcceptance(0.5), seed=1)
    >>> print(f"{tuned.kernel.step_size:.1f}")
    2.9
    """
    require_tuned(over_betas(kernel), "in tune")
    moves = describe(kernel).moves_in_a_step
    if chains is None and init_each is not None:
        chains = len(init_each if isinstance(init_each, list) else jax.tree.leaves(init_each)[0])
    elif chains is None:
        chains = 512 if moves is None else max(2, _SWEPT_SAMPLES // moves)
    if iterations is None:
        iterations = 1000 if moves is None else 200
    chains = whole_number("chains", chains, least=1)
    iterations = whole_number("iterations", iterations, least=3)
    sizes = step_sizes(kernel)
    if not sizes:
        raise ValueError(f"this {type(kernel).__name__} has no step size to tune")
    wishes = objective if isinstance(objective, Sequence) else [objective] * len(sizes)
    if len(wishes) != len(sizes):
        raise ValueError(f"give one objective, or one for each of the {len(sizes)} step sizes")
    objectives = [
        as_objective(wish, matrix=size.rung(0).value.ndim == 2)
        for wish, size in zip(wishes, sizes, strict=True)
    ]
    starts = checked_starts(kernel, chains, init, init_each)
    # A branch of its own, so that a run with the same seed shares no numbers with the tuning.
    rng = as_generator(seed).split(2)[1]
    mesh = None if devices == 1 else jax.sharding.Mesh(np.array(choose_devices(devices)), "chains")
    found = descend(kernel, Descent(objectives, optimizer, chains, iterations), starts, rng, mesh)
    # By way of the host, so that no result stays tied to the mesh.
    values, positions, history = jax.tree.map(jnp.asarray, jax.device_get(found))
    positions = jax.tree.map(lambda leaf: leaf[:chains], positions)

    per_beta = ladder_size(kernel) is not None
    tuned = [holding(size, v, per_beta=per_beta) for size, v in zip(sizes, values, strict=True)]
    _warn_if_missed(objectives, np.asarray(history.acceptance[-(iterations // 3) :]).mean(0))
    return Tuned(with_step_sizes(kernel, tuned), positions, history)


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

    Args:
        kernel: The kernel whose moves are tried.
        positions: Samples of its target, along the first axis.
        seed: An integer, a `jax.random` key, or a generator.

    Returns:
        The probabilities.
    """

    def one(rng: Generator, position: PyTree) -> Array:
        state, rng = kernel.init(rng, position)
        return jnp.stack([move.probability.mean() for move in kernel.moves(rng, state)[0] if move])

    rngs = as_generator(seed).split(len(jax.tree.leaves(positions)[0]))
    return jax.vmap(one)(rngs, positions).mean(0)
