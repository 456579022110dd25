"""Importance sampling, and fitting its density."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import Array

from jaxmc._checks import whole_number
from jaxmc._xla.settings import at_full_precision
from jaxmc.integrate.box import Integrand
from jaxmc.integrate.sums import Batch, Integral, Sampler, integrate
from jaxmc.rng import Generator
from jaxmc.rng.catalogue import as_generator
from jaxmc.rng.seeds import Seed


class _Importance(Sampler):
    function: Integrand
    sample: Callable[[Generator, int], tuple[Array, Generator]]
    log_density: Integrand
    log_target: Integrand | None

    def draw(self, rng: Generator, size: int) -> tuple[Batch, Generator]:
        x, rng = self.sample(rng, size)
        values = jax.vmap(lambda point: jnp.asarray(self.function(point), float), 0, -1)(x)
        logs = -jax.vmap(self.log_density)(x)
        if self.log_target is None:
            return Batch(values, log_factors=logs), rng
        return Batch(values, logs + jax.vmap(self.log_target)(x)), rng


def importance(
    function: Integrand,
    *,
    sample: Callable[[Generator, int], tuple[Array, Generator]],
    log_density: Integrand,
    points: int,
    seed: Seed | Generator,
    log_target: Integrand | None = None,
) -> Integral:
    """The integral of `function`, from points that are drawn where it is large.

    Args:
        function: The integrand: from one point to a number or an array.
        sample: `x, rng = sample(rng, n)` draws `n` points.
        log_density: From a point to the normalised log-density of those draws.
        points: How many to draw.
        seed: An integer, a `jax.random` key, or a generator.
        log_target: With this, the result is instead the mean of `function` under that log-density,
            and neither density need be normalised.

    Returns:
        An `Integral`, which is an `Estimate` that can take more points.
    """
    return integrate(
        _Importance(function, sample, log_density, log_target), as_generator(seed), points
    )


@at_full_precision
def fit_density(
    function: Integrand,
    *,
    sample: Callable[[Any, Generator, int], tuple[Array, Generator]],
    log_density: Callable[[Any, Array], Array],
    start: Any,
    seed: Seed | Generator,
    optimizer: optax.GradientTransformation | None = None,
    iterations: int = 500,
    points: int = 1024,
) -> Any:
    """Fit a density with which `importance` has the least variance.

    Args:
        function: The integrand: from one point to a number or an array.
        sample: `x, rng = sample(parameters, rng, n)` draws `n` points.
        log_density: `log_density(parameters, x)` is their normalised log-density.
        start: The first parameters: any pytree.
        seed: An integer, a `jax.random` key, or a generator.
        optimizer: An optax optimiser; by default Adam.
        iterations: Its steps.
        points: The points of each step.

    Returns:
        The best parameters, shaped as `start`.
    """
    iterations = whole_number("iterations", iterations, least=1)
    points = whole_number("points", points, least=2)
    chosen = optimizer or optax.adam(optax.cosine_decay_schedule(0.1, iterations))

    def iterate(carry: tuple, _: None) -> tuple[tuple, None]:
        parameters, memory, rng = carry
        x, rng = sample(parameters, rng, points)
        sizes = jax.vmap(lambda point: jnp.abs(jnp.ravel(function(point))).astype(float))(x)
        log_squares = jax.nn.logsumexp(2 * jnp.log(sizes), 1)  # the squares could underflow

        def log_second_moment(trial: Any) -> Array:
            logs, drawn = (jax.vmap(log_density, (None, 0))(p, x) for p in (trial, parameters))
            # The last term has mean gradient zero, and cancels the noise near the optimum.
            return jax.nn.logsumexp(log_squares - logs - drawn) + logs.mean()

        gradient = jax.tree.map(jnp.nan_to_num, jax.grad(log_second_moment)(parameters))
        updates, memory = chosen.update(gradient, memory, parameters)
        return (optax.apply_updates(parameters, updates), memory, rng), None

    start = jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(float)), start)
    first = start, chosen.init(start), as_generator(seed).split(1)[0]
    (fitted, _, _), _ = jax.lax.scan(iterate, first, length=iterations)
    return fitted
