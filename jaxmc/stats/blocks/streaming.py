"""Blocking without storing the series."""

from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxmc.stats.blocks.block_means import plateau
from jaxmc.stats.means.verdict import flag_short
from jaxmc.stats.result import Estimate, flag
from jaxmc.stats.status import Status

_LEVELS = 40  # enough for 10¹² steps


class Accumulator(eqx.Module):
    """The mean and its error from a stream of values, in fixed memory, for a scan's carry.

    It is a binary counter whose digit `k` holds the mean of a block of `2^k` steps. When two blocks
    merge, their squared difference is added up. Those sums give the blocking analysis at every
    level, and no large numbers ever cancel. `vmap` it over chains, and `estimate` pools them.

    Args:
        shape: Of one value.

    >>> import jax
    >>> values = jax.random.normal(jax.random.key(1), (10_000,))
    >>> filled, _ = jax.lax.scan(lambda acc, x: (acc.add(x), None), Accumulator(), values)
    >>> print(f"{filled.estimate().error:.2f}")
    0.01
    """

    _held: Array
    _origin: Array
    _means: Array
    _squares: Array
    _lost: Array

    def __init__(self, shape: tuple[int, ...] = ()) -> None:
        """`shape` is that of one step's value."""
        self._held = jnp.zeros(_LEVELS, bool)
        self._origin = jnp.zeros(shape)
        self._means = self._squares = self._lost = jnp.zeros((*self._origin.shape, _LEVELS))

    def add(self, value: ArrayLike) -> Self:
        """Take one more step.

        Args:
            value: Its value.

        Returns:
            A new `Accumulator` that includes it.
        """
        value = jnp.asarray(value, self._origin.dtype)
        if self._held.ndim > 1 or value.shape != self._origin.shape:
            raise ValueError(
                f"add takes one value of shape {self._origin.shape[self._held.ndim - 1 :]}, not "
                f"{value.shape}: make the Accumulator with that shape, or vmap over chains"
            )
        origin = jnp.where(self._held.any(), self._origin, value)
        shape = self._means.shape
        levels, sizes = (jnp.broadcast_to(a, shape) for a in (np.arange(_LEVELS), _sizes(value)))
        free = jnp.argmin(self._held)
        merging = levels < free
        # The new block that reaches level k is this value and all that is held below k.
        below = jnp.roll(jnp.where(merging, self._means * sizes, 0), 1, -1).cumsum(-1)
        arriving = (((value - origin) / _unit(origin))[..., None] + below) / sizes
        # Kahan's summation, since level 0 gets a term every second step.
        term = jnp.where(merging, (arriving - self._means) ** 2, 0) - self._lost
        squares = self._squares + term
        fields = (
            self._held ^ (jnp.arange(_LEVELS) <= free),
            origin,
            jnp.where(levels == free, arriving, self._means),
            squares,
            (squares - self._squares) - term,
        )
        return eqx.tree_at(
            lambda a: (a._held, a._origin, a._means, a._squares, a._lost), self, fields
        )

    def estimate(self) -> Estimate:
        """The mean of all values so far, with the error at the blocking plateau."""
        return _pooled(self if self._held.ndim > 1 else jax.tree.map(lambda a: a[None], self))


def _sizes(like: Array) -> np.ndarray:
    return (2.0 ** np.arange(_LEVELS)).astype(like.dtype)


def _unit(origin: Array) -> Array:
    """A scale that keeps squares within range, from the first value alone."""
    magnitude = jnp.abs(origin)
    return jnp.where((magnitude > 1e6) | ((magnitude > 0) & (magnitude < 1e-12)), magnitude, 1)


@jax.jit
def _pooled(chains: Accumulator) -> Estimate:
    shape = chains._origin.shape[chains._held.ndim - 1 :]
    held = chains._held.reshape(-1, _LEVELS)
    origin = chains._origin.reshape(len(held), -1)
    means, squares = (a.reshape(len(held), -1, _LEVELS) for a in (chains._means, chains._squares))
    result = jax.vmap(_column, (None, 1, 1, 1))(held, origin, means, squares)
    return jax.tree.map(lambda field: field.reshape(shape), result)


def _column(held: Array, origin: Array, means: Array, squares: Array) -> Estimate:
    sizes = _sizes(origin)
    unit = _unit(origin).max()
    ratio = (_unit(origin) / unit)[:, None]
    means = jnp.where(held, means * ratio + ((origin - origin[0]) / unit)[:, None], 0)
    weights = held * sizes[None]
    n = weights.sum()
    mean = (weights * means).sum() / n
    # Squared deviations of single steps from the mean, split by the level at which they arise.
    parts = (weights * (means - mean) ** 2 + squares * ratio**2 * sizes[None] / 2).sum(0)
    from_above = jnp.cumsum(jnp.stack([parts, weights.sum(0)])[:, ::-1], 1)[:, ::-1]
    dof = from_above[1] / sizes - 1
    totals = from_above[0] / dof
    tau = totals / (2 * totals[0])
    value, error = origin[0] + unit * mean, unit * jnp.sqrt(totals / n)
    result = plateau(Estimate(value, error, tau_int=tau, ess=n / (2 * tau), window=sizes, dof=dof))
    result = flag_short(result, jnp.maximum(n / len(held), 1))
    result = flag(result, (from_above[0, 0] == 0) & (n > 3), Status.CONSTANT, error=0)
    return flag(result, ~jnp.isfinite(value + from_above[0, 0]) & (n > 0), Status.NOT_FINITE)
