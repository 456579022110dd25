"""Runs at several parameters, pooled into one sample of their mixture (MBAR).

The weight is `exp(-parameters · terms)`. Samples lie along the last axis of every array.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc._checks import array_module
from jaxmc.stats.series import frozen, is_tracing

T = TypeVar("T")

_MOST_ITERATIONS = 200


class Mixture(NamedTuple):
    logs: Array
    """Each sample's log weight where all parameters are 0."""
    shares: Array
    """The part that each run has in each sample."""
    hessian: Array
    """A graph Laplacian whose edges count the samples that two runs share."""


def compiled_unless_on_host(function: Callable[..., T]) -> Callable[..., T]:
    """NumPy has finished with most data before XLA has compiled for their shape."""
    compiled = jax.jit(function)

    @functools.wraps(function)
    def wrapper(first: Any, *others: Any) -> T:
        if array_module(*jax.tree.leaves(first)) is not np or is_tracing(others):
            return compiled(first, *others)
        with np.errstate(all="ignore"):
            return function(first, *jax.device_get(others))

    return wrapper


def product(a: Array, b: Array) -> Array:
    """At full precision, which an accelerator does not give unasked."""
    return a @ b if array_module(a, b) is np else jnp.matmul(a, b, precision="highest")


def actions(parameters: Array, terms: Array) -> Array:
    """For XLA, a few terms are written out, so that they fuse with what follows."""
    if len(terms) > 8 or (len(terms) > 1 and array_module(parameters, terms) is np):
        return product(parameters, terms)
    wide = (terms if parameters.ndim == 1 else terms[:, None], parameters.T[..., None])
    first, *others = (term * factor for term, factor in zip(*wide, strict=True))
    return sum(others, first)


def _mixture(terms: Array, parameters: Array, offsets: Array, repeats: Array | None) -> Mixture:
    xp, exponents = array_module(terms), actions(-parameters, terms)
    exponents += offsets[:, None]
    largest = frozen(exponents.max(0))
    exponents -= largest[None]
    shares = exponentiated(exponents)
    total = shares.sum(0)
    shares /= total[None]
    repeated = shares if repeats is None else shares * repeats[None]
    common = product(repeated, shares.T) * (1 - xp.eye(len(shares)))
    return Mixture(-largest - xp.log(total), repeated, xp.diag(common.sum(1)) - common)


def exponentiated(logs: Array) -> Array:
    """On the host in place, since fresh memory costs more than the exponential."""
    return np.exp(logs, out=logs) if isinstance(logs, np.ndarray) else jnp.exp(logs)


def _while(goes_on: Callable[[T], Any], body: Callable[[T], T], carry: T) -> T:
    if array_module(*jax.tree.leaves(carry)) is not np:
        return jax.lax.while_loop(goes_on, body, carry)
    while goes_on(carry):
        carry = body(carry)
    return carry


def _first_guess(terms: Array, parameters: Array, seen: Array) -> Array:
    """The free energies, along a tree that joins each run to its nearest.

    Each step is the mean of the exponential averages from its two ends. Unlike an integral of the
    mean energy, those are not misled by a few samples of a huge one.
    """
    xp, steps = array_module(terms), parameters[None] - parameters[:, None]
    sizes, runs = seen.sum(1), xp.arange(len(parameters))
    means = product(seen, terms.T) / sizes[:, None]
    distances = xp.nan_to_num(abs((steps * (means[None] - means[:, None])).sum(-1)))

    def rise(start: Array, end: Array) -> Array:
        own, counts = terms, seen[start]
        if xp is np:
            own, counts = terms[:, counts > 0], counts[counts > 0]
        logs = xp.where(counts > 0, actions(-steps[start, end], own), -np.inf)
        return -logs.max() - xp.log((counts * xp.exp(logs - logs.max())).sum() / sizes[start])

    def join(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        free, is_joined = carry
        nearest = xp.where(is_joined[:, None] & ~is_joined[None], distances, np.inf).argmin()
        old, new = xp.divmod(nearest, len(free))
        there = free[old] + (rise(old, new) - rise(new, old)) / 2
        return xp.where(runs == new, there, free), is_joined | (runs == new)

    return _while(lambda carry: ~carry[1].all(), join, (xp.zeros_like(sizes), runs == 0))[0]


def is_solved(pooled: Mixture, sizes: Any) -> Array:
    """Whether each run has its own number of samples, to far less than the free energies' noise."""
    slack = 0.01 * (1 + pooled.hessian.diagonal() ** 0.5) + 1e-4 * sizes
    return (abs(pooled.shares.sum(1) - sizes) <= slack).all()


@compiled_unless_on_host
def solve(terms: Array, parameters: Array, owners: Array) -> Mixture:
    """Newton's method on the self-consistency equations.

    `owners` is the run of each sample; or as `(runs, samples)`, how often each run has seen each.
    """
    xp, count = array_module(terms), len(parameters)
    terms = terms.astype(xp.result_type(terms, parameters), copy=False)
    repeats = owners.sum(0) if owners.ndim > 1 else None
    seen = owners if owners.ndim > 1 else owners[None] == xp.arange(count)[:, None]
    sizes = seen.sum(1, dtype=terms.dtype)
    start = _first_guess(terms, parameters, seen.astype(terms.dtype)) + xp.log(sizes / sizes[0])
    if count == 1:
        return _mixture(terms, parameters, start, repeats)

    def improve(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        offsets, _, iteration = carry
        _, shares, hessian = _mixture(terms, parameters, offsets, repeats)
        shares -= seen  # before the sum, which float32 would round
        step = xp.linalg.solve(hessian[1:, 1:] + 1e-6 * xp.eye(count - 1), shares.sum(1)[1:])
        size = abs(step).max()
        return offsets - xp.pad(step, (1, 0)) / xp.maximum(size, 1), size, iteration + 1

    def unfinished(carry: tuple[Array, Array, Array]) -> Array:
        offsets, size, iteration = carry
        rounding = 10 * np.finfo(offsets.dtype).eps * (1 + abs(offsets).max())
        # The next step would be about the square of this one.
        return (size > xp.maximum(rounding, 1e-5)) & (iteration < _MOST_ITERATIONS)

    first = start, xp.ones_like(start[0]), xp.int32(0)
    return _mixture(terms, parameters, _while(unfinished, improve, first)[0], repeats)
