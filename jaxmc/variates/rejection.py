"""Von Neumann's accept-reject method, for whole arrays at once."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmc._checks import is_traced, whole_number
from jaxmc._xla import for_cpu
from jaxmc._xla.settings import at_full_precision
from jaxmc.rng.generator import Generator, Shape, as_shape

Attempt = Callable[[Generator], tuple[Any, Array, Generator]]

SURE_ATTEMPTS = 100
"""For built-in envelopes, which accept over half the time: all fail with odds below 2⁻¹⁰⁰."""

_MOST_WRITTEN_OUT = 4


def first_accepted(rng: Generator, attempt: Attempt, most: int) -> tuple[Any, Array, Generator]:
    """Each element's first accepted attempt, and whether it had one. Elements are the last axes."""
    if most <= _MOST_WRITTEN_OUT and not for_cpu():
        return _without_a_loop(rng, attempt, most)

    def again(carry: tuple) -> tuple:
        count, values, done, rng = carry
        new, accepted, rng = attempt(rng)
        return count + 1, _kept_where(done, values, new), done | accepted, rng

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(attempt, rng)[:2])
    first: tuple = (0, *blank, rng)
    return lax.while_loop(lambda c: (c[0] < most) & ~c[2].all(), again, first)[1:]


def _without_a_loop(rng: Generator, attempt: Attempt, most: int) -> tuple[Any, Array, Generator]:
    """The same, since an accelerator's host would wait for the loop's test after every attempt."""
    values, done, rng = attempt(rng)
    rngs, failures = [rng], jnp.zeros(done.shape, jnp.int32)
    for _ in range(most - 1):
        new, accepted, rng = attempt(rng)
        values = _kept_where(done, values, new)
        failures, done = failures + ~done, done | accepted
        rngs.append(rng)
    last = failures.max(initial=0)
    return values, done, jax.tree.map(lambda *leaves: lax.select_n(last, *leaves), *rngs)


def _kept_where(done: Array, old: Any, new: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(jnp.broadcast_to(done, a.shape), a, b), old, new)


class Rejection(NamedTuple):
    """What `accept_reject` returns."""

    values: Array
    """NaN where no attempt was accepted; for integers, meaningless there."""
    acceptance: Array
    """Accepted over attempted."""
    missing: Array
    """How many values had no accepted attempt."""
    violations: Array
    """How many values met a proposal above the envelope, which makes the sample wrong."""


@at_full_precision
def accept_reject(
    rng: Generator,
    shape: Shape = (),
    *,
    propose: Callable[[Generator, tuple[int, ...]], tuple[Array, Generator]],
    log_ratio: Callable[[Array], Array],
    most_attempts: int = 10_000,
) -> tuple[Rejection, Generator]:
    """Draw proposals until one passes, with the probability `exp(log_ratio(x))`.

    Outside `jit`, a broken envelope or a value still missing raises an error; inside, they are
    counted in the result.

    Args:
        rng: The generator to draw from.
        shape: How many values to draw.
        propose: `x, rng = propose(rng, shape)` draws from the envelope. A value may have further
            axes after `shape`.
        log_ratio: From values to the log of the target over the envelope.
        most_attempts: For each value.

    Returns:
        A `Rejection`, and the next generator.
    """
    shape = as_shape(shape)
    most = whole_number("most_attempts", most_attempts, least=1, most=2**31 - 1)

    def again(carry: tuple) -> tuple:
        count, values, done, broken, tries, rng = carry
        new, rng = propose(rng, shape)
        ratio = log_ratio(new)
        u, rng = rng.uniform(shape)
        take = ~done & (jnp.log(u) < ratio)
        values = jnp.where(jnp.expand_dims(take, range(len(shape), new.ndim)), new, values)
        return count + 1, values, done | take, broken | ~(ratio <= 1e-6), tries + ~done, rng

    like = jax.eval_shape(lambda: propose(rng, shape)[0])
    blank = jnp.full_like(like, jnp.nan if jnp.issubdtype(like.dtype, jnp.inexact) else 0)
    no = jnp.zeros(shape, bool)
    first = 0, blank, no, no, jnp.zeros(shape, jnp.int32), rng
    _, values, done, broken, tries, rng = lax.while_loop(
        lambda carry: (carry[0] < most) & ~carry[2].all(), again, first
    )
    result = Rejection(values, done.mean() / tries.mean(), (~done).sum(), broken.sum())
    if not is_traced(result) and result.violations:
        raise ValueError(
            "the envelope is broken: log_ratio was above 0, or NaN, for some proposals"
        )
    if not is_traced(result) and result.missing:
        raise ValueError(
            f"{result.missing} values were still rejected after {most} attempts, at an acceptance "
            f"of {result.acceptance:.2g}: find a closer envelope, or raise most_attempts"
        )
    return result, rng
