"""U(N) and SU(N), through their SU(2) and U(1) subgroups. Matrices are `(N, N, sites)`."""

import itertools

import jax.numpy as jnp
from jax import Array, lax

from jaxmc._xla import stored
from jaxmc.lattice.algebra.vectors import dagger, multiply

Subgroup = tuple[int, ...]
"""Its rows: two for SU(2), whose elements are unit 4-vectors; one for U(1), with 2-vectors."""


def subgroups(n: int, special: bool) -> list[Subgroup]:
    return [*itertools.combinations(range(n), 2), *(() if special else ((i,) for i in range(n)))]


def rotate(element: Array, rows: Subgroup, matrix: Array) -> Array:
    """Multiply `matrix` from the left."""
    shape = (len(matrix), len(matrix), element.shape[-1])
    row, column = (lax.broadcasted_iota(jnp.int32, shape, axis) for axis in (0, 1))
    real, imag = (row == column).astype(element.dtype), jnp.zeros(shape, element.dtype)
    i, j = rows[0], rows[-1]
    entries = {(i, i): (element[0], element[1])}
    if i != j:
        entries[j, j] = element[0], -element[1]
        entries[i, j], entries[j, i] = (element[2], element[3]), (-element[2], element[3])
    for (r, c), (x, y) in entries.items():
        here = (row == r) & (column == c)
        real, imag = jnp.where(here, x[None, None], real), jnp.where(here, y[None, None], imag)
    return multiply(lax.complex(*stored([real, imag])), matrix)


def pull(rows: Subgroup, matrix: Array) -> Array:
    """The vector `v` for which `Re tr rotate(x, rows, matrix)` is `x · v` plus a constant."""
    if len(rows) == 1:
        return jnp.stack([matrix[rows[0], rows[0]].real, -matrix[rows[0], rows[0]].imag])
    i, j = rows
    a, b = matrix[i, i].conj() + matrix[j, j], matrix[j, i].conj() - matrix[i, j]
    return jnp.stack([a.real, a.imag, b.real, b.imag])


def reunitarise(matrix: Array, special: bool) -> Array:
    """One Newton step towards the group, which is enough for rounding errors."""
    cube = multiply(matrix, dagger(matrix), matrix)
    matrix = lax.complex(1.5 * matrix.real - cube.real / 2, 1.5 * matrix.imag - cube.imag / 2)
    if not special:
        return matrix
    phase = jnp.linalg.det(jnp.moveaxis(matrix, -1, 0)).imag / len(matrix)
    (phase,) = stored([phase[None, None]])
    return lax.complex(matrix.real + phase * matrix.imag, matrix.imag - phase * matrix.real)
