"""Finite-size scaling: crossings, power laws and data collapse."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import block_diag
from jax.typing import ArrayLike

from jaxmc._checks import real_array, whole_number
from jaxmc.stats.derived.correlated import Correlated
from jaxmc.stats.fits.chi_square import Fit, as_correlated, fit
from jaxmc.stats.result import Estimate, flag, inherit
from jaxmc.stats.series import keeps_digits
from jaxmc.stats.status import Status

Curve = Estimate | Correlated


@keeps_digits
def crossing(x: ArrayLike, first: Curve, second: Curve, *, degree: int = 3) -> Estimate:
    """Where two independent curves on the grid `x` cross, such as Binder cumulants of two sizes.

    A polynomial of at most `degree` is laid through their difference. Give reweighted curves as
    `Correlated`, since their points are far from independent.

    Args:
        x: The points at which both curves are known.
        first: One curve: an `Estimate` or a `Correlated` of a vector.
        second: The other.
        degree: Of the polynomial.

    Returns:
        An `Estimate` of the `x`, which is "not covered" unless they cross just once.
    """
    grid, curves = real_array("x", x), [as_correlated(first), as_correlated(second)]
    if grid.ndim != 1 or len(grid) < 2 or any(c.estimate.shape != grid.shape for c in curves):
        raise ValueError("x and both curves must be vectors of one length, of at least 2")
    order = min(whole_number("degree", degree, least=1), len(grid) - 1)
    middle, half = (grid.max() + grid.min()) / 2, (grid.max() - grid.min()) / 2
    solver = jnp.linalg.pinv(jnp.vander((grid - middle) / half, order + 1))
    coefficients = (solver * (curves[0].estimate.value - curves[1].estimate.value)[None]).sum(1)

    fine = jnp.linspace(-1, 1, 1025)
    heights = jnp.polyval(coefficients, fine)
    root = fine[jnp.argmin(jnp.abs(heights))]
    slope = jnp.polyval(jnp.polyder(coefficients), root)
    root -= jnp.polyval(coefficients, root) / slope
    weights = (jnp.vander(root[None], order + 1).T * solver).sum(0) / slope
    variance = (jnp.outer(weights, weights) * (curves[0].matrix + curves[1].matrix)).sum()
    result = Estimate(middle + half * root, half * jnp.sqrt(variance))
    crossings = jnp.diff(heights > 0).sum()
    result = flag(result, crossings != 1, Status.NOT_COVERED)
    return inherit(inherit(result, curves[0].estimate), curves[1].estimate)


@keeps_digits
def power_law(x: ArrayLike, y: Curve) -> Fit:
    """Fit `A x^p`.

    Args:
        x: Positive numbers, such as sizes.
        y: An `Estimate` or a `Correlated` with a value at each.

    Returns:
        A `Fit` whose parameters are the exponent `p` and the amplitude `A`.
    """
    sizes, data = real_array("x", x, above=0), as_correlated(y)
    if sizes.shape != data.estimate.shape:
        raise ValueError(f"x and y must have one length, not {sizes.shape}, {data.estimate.shape}")
    values = jnp.asarray(data.estimate.value)
    exponent, log_amplitude = jnp.polyfit(jnp.log(sizes), jnp.log(jnp.abs(values)), 1)
    start = jnp.stack([exponent, jnp.sign(values[0]) * jnp.exp(log_amplitude)])
    return fit(lambda x, p: p[1] * x ** p[0], sizes, data, start=start)


@keeps_digits
def collapse(
    sizes: ArrayLike, times: Sequence[ArrayLike], curves: Sequence[Curve], *, degree: int = 6
) -> Fit:
    """The dynamic exponent `z` with which curves of several sizes fall on one `F(t / L^z)`.

    Args:
        sizes: The `L` of each curve.
        times: The `t` of each curve's points.
        curves: Each an `Estimate` or a `Correlated` of a vector.
        degree: Of `F`, which is a polynomial in `log(t / L^z)`.

    Returns:
        A `Fit` whose first parameter is `z`. The rest describe `F`.
    """
    lengths = real_array("sizes", sizes, above=0)
    grids = [real_array("times", grid, above=0) for grid in times]
    parts = [as_correlated(curve) for curve in curves]
    shapes = [part.estimate.shape for part in parts]
    if len(parts) < 2 or lengths.shape != (len(parts),) or [g.shape for g in grids] != shapes:
        raise ValueError("give two or more sizes, each with its times and a curve of that length")
    log_time = jnp.log(jnp.concatenate(grids))
    log_size = jnp.concatenate(
        [jnp.full(len(g), jnp.log(n)) for g, n in zip(grids, lengths, strict=True)]
    )
    data = Correlated(
        jax.tree.map(lambda *fields: jnp.concatenate(fields), *(part.estimate for part in parts)),
        block_diag(*(part.matrix for part in parts)),
        # The whole matrix is as noisy as the block with the fewest samples for its size.
        len(log_time) * jnp.array([part.dof / len(part.matrix) for part in parts]).min(),
    )
    terms = whole_number("degree", degree, least=1) + 1

    def design(z: Array) -> Array:
        scaled = log_time - z * log_size
        return jnp.vander((scaled - scaled.mean()) / (2 * scaled.std()), terms)

    def scatter(z: Array) -> tuple[Array, Array]:
        errors = jnp.sqrt(jnp.diag(data.matrix))
        weighted, target = design(z) / errors[:, None], data.estimate.value / errors
        coefficients = jnp.linalg.lstsq(weighted, target)[0]
        return (((weighted * coefficients[None]).sum(1) - target) ** 2).sum(), coefficients

    trials = jnp.linspace(0, 5, 101)
    misfits, coefficients = jax.vmap(scatter)(trials)
    start = jnp.append(trials[misfits.argmin()], coefficients[misfits.argmin()])
    return fit(lambda _, p: (design(p[0]) * p[None, 1:]).sum(1), None, data, start=start)
