"""Closed loops of gauge links."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ive

from jaxmc.lattice.algebra.vectors import add, dagger, multiply, real_trace


def by_direction(position: Array) -> Array:
    """Links as `(dimensions, n, n, *shape)`."""
    return jnp.moveaxis(position, (-3, -2, -1), (0, 1, 2))


def wilson_loops(position: Array, largest: int) -> Array:
    links = by_direction(position)

    def ahead(field: Array, axis: int, steps: int) -> Array:
        return jnp.roll(field, -steps, 2 + axis)

    lines = []
    for mu, link in enumerate(links):
        pieces = (ahead(link, mu, step) for step in range(largest))
        lines.append(list(itertools.accumulate(pieces, multiply)))

    def loop(mu: int, nu: int, r: int, t: int) -> Array:
        along, across = lines[mu][r - 1], lines[nu][t - 1]
        out, back = multiply(along, ahead(across, mu, r)), multiply(across, ahead(along, nu, t))
        return real_trace(out, dagger(back)).mean() / len(along)

    planes, sides = list(itertools.combinations(range(len(links)), 2)), range(1, largest + 1)
    loops = jnp.array([[add(loop(*plane, r, t) for plane in planes) for t in sides] for r in sides])
    return (loops + loops.T) / (2 * len(planes))


def polyakov_loop(position: Array, axis: int) -> Array:
    slices = jnp.moveaxis(by_direction(position)[axis], 2 + axis, 0)
    line, _ = jax.lax.scan(lambda line, link: (multiply(line, link), None), slices[0], slices[1:])
    return jnp.trace(line).mean() / len(line)


def lone_plaquette(beta: float, n: int, special: bool) -> float:
    """`<Re tr U / n>` of one matrix: `Z = Σ_q det I(i - j + q, beta / n)`; `q = 0` for U(n)."""

    def log_partition(b: float) -> float:
        charges = np.arange(-60, 61) if special else np.zeros(1, int)
        orders = np.subtract.outer(range(n), range(n)) + charges[:, None, None]
        return abs(b) + np.log(np.linalg.det(ive(orders, b / n)).sum())

    return (log_partition(beta + 1e-4) - log_partition(beta - 1e-4)) / 2e-4
