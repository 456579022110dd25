"""Correlation lengths from a wall-to-wall correlator `G(t)`, as `(chains, steps, distances)`."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc._checks import whole_number
from jaxmc.stats.derived.correlated import covariance
from jaxmc.stats.derived.propagation import propagate
from jaxmc.stats.fits.chi_square import Fit, fit
from jaxmc.stats.result import Estimate
from jaxmc.stats.series import Series, as_chains, keeps_digits


@keeps_digits
def fit_correlator(correlator: Series, *, first: int, last: int, period: int | None = None) -> Fit:
    """Fit `A exp(-t / xi)` to a correlator; with a `period` L,
    `A (exp(-t / xi) + exp((t - L) / xi))`.

    Args:
        correlator: Records of `G(t)`, as `(chains, steps, distances)`.
        first: The least `t` that is fitted.
        last: The greatest.
        period: The extent of a periodic lattice.

    Returns:
        A `Fit` whose parameters are the length `xi`, then `A`.
    """
    chains = _checked(correlator)
    first = whole_number("first", first, least=0)
    last = whole_number("last", last, least=first + 1, most=chains.shape[2] - 1)
    if period is not None:
        whole_number("period", period, least=last + 1)
    data = covariance(chains[:, :, first : last + 1])

    def model(t: Array, parameters: Array) -> Array:
        xi, amplitude = parameters
        image = 0 if period is None else jnp.exp((t - period) / xi)
        return amplitude * (jnp.exp(-t / xi) + image)

    near, next_ = data.estimate.value[:2]
    guess = 1 / jnp.log(jnp.clip(near / next_, 1.001, 100))
    start = jnp.stack([guess, near / model(jnp.asarray(first), jnp.stack([guess, 1]))])
    return fit(model, np.arange(first, last + 1), data, start=start)


@keeps_digits
def second_moment_length(correlator: Series) -> Estimate:
    """`sqrt(chi / F - 1) / (2 sin(π / L))`, from `G(t)` over a whole period `t = 0 … L - 1`.

    `chi` and `F` are the Fourier transform of `G` at zero and at the least momentum.

    Args:
        correlator: Records of `G(t)`, as `(chains, steps, L)`.

    Returns:
        An `Estimate` of the correlation length.
    """
    chains = _checked(correlator)
    period = chains.shape[2]
    wave = np.cos(2 * np.pi * np.arange(period) / period).astype(chains.dtype)
    return propagate(
        lambda chi, lowest: jnp.sqrt(chi / lowest - 1) / (2 * np.sin(np.pi / period).item()),
        chains.sum(2),
        (chains * wave[None, None]).sum(2),
    )


def _checked(correlator: Series) -> Array:
    chains = as_chains(correlator, "correlator")
    if chains.ndim != 3 or chains.shape[2] < 2:
        raise ValueError(f"correlator must be (chains, steps, distances), not {chains.shape}")
    return chains
