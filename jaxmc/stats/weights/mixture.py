"""Runs at several parameters, pooled into one sample of their mixture (MBAR).

The weight is `exp(-parameters · terms)`. Samples lie along the last axis of every array.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

_MOST_ITERATIONS = 200


class Mixture(NamedTuple):
    logs: Array
    """Each sample's log weight where all parameters are 0."""
    shares: Array
    """The part that each run has in each sample."""
    hessian: Array
    """A graph Laplacian whose edges count the samples that two runs share."""


def actions(parameters: Array, terms: Array) -> Array:
    """Written out, so that it fuses with what follows, and is not rounded as a product may be."""
    if len(terms) > 8:
        return jnp.matmul(parameters, terms, precision="highest")
    wide = (terms if parameters.ndim == 1 else terms[:, None], parameters.T[..., None])
    return sum((term * factor for term, factor in zip(*wide, strict=True)), jnp.zeros(()))


def _mixture(terms: Array, parameters: Array, offsets: Array) -> Mixture:
    exponents = offsets[:, None] - actions(parameters, terms)
    largest = jax.lax.stop_gradient(exponents.max(0))
    weights = jnp.exp(exponents - largest[None])
    total = weights.sum(0)
    shares = weights / total[None]
    common = jnp.matmul(shares, shares.T, precision="highest") * (1 - jnp.eye(len(shares)))
    return Mixture(-largest - jnp.log(total), shares, jnp.diag(common.sum(1)) - common)


def _first_guess(parameters: Array, means: Array) -> Array:
    """Thermodynamic integration, along a tree that joins each run to its nearest."""
    steps = parameters[None] - parameters[:, None]
    rises = (steps * (means[None] + means[:, None])).sum(-1) / 2
    distances = jnp.nan_to_num(jnp.abs((steps * (means[None] - means[:, None])).sum(-1)))

    def join(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        free, is_joined = carry
        nearest = jnp.where(is_joined[:, None] & ~is_joined[None], distances, jnp.inf).argmin()
        old, new = jnp.divmod(nearest, len(free))
        return free.at[new].set(free[old] + rises[old, new]), is_joined.at[new].set(True)

    first = jnp.zeros_like(means[:, 0]), jnp.arange(len(means)) == 0
    return jax.lax.fori_loop(1, len(means), join, first)[0]


@jax.jit
def solve(terms: Array, parameters: Array, owners: Array) -> Mixture:
    """Newton's method on the self-consistency equations. `owners` is the run of each sample."""
    count = len(parameters)
    is_own = (owners[None] == jnp.arange(count)[:, None]).astype(terms.dtype)
    sizes = is_own.sum(1)
    means = jnp.matmul(is_own, terms.T, precision="highest") / sizes[:, None]
    start = _first_guess(parameters, means) + jnp.log(sizes / sizes[0])
    if count == 1:
        return _mixture(terms, parameters, start)

    def improve(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        offsets, _, iteration = carry
        _, shares, hessian = _mixture(terms, parameters, offsets)
        surplus = (shares - is_own).sum(1)
        step = jnp.linalg.solve(hessian[1:, 1:] + 1e-6 * jnp.eye(count - 1), surplus[1:])
        size = jnp.abs(step).max()
        return offsets.at[1:].add(-step / jnp.maximum(size, 1)), size, iteration + 1

    def unfinished(carry: tuple[Array, Array, Array]) -> Array:
        offsets, size, iteration = carry
        rounding = 10 * jnp.finfo(offsets.dtype).eps * (1 + jnp.abs(offsets).max())
        # The next step would be about the square of this one.
        return (size > jnp.maximum(rounding, 1e-5)) & (iteration < _MOST_ITERATIONS)

    first = start, jnp.ones_like(start[0]), jnp.int32(0)
    return _mixture(terms, parameters, jax.lax.while_loop(unfinished, improve, first)[0])
