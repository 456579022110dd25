"""Product quadrature rules."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import roots_legendre

from jaxmc._checks import is_traced, one_of, whole_number
from jaxmc.integrate.box import Integrand, OnUnitCube

_BATCH = 2**14


def quadrature(function: Integrand, bounds: Any, *, points: int, rule: str = "gauss") -> Array:
    """An integral by a rule with fixed points.

    Args:
        function: The integrand: from one point to a number or an array.
        bounds: `(low, high)`, or a list of such pairs for a point that is a vector.
        points: How many along each axis.
        rule: "midpoint", "trapezoid", "simpson" or "gauss".

    Returns:
        The value alone, since a rule gives no error.

    >>> print(f"{quadrature(lambda x: 4 / (1 + x**2), (0, 1), points=8):.5f}")
    3.14159
    """
    cube = OnUnitCube(function, bounds)
    nodes, weights = _rule(
        one_of("rule", rule, ("midpoint", "trapezoid", "simpson", "gauss")), points
    )
    if points**cube.dimensions >= 2**31 - _BATCH:
        raise ValueError(f"{points}^{cube.dimensions} points are too many: use Monte Carlo")
    mean = _product_sum(cube, jnp.asarray(nodes), jnp.asarray(weights))
    if not is_traced(mean) and not np.isfinite(mean).all():
        raise ValueError("the integrand is not finite at a node; midpoint and gauss avoid the ends")
    # One axis at a time, since the volume alone may lie beyond the range of the result's type.
    result, _ = jax.lax.scan(lambda total, width: (total * width, None), mean, cube.width.ravel())
    if not is_traced(result) and np.any(~np.isfinite(result) | ((result == 0) & (mean != 0))):
        raise ValueError(f"the integral lies beyond the range of {mean.dtype}: scale the bounds")
    return result


def _rule(name: str, n: int) -> tuple[np.ndarray, np.ndarray]:
    whole_number("points", n, least={"trapezoid": 2, "simpson": 3}.get(name, 1), most=2**26)
    if name == "gauss":
        nodes, weights = roots_legendre(n)
        return (nodes + 1) / 2, weights / 2
    if name == "midpoint":
        return (np.arange(n) + 0.5) / n, np.full(n, 1 / n)
    if name == "simpson" and n % 2 == 0:
        raise ValueError(f"Simpson's rule needs an odd number of points, not {n}")
    weights = 2.0 + 2 * (name == "simpson") * (np.arange(n) % 2)
    weights[[0, -1]] = 1
    return np.linspace(0, 1, n), weights / weights.sum()


@eqx.filter_jit
def _product_sum(cube: OnUnitCube, nodes: Array, weights: Array) -> Array:
    shape = (len(nodes),) * cube.dimensions
    count = len(nodes) ** cube.dimensions
    batch = min(count, _BATCH)

    def part(begin: Array) -> Array:
        flat = begin + jnp.arange(batch)
        index = jnp.stack(jnp.unravel_index(flat, shape))
        values = cube(nodes[index])
        return (
            values * jnp.broadcast_to(weights[index].prod(0) * (flat < count), values.shape)
        ).sum(-1)

    return jax.lax.map(part, jnp.arange(0, count, batch)).sum(0)
