"""The mean of correlated chains, with its error and a verdict on it."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc._checks import is_traced, one_of
from jaxmc.stats import diagnostics
from jaxmc.stats.autocovariance import lag_products
from jaxmc.stats.classic_windows import CLASSIC, classic_window
from jaxmc.stats.result import Estimate, Status, flag, replace
from jaxmc.stats.series import (
    Blocks,
    Series,
    Standardised,
    as_blocks,
    complex_parts,
    count,
    keeps_digits,
    over_columns,
    standardise,
)
from jaxmc.stats.summary import early_ends, summarise
from jaxmc.stats.window import flat_top_window

_FEW_COLUMNS = 32
_NEGLIGIBLE_PART = 0.01
RELIABLE_DOF = 20
"""With fewer degrees of freedom, an error bar is itself uncertain by more than 16%."""


@keeps_digits
def estimate(series: Series, *, window: str = "flat_top") -> Estimate:
    """The mean of `series`, with an error that accounts for autocorrelation.

    `series` is `(steps,)`, `(chains, steps, ...)`, or a list of chains of unequal length.
    `error² = 2 tau_int var / n`. Check `reliable` before you quote the result. A complex series
    has a complex mean and a real error, which holds the scatter of both parts.

    `window` says how far to sum the autocorrelation. The default also copes with weak slow modes,
    oscillations and many short chains. "sokal" and "wolff" are the classic rules, and are flagged
    where they fall short of it.

    >>> import numpy as np
    >>> result = estimate(np.random.default_rng(1).normal(size=(8, 5000)))
    >>> print(f"{result.error:.3f} {result.tau_int:.1f} {result.status}")
    0.005 0.5 ok
    """
    rule = one_of("window", window, ["flat_top", *CLASSIC])
    if parts := complex_parts(series):
        return _of_both_parts(*(estimate_blocks(as_blocks(part), rule) for part in parts))
    return estimate_blocks(as_blocks(series), rule)


@jax.jit
def _of_both_parts(real: Estimate, imaginary: Estimate) -> Estimate:
    """The verdict is the worse part's, unless that part is constant or mere rounding."""
    swapped = (imaginary.error > real.error) | (imaginary._code == int(Status.NOT_FINITE))
    major = jax.tree.map(lambda a, b: jnp.where(swapped, b, a), real, imaginary)
    minor = jax.tree.map(lambda a, b: jnp.where(swapped, a, b), real, imaginary)
    matters = minor.error > _NEGLIGIBLE_PART * major.error
    share = jnp.where(matters, minor.error / major.error, 0) ** 2
    tau_int = (1 + share) / (1 / major.tau_int + jnp.where(matters, share / minor.tau_int, 0))
    worse = jax.tree.map(
        lambda a, b: jnp.where(major.reliable & matters & ~minor.reliable, b, a), major, minor
    )
    return replace(
        worse,
        value=jax.lax.complex(real.value, imaginary.value),
        error=jnp.hypot(real.error, imaginary.error),
        tau_int=tau_int,
        ess=major.ess * major.tau_int / tau_int,
        rhat=jnp.where(matters, jnp.maximum(major.rhat, minor.rhat), major.rhat),
        dof=(1 + share) ** 2 / (1 / major.dof + jnp.where(matters, share**2 / minor.dof, 0)),
    )


def estimate_blocks(blocks: Blocks, rule: str = "flat_top") -> Estimate:
    columns = blocks[0].shape[2:]
    if not columns or math.prod(columns) > _FEW_COLUMNS or is_traced(blocks):
        return _estimate_columns(blocks, rule)
    # Compiling takes longer than analysing, so a few columns share the program of a single one.
    return _gathered([_estimate_columns(column, rule) for column in _apart(blocks)], columns)


@jax.jit
def _apart(blocks: Blocks) -> list[Blocks]:
    return [
        tuple(block[:, :, *index] for block in blocks) for index in np.ndindex(blocks[0].shape[2:])
    ]


@functools.partial(jax.jit, static_argnums=1)
def _gathered(results: list[Estimate], shape: tuple[int, ...]) -> Estimate:
    return jax.tree.map(lambda *fields: jnp.stack(fields).reshape(shape), *results)


@functools.partial(jax.jit, static_argnums=1)
def _estimate_columns(blocks: Blocks, rule: str) -> Estimate:
    return over_columns(lambda column: _estimate_column(column, rule), blocks)


def _estimate_column(blocks: Blocks, rule: str) -> Estimate:
    data = standardise(blocks)
    frozen = jax.lax.stop_gradient(data)
    n, chains = float(count(blocks)), sum(map(len, blocks))
    products = lag_products(frozen.blocks, frozen.deviations_of)
    summary = summarise(frozen.blocks, frozen.deviations_of)
    widest = flat_top_window(products, blocks)
    window = widest if rule == "flat_top" else classic_window(products, blocks, rule)
    tau_int = window.total / (2 * products[0]) * ((n - 1) / n)
    result = Estimate(
        data.mean,
        data.scale * jnp.sqrt(window.total / n).astype(data.scale.dtype),
        tau_int=tau_int,
        ess=n / (2 * tau_int),
        rhat=diagnostics.split_rhat(summary),
        window=window.lag,
        dof=window.dof,
    )
    # Later flags override earlier ones: they are the more specific causes.
    result = flag(result, falls_short(window.total, widest.total, widest.dof), Status.CORRELATED)
    result = flag_rounded(result, jnp.finfo(data.mean.dtype).eps / 2 * jnp.abs(data.mean))
    result = flag_short(result, n / chains)
    result = flag(result, diagnostics.heavy_tailed(summary, products[0]), Status.HEAVY_TAILS)
    if min(block.shape[1] for block in blocks) >= 4:
        drifts = diagnostics.drifting(summary, early_ends(blocks), products, widest)
        drifts |= diagnostics.trending(summary, blocks, products) | diagnostics.spreading(summary)
        stuck = diagnostics.stuck_chain(summary)
        result = flag(result, diagnostics.chains_disagree(summary), Status.DISAGREE)
        result = flag(result, drifts, Status.DRIFTING)
        result = flag(result, stuck >= 0, Status.STUCK, _chain=stuck)
    return flag_degenerate(result, data)


def falls_short(variance: Array, reference: Array, dof: Array) -> Array:
    """Whether a variance is below a reference with `dof`, significantly and by enough to matter."""
    return variance < reference * jnp.minimum(0.85, (1 + 2.5 * jnp.sqrt(2 / (9 * dof))) ** -3)


def flag_short(result: Estimate, steps: float | Array) -> Estimate:
    """Mark results with too few degrees of freedom, and aim at four times the least."""
    needed = rounded_up(steps * 4 * RELIABLE_DOF / jnp.maximum(result.dof, 0.5))
    return flag(result, result.dof < RELIABLE_DOF, Status.TOO_SHORT, steps_needed=needed)


def rounded_up(steps: Any) -> Any:
    """To two digits."""
    xp: Any = jnp if isinstance(steps, Array) else np
    unit = 10 ** xp.maximum(xp.floor(xp.log10(steps)) - 1, 0)
    return xp.round(xp.ceil(steps / unit) * xp.round(unit))


def flag_rounded(result: Estimate, shift: Any) -> Estimate:
    """Mark sound results that rounding may have moved, by `shift`, further than their error."""
    return flag(result, result.reliable & (shift > result.error), Status.ROUNDING)


def flag_degenerate(result: Estimate, data: Standardised) -> Estimate:
    """Mark data that have no scatter, or that are not numbers."""
    n = count(data.blocks)
    undefined = dict.fromkeys(("tau_int", "ess", "rhat", "window"), jnp.nan)
    if n < 4:
        error = jnp.where(data.constant, jnp.nan, result.error)
        result = flag(result, True, Status.TOO_SHORT, error=error, steps_needed=500, **undefined)
    else:
        result = flag(
            result, data.constant, Status.CONSTANT, error=0, steps_needed=jnp.nan, **undefined
        )
    return flag(
        result, ~data.finite, Status.NOT_FINITE, error=jnp.nan, steps_needed=jnp.nan, **undefined
    )
