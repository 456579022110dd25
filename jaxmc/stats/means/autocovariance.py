"""The autocovariance of an ensemble, by FFT."""

import functools
from collections.abc import Callable
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray
from scipy import fft

from jaxmc._checks import array_module, whole_number
from jaxmc.stats.series import (
    BATCH_SAMPLES,
    Blocks,
    Series,
    as_blocks,
    batches_of,
    count,
    keeps_digits,
    over_columns,
    standardise,
)


def lag_products(blocks: Blocks, deviate: Callable[[Array], Array] = jnp.asarray) -> Array:
    """`Σ d(i) d(i + t) / n` over all chains, for each lag `t` up to the longest chain.

    `d` is `deviate` of the samples. Dividing by `n`, not by the number of pairs, gives the factor
    `1 - t / steps` with which each lag enters the variance of a mean.
    """
    steps = max(block.shape[1] for block in blocks)
    size = 2 * fft.next_fast_len(steps, real=True)
    if array_module(*blocks) is np:
        spectra = (fft.rfft(deviate(chains), size) for chains in batches_of(blocks))
        power = sum((x.real**2 + x.imag**2).sum(0).astype(float) for x in spectra) / count(blocks)
        return cast(Array, fft.irfft(power, size)[:steps])

    def add_power(total: Array, chains: Array) -> tuple[Array, None]:
        spectra = jnp.fft.rfft(deviate(chains), size)
        powers = (spectra * spectra.conj()).real
        # A few rows add faster one by one than XLA reduces them.
        return total + (sum(powers) if len(chains) <= 8 else powers.sum(0)), None

    total = jnp.zeros(size // 2 + 1, jnp.float32)
    batch = max(8 if size < 2**20 else 1, BATCH_SAMPLES // size)
    for block in blocks:
        whole = len(block) // batch * batch
        if whole:
            total, _ = jax.lax.scan(
                add_power, total, block[:whole].reshape(-1, batch, block.shape[1])
            )
        if whole < len(block):
            total, _ = add_power(total, block[whole:])
    return jnp.fft.irfft(total / float(count(blocks)), size)[:steps]


def pair_fractions(blocks: Blocks, lags: NDArray[np.integer]) -> NDArray[np.float64]:
    """The number of pairs of samples at each lag, over the number of samples."""
    return np.sum([len(b) * np.maximum(b.shape[1] - lags, 0) for b in blocks], 0) / count(blocks)


@keeps_digits
def autocorrelation(series: Series, max_lag: int | None = None) -> Array:
    """The autocorrelation about the mean of all chains. Each lag is averaged over its own pairs.

    Args:
        series: `(steps,)`, `(chains, steps, ...)`, or a list of chains of unequal length.
        max_lag: By default half the longest chain.

    Returns:
        `rho(t)` for `t = 0 … max_lag`, along the first axis.
    """
    blocks = as_blocks(series)
    steps = max(block.shape[1] for block in blocks)
    last = (
        steps // 2 if max_lag is None else whole_number("max_lag", max_lag, least=0, most=steps - 1)
    )
    return jnp.moveaxis(_autocorrelation(blocks, last), -1, 0)


@functools.partial(jax.jit, static_argnums=1)
def _autocorrelation(blocks: Blocks, last: int) -> Array:
    def one(column: Blocks) -> Array:
        products = lag_products(standardise(column).deviations)[: last + 1]
        return products / products[0] / pair_fractions(column, np.arange(last + 1)).astype("f4")

    return over_columns(one, blocks)
