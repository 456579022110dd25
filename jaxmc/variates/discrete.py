"""Integers, and draws from a table of weights."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxmc._checks import is_traced, real_array, whole_number
from jaxmc._xla import mulhi
from jaxmc.rng.generator import Generator, Shape


def integers(rng: Generator, shape: Shape = (), *, below: int) -> tuple[Array, Generator]:
    """Integers from 0 to `below - 1`: the leading part of a 64-bit fraction times `below`.

    Each has the probability `1 / below` to within 2⁻⁶⁴, and no draw is ever repeated.

    Args:
        rng: The generator to draw from.
        shape: How many values to draw.
        below: How many values there are.

    Returns:
        The values, and the next generator.
    """
    n = np.uint32(whole_number("below", below, least=1, most=2**31))
    (high, low), rng = rng.planes(2, shape)
    middle = high * n
    carry = middle + mulhi(low, n) < middle
    return (mulhi(high, n) + carry.astype(jnp.uint32)).astype(jnp.int32), rng


def categorical(
    rng: Generator, shape: Shape = (), *, weights: ArrayLike
) -> tuple[Array, Generator]:
    """Indices in proportion to `weights`, by a search in their running sum.

    Args:
        rng: The generator to draw from.
        shape: How many values to draw.
        weights: One for each index; they need not be normalised.

    Returns:
        The values, and the next generator.
    """
    cumulative = jnp.cumsum(checked_weights(weights))
    u, rng = rng.uniform(shape)
    method = "compare_all" if len(cumulative) <= 32 else "scan"
    return jnp.searchsorted(cumulative, u * cumulative[-1], method=method).astype(jnp.int32), rng


def checked_weights(weights: ArrayLike, name: str = "weights") -> Array:
    values = real_array(name, weights, least=0)
    if values.ndim != 1 or not (is_traced(weights) or np.asarray(weights).any()):
        raise ValueError(f"{name} must be a vector, and not all zero")
    return values


class AliasTable(eqx.Module):
    """Walker's table: indices in proportion to `weights`, at a constant cost a draw.

    Args:
        weights: One for each index; they need not be normalised.
    """

    _keep: Array
    _alias: Array

    def __init__(self, weights: ArrayLike) -> None:
        checked_weights(weights)
        keep = np.asarray(weights, float) / np.mean(np.asarray(weights, float))
        alias = np.full(len(keep), keep.argmax())
        short, tall = np.flatnonzero(keep < 1).tolist(), np.flatnonzero(keep >= 1).tolist()
        while short and tall:
            alias[cell := short.pop()] = tall[-1]
            keep[tall[-1]] -= 1 - keep[cell]
            if keep[tall[-1]] < 1:
                short.append(tall.pop())
        self._keep, self._alias = jnp.asarray(keep), jnp.asarray(alias, jnp.int32)

    def draw(self, rng: Generator, shape: Shape = ()) -> tuple[Array, Generator]:
        """Draw indices.

        Args:
            rng: The generator to draw from.
            shape: How many values to draw.

        Returns:
            The values, and the next generator.
        """
        cell, rng = integers(rng, shape, below=len(self._keep))
        u, rng = rng.uniform(shape)
        return jnp.where(u < self._keep[cell], cell, self._alias[cell]), rng
