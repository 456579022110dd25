"""Rough physical scales of the Ising model: how long it takes to relax, and when it cannot."""

import math

import jax.numpy as jnp
from jax import Array

_CRITICAL_BETAS = {2: math.log(1 + math.sqrt(2)) / 2, 3: 0.2216546, 4: 0.1496947}
_DYNAMIC_EXPONENT = 2.17
NEGLIGIBLE_COST = 14.0  # equilibrium weights below exp(-14), about one in a million


def critical_beta(dimensions: int) -> float:
    """Exact in 2D, published values in 3D and 4D, the Bethe estimate above; infinite in 1D."""
    if dimensions < 2:
        return math.inf
    return _CRITICAL_BETAS.get(dimensions) or math.atanh(1 / (2 * dimensions - 1))


def relaxation_sweeps(shape: tuple[int, ...], beta: float, hot: bool) -> float:
    """Sweeps for order to spread over the correlation length, or over the lattice in a quench."""
    dimensions = sum(extent > 1 for extent in shape)
    if dimensions < 2:
        # Domain walls are born in pairs, at the rate exp(-4 beta) a site.
        return 200 + 20 * math.exp(min(4 * beta, 40))
    distance = beta / critical_beta(dimensions) - 1
    quench = distance > 0 and hot
    length = max(shape) if quench else min(max(shape), 3 / max(abs(distance), 1e-9))
    return 200 + length**_DYNAMIC_EXPONENT


def traps(spins: Array, beta: Array, field: Array | None) -> dict[str, Array]:
    found = {"stuck in stripes (start cold, or warm up far longer)": _striped(spins, beta)}
    if field is not None:
        # Equilibrium gives such a state a weight under exp(-25).
        against = 2 * beta * field * _partly_summed(spins, 0).sum(dtype=beta.dtype) < -25
        found["magnetized against the field (start cold)"] = against
    return found


def _partly_summed(spins: Array, axis: int) -> Array:
    """A few at a time, as bytes. To sum them as floats, XLA would first store them all so."""
    before, extent, after = spins.shape[:axis], spins.shape[axis], spins.shape[axis + 1 :]
    return spins.reshape(*before, -1, math.gcd(extent, 16), *after).sum(axis + 1, spins.dtype)


def _striped(spins: Array, beta: Array) -> Array:
    """Whether walls cut across the lattice where equilibrium would all but never have them."""
    spins = spins.squeeze()
    found = jnp.array(False)
    if spins.ndim < 2:
        return found
    # Onsager's beta·sigma. In more dimensions, a lower bound that vanishes at the critical point.
    rescaled = beta * (critical_beta(2) / critical_beta(spins.ndim))
    onsager = 2 * rescaled + jnp.log(jnp.tanh(rescaled))
    tension = onsager if spins.ndim == 2 else jnp.minimum(jnp.maximum(onsager, 0) ** 1.3 / 2, beta)
    costs = []
    for axis, extent in enumerate(spins.shape):
        others = tuple(other for other in range(spins.ndim) if other != axis)
        layers = _partly_summed(spins, others[0]).sum(others, beta.dtype) / (spins.size // extent)
        cost = 2 * tension * (spins.size // extent) - 2 * math.log(extent)
        costs.append(cost)
        found |= (cost > NEGLIGIBLE_COST) & (layers.max() > 0.5) & (layers.min() < -0.5)
    if spins.ndim == 2:
        # Diagonal stripes leave every layer mixed, and the whole far below Yang's magnetization.
        ordered = jnp.maximum(1 - jnp.sinh(2 * beta) ** -4, 0) ** 0.125
        found |= (jnp.minimum(*costs) > NEGLIGIBLE_COST) & (abs(layers.mean()) < ordered / 2)
    return found
