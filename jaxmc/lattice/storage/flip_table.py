"""Flip probabilities of a two-state spin as integer thresholds."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

THRESHOLD_BITS = 31


class FlipTable(NamedTuple):
    """A spin flips if a 31-bit random number is below `up[n]` or `down[n]`.

    `n` counts the neighbours that oppose it; larger counts than the table has use its last entry.
    `down` is None where it equals `up`.
    """

    up: Array
    down: Array | None


class FlipTerms(NamedTuple):
    """What the cost of a flip depends on, besides its neighbours."""

    beta: Array
    field: Array | None
    bonds: int
    """At each site."""
    strength: Array | float | None = None
    """Of each bond; None for 1."""


def metropolis_table(terms: FlipTerms, q: Array) -> FlipTable:
    """For `q min(1, exp(-beta ΔH))`, where `q` is a whole number of 64ths."""
    parts = jnp.round(64 * q).astype(jnp.int32)

    def rule(costs: Array) -> Array:
        full = _exponential_thresholds(jnp.maximum(costs, 0))
        return (full >> 6) * parts + ((full & 63) * parts >> 6)  # in integers, so no rounding

    # Without a field, all flips that gain energy share the last entry.
    return _table(rule, terms, (terms.bonds + 1) // 2 if terms.field is None else terms.bonds)


def heat_bath_table(terms: FlipTerms) -> FlipTable:
    def rule(costs: Array) -> Array:
        return _thresholds(jax.nn.sigmoid(-costs), jax.nn.sigmoid(costs))

    return _table(rule, terms, terms.bonds)


def exponential_table(costs: Array) -> FlipTable:
    """For the probabilities `exp(-costs)`."""
    return FlipTable(_exponential_thresholds(costs), None)


def _table(rule: Callable[[Array], Array], terms: FlipTerms, last: int) -> FlipTable:
    beta, field, bonds, strength = terms
    alignment = bonds - 2 * jnp.arange(last + 1, dtype=beta.dtype)
    alignment = alignment if strength is None else strength * alignment
    if field is None:
        return FlipTable(rule(2 * beta * alignment), None)
    return FlipTable(*(rule(2 * beta * (alignment + spin * field)) for spin in (1, -1)))


def _thresholds(flip: Array, stay: Array) -> Array:
    """The threshold for the probability `flip`, given also `stay = 1 - flip` to full precision."""
    scale = 2.0**THRESHOLD_BITS
    # Floats are dense near 0 and sparse near 1, so round the smaller of the two probabilities.
    smaller = jnp.round(jnp.minimum(flip, stay) * scale).astype(jnp.uint32)
    larger = np.uint32(2**THRESHOLD_BITS) - jnp.maximum(smaller, 1)
    return jnp.where(flip <= stay, smaller, larger).astype(jnp.int32)


def _exponential_thresholds(costs: Array) -> Array:
    """The thresholds for the probabilities `exp(-costs)`."""
    # Taylor's series for 1 - exp(-x), since XLA's expm1 is a few units off in its last place.
    x = jnp.minimum(costs, 1)
    stay = jnp.zeros_like(x)
    for order in range(12, 1, -1):
        stay = (x - x * stay) / order
    return _thresholds(jnp.exp(-costs), x - x * stay)
