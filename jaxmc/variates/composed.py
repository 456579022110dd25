"""Distributions drawn by composition, comparison or a built-in envelope."""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxmc._checks import real_array
from jaxmc._xla.settings import at_full_precision
from jaxmc.rng.generator import Generator, Shape, as_shape
from jaxmc.variates.continuous import normal, placed
from jaxmc.variates.discrete import categorical
from jaxmc.variates.inversion import Drawn
from jaxmc.variates.rejection import SURE_ATTEMPTS, first_accepted


@at_full_precision
def piecewise(
    rng: Generator,
    shape: Shape = (),
    *,
    pieces: Sequence[Callable[[Generator, Shape], Drawn]],
    weights: ArrayLike,
) -> Drawn:
    """Each value from one of the samplers `pieces`, chosen in proportion to `weights`.

    Args:
        rng: The generator to draw from.
        shape: How many values to draw.
        pieces: Each is called as `values, rng = piece(rng, shape)`.
        weights: One for each piece.

    Returns:
        The values, and the next generator.
    """
    if jnp.shape(jnp.asarray(weights)) != (len(pieces),):
        raise ValueError(f"weights must hold {len(pieces)} numbers, one for each piece")
    picks, rng = categorical(rng, shape, weights=weights)
    values, rng = pieces[0](rng, shape)
    for index, piece in enumerate(pieces[1:], 1):
        drawn, rng = piece(rng, shape)
        values = jnp.where(
            jnp.expand_dims(picks, range(picks.ndim, drawn.ndim)) == index, drawn, values
        )
    return values, rng


def gamma(
    rng: Generator,
    shape: Shape = (),
    *,
    order: ArrayLike,
    loc: ArrayLike = 0.0,
    scale: ArrayLike = 1.0,
) -> Drawn:
    """The density `x^(order - 1) exp(-x)`, by Marsaglia and Tsang; no gradient in `order`.

    Args:
        rng: The generator to draw from.
        shape: How many values to draw.
        order: A number above 0.
        loc: Added to each value.
        scale: Multiplies each value, before `loc` is added.

    Returns:
        The values, and the next generator.
    """
    k = lax.stop_gradient(jnp.broadcast_to(real_array("order", order, above=0), as_shape(shape)))
    d = jnp.where(k < 1, k + 1, k) - 1 / 3

    def attempt(rng: Generator) -> tuple[Array, Array, Generator]:
        x, rng = normal(rng, k.shape)
        u, rng = rng.uniform(k.shape)
        y = x / jnp.sqrt(9 * d)
        # d (1 - v + log v) + x² / 2, for v = (1 + y)³, with the leading terms cancelled by hand.
        rest = jnp.where(
            abs(y) < 0.02, y**4 * (y / 5 - 1 / 4), jnp.log1p(y) - y + y**2 / 2 - y**3 / 3
        )
        return d * jnp.maximum(1 + y, 0) ** 3, jnp.log(u) < 3 * d * rest, rng

    x, _, rng = first_accepted(rng, attempt, SURE_ATTEMPTS)
    u, rng = rng.uniform(k.shape)
    return placed(jnp.where(k < 1, x * u ** (1 / k), x), loc, scale), rng


def exponential_by_comparison(rng: Generator, shape: Shape = ()) -> Drawn:
    """Von Neumann's unit exponential, from comparisons of uniforms alone.

    A falling run that starts at `x` has an odd length with probability `exp(-x)`. The result is the
    first such `x`, plus the number of runs of even length before it.

    Args:
        rng: The generator to draw from.
        shape: How many values to draw.

    Returns:
        The values, and the next generator.
    """

    def compare(carry: tuple) -> tuple:
        count, whole, first, last, odd, done, rng = carry
        (u, fresh), rng = rng.uniform((2, *first.shape))
        falls = u < last
        done |= ~falls & odd
        restart = ~falls & ~done
        first, last = jnp.where(restart, fresh, first), jnp.where(restart, fresh, u)
        return count + 1, whole + restart, first, last, restart | ~odd, done, rng

    first, rng = rng.uniform(shape)
    no = jnp.zeros(first.shape, bool)
    start = 0, jnp.zeros_like(first), first, first, ~no, no, rng
    _, whole, first, *_, rng = lax.while_loop(lambda c: (c[0] < 1000) & ~c[5].all(), compare, start)
    return whole + first, rng
