"""The loop behind every Monte Carlo integral: batches on the device, their totals in float64."""

import abc
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc._checks import whole_number
from jaxmc._xla import stored
from jaxmc._xla.cpu import variadic_sums
from jaxmc._xla.settings import at_full_precision
from jaxmc.rng import Generator
from jaxmc.stats.result import Estimate, flag
from jaxmc.stats.status import Status

_LARGEST_BATCH, _BATCHES_AT_ONCE = 2**14, 256
_FEWEST_BEHIND_THE_ERROR = 30


class Batch(NamedTuple):
    """Samples, along the last axis, whose mean estimates the integral."""

    values: Array
    log_weights: Array | None = None
    """Makes it a weighted mean."""
    noise: Array | None = None
    """Stands for `values - integral` in the error, if samples differ in distribution."""
    log_factors: Array | None = None
    """Multiply the values. In many dimensions the factors themselves lie beyond float32."""


class Sampler(eqx.Module):
    @abc.abstractmethod
    def draw(self, rng: Generator, size: int) -> tuple[Batch, Generator]: ...

    def log_volume(self) -> float:
        """Of a factor that all samples share."""
        return 0.0


class Integral(Estimate):
    """An `Estimate` that can take more points. `ess` counts the samples behind it.

    Args:
        estimate: The result so far.
        extend: What `extend` calls.
    """

    _extend: Callable[[int], "Integral"] = eqx.field(static=True, repr=False)

    def __init__(self, estimate: Estimate, extend: Callable[[int], "Integral"]) -> None:
        vars(self).update(vars(estimate), _extend=extend)

    def extend(self, points: int) -> "Integral":
        """Take more points.

        Args:
            points: About how many more.

        Returns:
            A new `Integral`, of the old points and the new.
        """
        return self._extend(points)

    def __repr__(self) -> str:
        return Estimate.__repr__(self)


class _Frame(NamedTuple):
    """From a first batch: sums taken about it neither cancel nor overflow."""

    centre: Array
    scale: Array
    log_weight: Array
    log_factor: Array
    lost: Array
    """What the mean lacks, in units of the smallest float, if values of 0 have underflowed."""


def batch_size(points: int) -> int:
    """Points are rounded up to equal batches."""
    points = whole_number("points", points, least=2)
    return -(-points // -(-points // _LARGEST_BATCH))


@at_full_precision
def integrate(sampler: Sampler, rng: Generator, points: int, size: int | None = None) -> Integral:
    size = size or batch_size(points)
    return _accumulate(sampler, size, _frame(sampler, rng, size), rng, 0.0, points)


@at_full_precision
def _accumulate(
    sampler: Sampler, size: int, frame: _Frame, rng: Generator, sums: Any, points: int
) -> Integral:
    left = -(-whole_number("points", points, least=1) // size)
    while left:
        count = min(left, _BATCHES_AT_ONCE)
        rows, rng = _batch_sums(sampler, size, frame, rng, np.int32(count))
        sums, left = sums + np.asarray(rows, float).sum(0), left - count
    extend = functools.partial(_accumulate, sampler, size, frame, rng, sums)
    on_host = jax.tree.map(lambda x: np.asarray(x, float), frame)
    on_host = on_host._replace(lost=on_host.lost * float(jnp.finfo(frame.lost.dtype).tiny))
    return Integral(_conclude(sums, on_host, sampler.log_volume()), extend)


def _leading_log_factor(batch: Batch) -> Array:
    """For each component, about that of the sample which adds most."""
    if batch.log_factors is None:
        return jnp.zeros(batch.values.shape[:-1])
    logs = jnp.broadcast_to(batch.log_factors, batch.values.shape)
    leading = (jnp.log(jnp.abs(batch.values)) + logs).argmax(-1, keepdims=True)
    return jnp.round(jnp.take_along_axis(logs, leading, -1))[..., 0]


def _multiplied(batch: Batch, log_unit: Array) -> Array:
    """The values times their factors, in that unit."""
    if batch.log_factors is None:
        return batch.values
    logs = jnp.broadcast_to(batch.log_factors, batch.values.shape) - log_unit[..., None]
    return jnp.where(batch.values == 0, 0, batch.values * jnp.exp(logs))


@eqx.filter_jit
def _frame(sampler: Sampler, rng: Generator, size: int) -> _Frame:
    batch, _ = sampler.draw(rng, size)
    values = _multiplied(batch, log_factor := _leading_log_factor(batch))
    zeros = (batch.values == 0).astype(values.dtype)
    lost = _multiplied(batch._replace(values=zeros), log_factor).mean(-1)
    logs = jnp.zeros(values.shape[-1]) if batch.log_weights is None else batch.log_weights
    weights = jnp.broadcast_to(jax.nn.softmax(logs), values.shape)
    centre = jnp.nan_to_num(jnp.where(weights > 0, values * weights, 0).sum(-1))
    scale = jnp.where(weights > 0, jnp.abs(values - centre[..., None]), 0).max(-1)
    return _Frame(centre, jnp.where(scale > 0, scale, 1), logs.max(), log_factor, lost)


@eqx.filter_jit
def _batch_sums(
    sampler: Sampler, size: int, frame: _Frame, rng: Generator, count: Any
) -> tuple[Array, Generator]:
    def sums(rng: Generator) -> tuple[Array, Generator]:
        batch, rng = sampler.draw(rng, size)
        values, logs, noise = _multiplied(batch, frame.log_factor), batch.log_weights, batch.noise
        values = values if batch.log_factors is None else stored([values])[0]
        z, w = (values - frame.centre[..., None]) / frame.scale[..., None], jnp.ones_like(values)
        if logs is not None:
            w *= jnp.broadcast_to(jnp.exp(logs - frame.log_weight), w.shape)
            z = jnp.where(w == 0, 0, w * z)
        e, v = (z, w) if noise is None else (noise / frame.scale[..., None], jnp.zeros_like(w))
        terms = jnp.ones_like(w), w, z, e * e, e * v, v * v, (e * e) ** 2, w * w
        # One loop, in lanes, which both vectorises and keeps each running sum short.
        lanes = [jnp.pad(t, [(0, 0)] * (t.ndim - 1) + [(0, -t.shape[-1] % 128)]) for t in terms]
        lanes = [t.reshape(*t.shape[:-1], -1, 128) for t in lanes]
        return jnp.stack(variadic_sums(lanes, w.ndim - 1)).sum(-1), rng

    def fill(row: Array, carry: tuple[Array, Generator]) -> tuple[Array, Generator]:
        found, rng = sums(carry[1])
        return carry[0].at[row].set(found), rng

    rows = jnp.zeros((_BATCHES_AT_ONCE, 8, *frame.centre.shape), frame.centre.dtype)
    return jax.lax.fori_loop(0, count, fill, (rows, rng))


def _conclude(sums: np.ndarray, frame: _Frame, log_volume: float) -> Estimate:
    n, w, z, ee, ev, vv, eeee, ww = sums
    with np.errstate(all="ignore"):
        shift = z / w
        squares = np.maximum(ee - 2 * shift * ev + shift**2 * vv, 0)
        unit = np.exp(frame.log_factor + log_volume)
        value = unit * (frame.centre + frame.scale * shift)
        error = unit * frame.scale * np.sqrt(squares * n / (n - 1)) / w
        has_underflowed = (unit * frame.lost > error) | (unit == 0)
        result = Estimate(value, error, ess=w**2 / ww, dof=n - 1)
        few = ~(
            np.minimum(ee**2 / eeee, result.ess) >= np.minimum(_FEWEST_BEHIND_THE_ERROR, n / 20)
        )
    result = flag(result, few, Status.HEAVY_TAILS)
    result = flag(result, has_underflowed, Status.ROUNDING)
    result = flag(result, n <= 20, Status.TOO_SHORT, steps_needed=100)
    result = flag(result, squares <= 1e-6 * ee, Status.CONSTANT, error=0)
    return flag(result, ~np.isfinite(value + error), Status.NOT_FINITE, error=np.nan)
