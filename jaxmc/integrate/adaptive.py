"""Importance sampling on a grid that adapts along each axis (Lepage's VEGAS)."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxmc._checks import whole_number
from jaxmc._xla import stored
from jaxmc.integrate.box import Integrand, OnUnitCube
from jaxmc.integrate.sums import Batch, Integral, Sampler, integrate
from jaxmc.rng.catalogue import as_generator
from jaxmc.rng.generator import Generator
from jaxmc.rng.seeds import Seed

_BINS = 128


class _Mapped(Sampler):
    cube: OnUnitCube
    edges: Array
    """Along each axis; every bin is equally likely."""

    def points(self, rng: Generator, size: int) -> tuple[Array, Array, Generator]:
        """The weighted values, and their bins."""
        u, rng = rng.uniform((self.cube.dimensions, size))
        bins = jnp.minimum((u * _BINS).astype(jnp.int32), _BINS - 1)
        flat = bins + _BINS * jnp.arange(len(u), dtype=jnp.int32)[:, None]
        lefts, widths = stored(
            [
                t.ravel().at[flat].get(mode="promise_in_bounds")
                for t in (self.edges[:, :-1], jnp.diff(self.edges))
            ]
        )
        x = jnp.minimum(lefts + widths * (u * _BINS - bins), 1 - jnp.finfo(u.dtype).epsneg)
        values = self.cube(stored([x])[0])
        jacobian = jnp.broadcast_to((widths * _BINS).prod(0), values.shape)
        return stored([values * jacobian])[0], bins, rng

    def draw(self, rng: Generator, size: int) -> tuple[Batch, Generator]:
        values, _, rng = self.points(rng, size)
        return Batch(values), rng


def adaptive(
    function: Integrand,
    bounds: Any,
    *,
    points: int,
    seed: Seed | Generator,
    iterations: int = 12,
    training_points: int = 2**13,
) -> Integral:
    """Adapt a grid in `iterations` rounds of `training_points`, then use `points` on it, frozen.

    The rounds are not part of the result, which is therefore unbiased. The grid suits an integrand
    whose peaks factorise along the axes; for a vector, it follows the sum of squares.

    Args:
        function: The integrand: from one point to a number or an array.
        bounds: `(low, high)`, or a list of such pairs for a point that is a vector.
        points: How many to draw.
        seed: An integer, a `jax.random` key, or a generator.
        iterations: Rounds of adaptation.
        training_points: The points of each round.

    Returns:
        An `Integral`, which is an `Estimate` that can take more points.
    """
    cube = OnUnitCube(function, bounds)
    size = whole_number("training_points", training_points, least=_BINS, most=2**24)
    rounds = whole_number("iterations", iterations, least=0)
    edges, rng = _train(cube, as_generator(seed), rounds, size)
    return integrate(_Mapped(cube, edges), rng, points)


@eqx.filter_jit
def _train(cube: OnUnitCube, rng: Generator, rounds: int, size: int) -> tuple[Array, Generator]:
    def refine(_: Array, carry: tuple[Array, Generator]) -> tuple[Array, Generator]:
        values, bins, rng = _Mapped(cube, carry[0]).points(carry[1], size)
        squares = ((values / jnp.abs(values).max()) ** 2).reshape(-1, size).sum(0)
        return jax.vmap(_refined, (0, 0, None))(carry[0], bins, squares), rng

    edges = jnp.tile(jnp.linspace(0, 1, _BINS + 1), (cube.dimensions, 1))
    return jax.lax.fori_loop(0, rounds, refine, (edges, rng))


def _refined(edges: Array, bins: Array, squares: Array) -> Array:
    totals = jnp.bincount(bins, squares, length=_BINS)
    means = totals / jnp.maximum(jnp.bincount(bins, length=_BINS), 1)
    padded = jnp.pad(means, 1, "edge")
    smooth = (padded[:-2] + 6 * means + padded[2:]) / 8
    share = jnp.clip(smooth / smooth.sum(), 1e-30, 1 - 1e-6)
    # Lepage's compression keeps a few lucky points from pulling in the whole grid.
    mass = jnp.append(0, jnp.cumsum((share - 1) / jnp.log(share)))
    moved = jnp.interp(jnp.linspace(0, mass[-1], _BINS + 1), mass, edges)
    return jnp.where(smooth.sum() > 0, moved.at[-1].set(1), edges)
