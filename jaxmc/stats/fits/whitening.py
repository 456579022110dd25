"""The directions in which correlated data are independent, and the law of their chi-square."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import betainc, gammaincc

from jaxmc.stats.derived.correlated import Correlated

_SPARE_SAMPLES = 3  # beyond the number of points, or the inverse of their covariance has no mean
_RESOLVED = 1e-6  # of the largest eigenvalue: what a matrix from float32 data can be trusted for


class Whitening(NamedTuple):
    matrix: Array
    """Makes residuals independent, with a variance of 1; of at most 1 where they are not kept."""
    kept: Array


@jax.jit
def whitening(data: Correlated, cutoff: float) -> Whitening:
    errors = jnp.sqrt(jnp.diag(data.matrix))
    variances, axes = jnp.linalg.eigh(data.matrix / errors[None] / errors[:, None])
    large = variances > cutoff * variances[-1]
    # N samples that cannot give the whole matrix still resolve its N / 2 largest directions or so.
    is_whole = large.sum() <= data.dof - _SPARE_SAMPLES
    kept = large & (is_whole | (jnp.arange(len(errors), 0, -1) <= data.dof / 2))

    # A dropped direction is given the most variance that it could have.
    last_digit = jnp.finfo(errors.dtype).eps * jnp.abs(data.estimate.value / errors).max()
    unresolved = jnp.maximum(_RESOLVED * variances[-1], (4 * last_digit) ** 2)
    bound = jnp.where(is_whole, unresolved, variances[jnp.argmax(kept.at[-1].set(True))])
    scales = jax.lax.rsqrt(jnp.where(kept, variances, jnp.maximum(variances, bound)))
    return Whitening(scales[:, None] * axes.T / errors[None], kept)


def hotelling_p_value(chi2: Array, dof: Array, samples: Array) -> Array:
    """Of a chi-square whose covariance has `samples` degrees of freedom; NaN if `dof` is 0."""
    is_exact = samples > 1e4 + 100 * dof  # where the incomplete beta function loses its digits
    n = jnp.where(is_exact, 1e4, samples)
    hotelling = betainc((n - dof + 1) / 2, dof / 2, n / (n + chi2))
    return jnp.where(dof > 0, jnp.where(is_exact, gammaincc(dof / 2, chi2 / 2), hotelling), jnp.nan)
