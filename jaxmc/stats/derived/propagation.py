"""Errors of functions of means, by automatic differentiation."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc._checks import is_traced
from jaxmc._xla import unoptimised
from jaxmc.stats.means.mean import FEW_COLUMNS, estimate_blocks, estimate_held, estimate_on_host
from jaxmc.stats.means.pieces import Pieces, as_held
from jaxmc.stats.means.verdict import flag_rounded
from jaxmc.stats.result import Estimate, flag, replace
from jaxmc.stats.series import Blocks, Series, as_blocks, count, is_small, keeps_digits, standardise
from jaxmc.stats.status import Status


@keeps_digits
def propagate(function: Callable[..., Array], *series: Series) -> Estimate:
    """`function(*means)` of series from the same chains, with its error.

    To first order the result is the mean of one series, the deviations weighted by the function's
    gradient. That series is analysed as by `estimate`, so every cross- and autocorrelation counts.
    The function may take and return arrays.

    Args:
        function: From the mean of each series to the result. JAX must be able to differentiate it.
        series: One or more, all from the same chains: `(steps,)` or `(chains, steps, ...)`.

    Returns:
        An `Estimate` in the shape of the function's value.

    >>> import numpy as np
    >>> x = np.random.default_rng(1).normal(size=10_000)
    >>> ratio = propagate(lambda x2, x4: x4 / (3 * x2**2), x**2, x**4)
    >>> print(f"{ratio.error:.2f}")
    0.02
    """
    inputs = matching_blocks(series)
    if is_small(inputs) and (result := _on_host(function, jax.device_get(inputs))) is not None:
        return jax.device_put(result)
    value, effects = linearise(function, [_mean(blocks) for blocks in inputs])
    found = [effects(*samples) for samples in zip(*inputs, strict=True)]
    return _judged(estimate_blocks(tuple(blocks for blocks, _ in found)), value, found[0][1])


def estimate_in_pieces(
    pieces: Pieces, function: Callable[..., Array] | None, series: Sequence[np.ndarray]
) -> Estimate:
    """As `propagate`, or without a function as `estimate`, for series that stay on the host."""
    if function is None:
        return estimate_held(series[0], pieces)
    series = list(map(as_held, series))
    value, effects = linearise(function, [jnp.asarray(x.mean((0, 1), float)) for x in series])
    linearised = pieces.map(lambda samples: effects(*samples)[0], series)
    rounding = effects(*(one[:1, :1] for one in series))[1]
    return _judged(estimate_held(linearised, pieces), value, rounding)


@jax.jit
def _judged(of_effects: Estimate, value: Array, rounding: Array) -> Estimate:
    result = flag_rounded(replace(of_effects, value=value), rounding)
    return flag(result, ~jnp.isfinite(value), Status.NOT_FINITE, error=jnp.nan)


def _on_host(function: Callable[..., Array], inputs: list[Any]) -> Estimate | None:
    """From a matrix of slopes. None if that is large, or would spread a NaN to every entry."""
    shapes, dtype = [blocks[0].shape[2:] for blocks in inputs], inputs[0][0].dtype
    if max(map(math.prod, shapes)) > FEW_COLUMNS:
        return None
    with np.errstate(all="ignore"):
        totals = (sum(x.sum(1, float).sum(0) for x in blocks) for blocks in inputs)
        means = [np.asarray(total / count(inputs[0]), dtype) for total in totals]
    try:
        value, slopes = jax.device_get(_with_slopes(function, means))
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError):  # it branches on the means
        return None
    is_plain = not is_traced(value) and value.size <= FEW_COLUMNS and value.dtype == dtype
    if not is_plain or not all(np.isfinite(x).all() for x in (value, *slopes, *means)):
        return None

    def effects(*samples: np.ndarray) -> Any:
        parts = zip(samples, means, slopes, strict=True)
        return sum(_through(slope, x - mean, mean.ndim) for x, mean, slope in parts)

    moves = (_through(slope, mean, mean.ndim) for mean, slope in zip(means, slopes, strict=True))
    rounding = np.finfo(dtype).eps / 4 * sum(map(np.abs, moves), np.abs(value))
    found = estimate_on_host(list(map(effects, *inputs)))
    return flag_rounded(replace(found, value=value), rounding)


def _through(slope: np.ndarray, shifts: np.ndarray, axes: int) -> np.ndarray:
    """Both end with the `axes` of a mean."""
    return np.tensordot(shifts, slope, (range(-axes, 0), range(-axes, 0)))


def _with_slopes(function: Callable[..., Array], means: list[np.ndarray]) -> tuple[Array, list]:
    """One brief program, where its operations would each compile by themselves."""

    def both(means: list[Array]) -> tuple[Array, Array]:
        return (value := jnp.asarray(function(*means))), value

    return jax.jit(jax.jacfwd(both, has_aux=True), compiler_options=unoptimised())(means)[::-1]


def matching_blocks(series: tuple[Series, ...]) -> list[Blocks]:
    if not series:
        raise TypeError("give at least one series")
    inputs = [as_blocks(one, f"series {index}") for index, one in enumerate(series)]
    layouts = [[block.shape[:2] for block in blocks] for blocks in inputs]
    if any(layout != layouts[0] for layout in layouts):
        raise ValueError(f"all series must have the same chains and steps, not {layouts}")
    return inputs


def linearise(function: Callable[..., Array], means: list[Array]) -> tuple[Array, Callable]:
    """Its value, and what gives each sample's first-order effect on it, and that of rounding."""
    value, slope = jax.linearize(lambda *args: jnp.asarray(function(*args)), *means)

    @jax.jit
    def effects(*samples: Array) -> tuple[Array, Array]:
        def effect(*sample: Array) -> Array:
            return slope(*(one - mean for one, mean in zip(sample, means, strict=True)))

        # Means are rounded each by itself, so their effects must not cancel.
        moves = [
            slope(*(mean * (other == moved) for other, mean in enumerate(means)))
            for moved in range(len(means))
        ]
        rounding = jnp.finfo(means[0].dtype).eps / 4 * sum(map(jnp.abs, moves), jnp.abs(value))
        return jax.vmap(jax.vmap(effect))(*samples), rounding

    return value, effects


@jax.jit
def _mean(blocks: Blocks) -> Array:
    return standardise(blocks).mean
