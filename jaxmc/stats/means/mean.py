"""The mean of correlated chains, with its error and a verdict on it."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmc._checks import one_of
from jaxmc.stats.means.classic_windows import CLASSIC
from jaxmc.stats.means.pieces import Pieces, as_held
from jaxmc.stats.means.summary import Digest, digest
from jaxmc.stats.means.verdict import judge
from jaxmc.stats.result import Estimate, has_status, replace
from jaxmc.stats.series import (
    Blocks,
    Series,
    as_blocks,
    complex_parts,
    is_here,
    is_small,
    keeps_digits,
    over_columns,
)
from jaxmc.stats.status import Status

FEW_COLUMNS, _FEW_LAGS = 32, 2**15
_NEGLIGIBLE_PART = 0.01


@keeps_digits
def estimate(series: Series, *, window: str = "flat_top") -> Estimate:
    """The mean of `series`, with an error that accounts for autocorrelation.

    `error² = 2 tau_int var / n`. A complex series has a complex mean and a real error, which holds
    the scatter of both parts.

    Args:
        series: `(steps,)`, `(chains, steps, ...)`, or a list of chains of unequal length.
        window: How far to sum the autocorrelation. The default also copes with weak slow modes,
            oscillations and many short chains. "sokal" and "wolff" are the classic rules, and are
            flagged where they fall short of it.

    Returns:
        An `Estimate` in the shape of one record. Read its `status` before you quote it.

    >>> import numpy as np
    >>> result = estimate(np.random.default_rng(1).normal(size=(8, 5000)))
    >>> print(f"{result.error:.3f} {result.tau_int:.1f} {result.status}")
    0.005 0.5 ok
    """
    rule = one_of("window", window, ["flat_top", *CLASSIC])
    if parts := complex_parts(series):
        return of_both_parts(*(estimate_blocks(as_blocks(part), rule) for part in parts))
    return estimate_blocks(as_blocks(series), rule)


@jax.jit
def of_both_parts(real: Estimate, imaginary: Estimate) -> Estimate:
    """The verdict is the worse part's, unless that part is constant or mere rounding."""
    swapped = (imaginary.error > real.error) | has_status(imaginary, Status.NOT_FINITE)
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
    if math.prod(columns) > FEW_COLUMNS or not is_here(blocks):
        return _estimate_columns(blocks, rule)
    # Each length of chain would add a second of compiling.
    if is_small(blocks) or len(blocks) > 1:
        return jax.device_put(estimate_on_host(jax.device_get(blocks), rule))
    # A few columns share the program of a single one.
    found = [_estimate_column(one, rule) for one in (_apart(blocks) if columns else [blocks])]
    return jax.device_put(_as_columns(found, columns))


_digest = jax.jit(digest)


def _estimate_column(column: Blocks, rule: str) -> Estimate:
    """The verdict takes seconds to compile, so NumPy gives it unless the chains are long."""
    if column[0].shape[1] > _FEW_LAGS:
        return jax.device_get(_estimate_columns(column, rule))
    with np.errstate(all="ignore"):
        return _judged(jax.device_get(_digest(column)), column, rule)


def _judged(data: Digest, column: Blocks, rule: str) -> Estimate:
    # NumPy's running sums would lose digits in float32.
    return judge(data._replace(products=data.products.astype(float)), column, rule)


def estimate_held(series: np.ndarray, pieces: Pieces) -> Estimate:
    """As `estimate`, for `(chains, steps, ...)` of which no device could hold all."""
    if parts := complex_parts(series):
        return of_both_parts(*(estimate_held(part, pieces) for part in parts))
    columns: Any = (as_held(series[:, :, *index]) for index in np.ndindex(series.shape[2:]))
    with np.errstate(all="ignore"):
        found = [_judged(pieces.digest(one), (one,), "flat_top") for one in columns]
    return jax.device_put(_as_columns(found, series.shape[2:]))


def estimate_on_host(blocks: Sequence[np.ndarray], rule: str = "flat_top") -> Estimate:
    """In NumPy alone, so that nothing compiles."""
    shape = blocks[0].shape[2:]
    columns: Any = (
        tuple(np.ascontiguousarray(block[:, :, *index]) for block in blocks)
        for index in np.ndindex(shape)
    )
    with np.errstate(all="ignore"):
        return _as_columns([_judged(digest(one), one, rule) for one in columns], shape)


def _as_columns(found: list[Estimate], shape: tuple[int, ...]) -> Estimate:
    return jax.tree.map(lambda *fields: np.reshape(fields, shape), *found)


@jax.jit
def _apart(blocks: Blocks) -> list[Blocks]:
    return [
        tuple(block[:, :, *index] for block in blocks) for index in np.ndindex(blocks[0].shape[2:])
    ]


@functools.partial(jax.jit, static_argnums=1)
def _estimate_columns(blocks: Blocks, rule: str) -> Estimate:
    return over_columns(lambda column: judge(digest(column), column, rule), blocks)
