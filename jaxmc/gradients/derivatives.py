"""`derivative`: the derivatives of expectations, with their errors."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxmc._checks import real_array, whole_number
from jaxmc._xla.settings import at_full_precision
from jaxmc.engine.starts import as_arrays
from jaxmc.gradients.expectations import Weighted, sample_shape
from jaxmc.mcmc.kernel import PyTree
from jaxmc.stats import Estimate
from jaxmc.stats.means.mean import estimate_blocks
from jaxmc.stats.result import flag, replace
from jaxmc.stats.status import Status


@at_full_precision
def derivative(
    function: Callable[[PyTree, PyTree], PyTree],
    at: PyTree,
    positions: PyTree,
    *,
    order: int = 1,
    axes: int = 1,
) -> PyTree:
    """The derivative of `function(parameter, positions)` by its parameter, as an `Estimate`.

    The error comes from the effect of each sample on the result, and so includes every correlation,
    also along a chain.

    Args:
        function: Any function of results of `jaxmc.expectation`, to which it must hand on the
            `positions` as they are.
        at: The parameter with which the samples were drawn: an array, or a pytree of them.
        positions: The samples, such as `run.positions`.
        order: 1 or 2; or 0, for the function itself.
        axes: 1 for a stack of samples, or 2 for a trace, `(chains, steps, ...)`.

    Returns:
        What `jax.jacobian` or `jax.hessian` would, with an `Estimate` for each array.

    >>> import numpy as np, jaxmc
    >>> def square(k, samples):
    ...     return jaxmc.expectation(lambda x: -k * x**2 / 2, lambda x: x**2, samples)
    >>> slope = derivative(square, 1.0, np.random.default_rng(1).normal(size=100_000))
    >>> print(f"{slope.value:.1f} {slope.error:.2f} {slope.status}")
    -1.0 0.01 ok
    """
    order, axes = whole_number("order", order, least=0), whole_number("axes", axes, least=1, most=2)
    positions = as_arrays(positions)
    shape, at = (
        sample_shape(positions, axes),
        jax.tree.map(lambda x: real_array("at", x), as_arrays(at)),
    )

    @jax.jit
    def linearised(at: PyTree, positions: PyTree) -> tuple[PyTree, PyTree]:
        def wanted(log_weights: Array) -> tuple[PyTree, PyTree]:
            def own(parameter: PyTree) -> PyTree:
                return function(parameter, Weighted(positions, log_weights))

            for turn in range(order):
                own = (jax.jacfwd if turn else jax.jacrev)(own)
            return (own(at),) * 2

        return jax.jacrev(wanted, has_aux=True)(jnp.zeros(shape))

    def estimate(effects: Array, value: Array) -> Estimate:
        series = effects.reshape(*value.shape, -1, shape[-1])
        series = jnp.moveaxis(series, (-2, -1), (0, 1)) * (series.shape[-2] * shape[-1])
        found = replace(estimate_blocks((series,)), value=value)
        return flag(found, ~jnp.isfinite(value), Status.NOT_FINITE)

    return jax.tree.map(estimate, *linearised(at, positions))
