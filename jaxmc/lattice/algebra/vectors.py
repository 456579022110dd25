"""Small vectors and matrices at many sites. Sums are written out, so that they fuse."""

import functools
from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmc._xla import by_component, stored

_MOST_WRITTEN_OUT = 8


def add(terms: Iterable[Array]) -> Array:
    return functools.reduce(jnp.add, terms)


def dot(a: Array, b: Array) -> Array:
    """Over the first axis."""
    return (
        add(x * y for x, y in zip(a, b, strict=True))
        if len(a) <= _MOST_WRITTEN_OUT
        else (a * b).sum(0)
    )


def length_and_direction(vector: Array) -> tuple[Array, Array]:
    """The zero vector points along the first axis."""
    square = dot(vector, vector)
    vanishes = square < 1e-30
    length = jnp.sqrt(jnp.where(vanishes, 1, square))
    first = np.eye(len(vector), 1, dtype=vector.dtype)
    unit = by_component(lambda x, e: jnp.where(vanishes[None], e, x / length[None]), vector, first)
    return jnp.where(vanishes, 0, length), unit


def renormalised(vector: Array) -> Array:
    """Of one whose length is 1 but for rounding."""
    factor = (1.5 - dot(vector, vector) / 2)[None]
    return by_component(lambda part: part * factor, vector)


def mirrored(vector: Array, normal: Array) -> Array:
    """Reflected in the plane with the unit `normal`."""
    twice = 2 * dot(vector, normal)[None]
    return by_component(lambda x, n: x - twice * n, vector, normal)


def multiply(*matrices: Array) -> Array:
    """The product of complex `(N, N, ...)` matrices."""
    return functools.reduce(_product, matrices)


@jax.jit
def _product(a: Array, b: Array) -> Array:
    # Real arithmetic vectorises, and storing the result keeps the next product from repeating it.
    def real_product(x: Array, y: Array) -> Array:
        return add(x[:, k, None] * y[None, k] for k in range(len(y)))

    real = real_product(a.real, b.real) - real_product(a.imag, b.imag)
    imag = real_product(a.real, b.imag) + real_product(a.imag, b.real)
    return lax.complex(*stored([real, imag]))


def dagger(matrix: Array) -> Array:
    return lax.complex(matrix.real.swapaxes(0, 1), -matrix.imag.swapaxes(0, 1))


def real_trace(a: Array, b: Array) -> Array:
    """`Re tr(a b)`."""
    return add(add(a.real * b.real.swapaxes(0, 1) - a.imag * b.imag.swapaxes(0, 1)))
