"""Several means together: their covariance, and the combination of independent ones."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.fft import dct
from jax.scipy.special import gammaincc

from jaxmc.stats.derived.spectrum import flat_modes
from jaxmc.stats.means.mean import estimate_blocks
from jaxmc.stats.means.verdict import RELIABLE_DOF
from jaxmc.stats.result import Estimate, flag, has_status, inherit, stack
from jaxmc.stats.series import Series, as_chains, keeps_digits, standardise
from jaxmc.stats.status import Status

LEAST_P_VALUE = 1e-3
_SHOWS_INDEPENDENCE = 400  # numbers, which give their mean correlation to within 0.05


class Correlated(NamedTuple):
    """A vector of values with their covariance matrix, as the fits take it.

    Attributes:
        estimate: The values, with the error of each.
        matrix: The covariance of those values.
    """

    estimate: Estimate
    matrix: Array
    dof: Array
    """The matrix is as uncertain as one from `dof + 1` independent samples."""


class Combination(NamedTuple):
    """What `combine` returns.

    Attributes:
        estimate: The weighted mean.
        chi2: Of the runs about that mean.
        dof: One less than the number of runs.
        p_value: The chance of a larger `chi2`, if the runs agree.
    """

    estimate: Estimate
    chi2: Array
    dof: int
    p_value: Array


@keeps_digits
def covariance(series: Series) -> Correlated:
    """The means of the columns of `(chains, steps, columns)`, and the covariance of those means.

    The slowest cosine modes of each chain are all but independent samples of that covariance. As
    many are used as have one power: for independent samples, all of them, which gives the plain
    sample covariance. The matrix is never indefinite.

    Args:
        series: Of the shape `(chains, steps, columns)`.

    Returns:
        A `Correlated`.
    """
    chains = as_chains(series)
    if chains.ndim != 3:
        raise ValueError(f"series must have the shape (chains, steps, columns), not {chains.shape}")
    return _from_slow_modes(chains, estimate_blocks((chains,)))


@jax.jit
def _from_slow_modes(chains: Array, means: Estimate) -> Correlated:
    count, steps, _ = chains.shape
    data = standardise((chains,))
    # Float64 where there is any, since fits lean on the smallest eigenvalues.
    amplitudes = dct(data.deviations[0].astype(chains.dtype), axis=1, norm="ortho")
    fewest = jnp.where(data.constant, count * steps, means.dof).min()
    modes, directions = flat_modes(amplitudes, jnp.round(fewest / (2 * count)))
    modes = jnp.clip(modes, 1 + (count == 1), steps)
    amplitudes = jnp.where((jnp.arange(steps) < modes)[None, :, None], amplitudes, 0)
    dof = count * modes - 1
    products = jnp.einsum("csi,csj->ij", amplitudes, amplitudes, precision="highest")
    matrix = products / (dof * count * steps) * jnp.outer(data.scale, data.scale)
    # Many columns together can show that samples are independent, where each alone is too short.
    shown = (modes == steps) & (dof >= RELIABLE_DOF) & (dof * directions >= _SHOWS_INDEPENDENCE)
    plain = {"error": jnp.sqrt(jnp.diag(matrix)), "tau_int": 0.5, "ess": dof + 1, "dof": dof}
    cleared = shown & has_status(means, Status.TOO_SHORT)
    return Correlated(flag(means, cleared, Status.OK, steps_needed=jnp.nan, **plain), matrix, dof)


@keeps_digits
def combine(estimates: Sequence[Estimate] | Estimate) -> Combination:
    """The inverse-variance mean of independent runs, with the chi-square of their agreement.

    Args:
        estimates: A list of two or more, or one with the runs along its first axis.

    Returns:
        A `Combination`.
    """
    runs = estimates if isinstance(estimates, Estimate) else stack(estimates) if estimates else None
    if runs is None or not runs.shape or runs.shape[0] < 2:
        raise ValueError("combine needs at least two estimates")
    values, errors = jnp.asarray(runs.value), jnp.asarray(runs.error)
    least = errors.min(0)
    weights = (least[None] / errors) ** 2
    total = weights.sum(0)
    value = values[0] + (weights * (values - values[:1])).sum(0) / total
    chi2, dof = ((jnp.abs(values - value[None]) / errors) ** 2).sum(0), len(values) - 1
    p_value = gammaincc(dof / 2, chi2 / 2)
    # Welch and Satterthwaite's degrees of freedom.
    result = Estimate(value, least / jnp.sqrt(total), dof=total**2 / (weights**2 / runs.dof).sum(0))
    result = flag(result, p_value < LEAST_P_VALUE, Status.POOR_FIT)
    result = flag(result, ~jnp.isfinite(value), Status.NOT_FINITE)
    for run in runs:
        result = inherit(result, run)
    return Combination(result, chi2, dof, p_value)
