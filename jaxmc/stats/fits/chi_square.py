"""Correlated chi-square fits."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxmc._checks import Notice, is_traced, warn
from jaxmc.stats.derived.correlated import LEAST_P_VALUE, Correlated
from jaxmc.stats.fits.whitening import Whitening, hotelling_p_value, whitening
from jaxmc.stats.result import Estimate, flag, inherit
from jaxmc.stats.series import as_floats, keeps_digits
from jaxmc.stats.status import Status

Data = Estimate | Correlated | ArrayLike

_Search = tuple[Array, Array, Array, Array]

_MOST_ITERATIONS = 300
_NOISELESS = 1e-6  # the chi-square of a point that comes from a formula, and not from samples
_FEWEST_DOF = 10  # with fewer, Student's t passes 4 in more than 1 fit of 400


class Fit(NamedTuple):
    """What a fit returns.

    Attributes:
        parameters: The best ones, as an `Estimate` of a vector.
        covariance: Of the parameters.
        chi2: At the minimum.
        dof: The points that were used, less the parameters.
    """

    parameters: Estimate
    covariance: Array
    chi2: Array
    dof: Array
    p_value: Array
    """Of `chi2`; or that of the dropped directions, if they reject the model."""
    dropped: Array
    """How many directions of the data's covariance were too small or too noisy to use."""


@keeps_digits
def fit(
    model: Callable[[Any, Array], Array],
    x: Any,
    y: Data,
    *,
    start: ArrayLike,
    covariance: ArrayLike | None = None,
    cutoff: float = 1e-6,
) -> Fit:
    """Minimise the chi-square of a model against data.

    Where the covariance is itself estimated, the errors and the p-value allow for its noise.

    Eigenvectors of the correlation matrix below `cutoff` times its largest eigenvalue are dropped,
    and so are the smaller ones if there are too few samples for all the points. That gives a
    warning, and the data must agree with the model in those directions too. Points that are given
    as independent, but whose chi-square is too small for that, get the status `correlated points`.

    Args:
        model: `model(x, parameters)` gives a value for each point.
        x: Whatever `model` needs to know of the points.
        y: A `Correlated`, an `Estimate` of independent points, or values with their `covariance`.
        start: The first vector of parameters.
        covariance: The matrix, if `y` is plain values.
        cutoff: The least share of the largest eigenvalue that is kept.

    Returns:
        A `Fit`.

    >>> line = fit(lambda x, p: p[0] + p[1] * x, [0, 1, 2], Estimate([1, 3, 5], 0.1), start=[0, 0])
    >>> print(line.parameters)
    [1.000(91), 2.000(71)]
    """
    data = as_correlated(y, covariance)
    values, start = jnp.asarray(data.estimate.value), jnp.atleast_1d(as_floats(start, "start"))
    x = jnp.asarray(x, float) if isinstance(x, list | np.ndarray) else x
    if start.ndim != 1 or len(start) > len(values):
        raise ValueError(f"start must be a vector of at most {len(values)} parameters, one a point")
    if (shape := jnp.shape(model(x, start))) != values.shape:
        raise ValueError(f"model returns the shape {shape}, but y has {values.shape}")
    white = whitening(data, cutoff)

    def residuals(parameters: Array) -> Array:
        return jnp.matmul(white.matrix, model(x, parameters) - values, precision="highest")

    best, converged = _levenberg_marquardt(lambda p: jnp.where(white.kept, residuals(p), 0), start)
    result = _summarise(best, residuals(best), jax.jacfwd(residuals)(best), white, converged, data)
    if not is_traced(result) and result.dropped:
        warn(
            f"the fit drops {result.dropped} of the {len(values)} directions of the covariance, "
            "which are too small or rest on too few samples: fit fewer points to use them all",
            Notice,
        )
    return result


@keeps_digits
def linear_fit(
    design: ArrayLike, y: Data, *, covariance: ArrayLike | None = None, cutoff: float = 1e-6
) -> Fit:
    """Fit `design @ parameters` to `y`.

    Args:
        design: Of the shape `(points, parameters)`.
        y, covariance, cutoff: As for `fit`.

    Returns:
        A `Fit`.
    """
    matrix = as_floats(design, "design")
    if matrix.ndim != 2:
        raise ValueError(f"design must have the shape (points, parameters), not {matrix.shape}")

    def model(x: Array, parameters: Array) -> Array:
        return jnp.matmul(x, parameters, precision="highest")

    start = jnp.zeros(matrix.shape[1])
    return fit(model, matrix, y, start=start, covariance=covariance, cutoff=cutoff)


def as_correlated(y: Data, covariance: ArrayLike | None = None) -> Correlated:
    if isinstance(y, Correlated | Estimate) == (covariance is not None):
        raise ValueError("give y as an Estimate or a Correlated, or as values with a covariance")
    if isinstance(y, Estimate):
        y = Correlated(y, jnp.diag(jnp.ravel(jnp.asarray(y.error)) ** 2), jnp.asarray(jnp.inf))
    elif not isinstance(y, Correlated):
        matrix = as_floats(covariance, "covariance")
        y = Correlated(Estimate(as_floats(y, "y"), jnp.nan), matrix, jnp.asarray(jnp.inf))
    if np.iscomplexobj(y.estimate.value):
        raise TypeError("y must be real: fit its real and its imaginary part as separate points")
    shape = y.estimate.shape
    if len(shape) != 1 or np.shape(y.matrix) != shape * 2:
        raise ValueError(
            f"y must be a vector with a square covariance, not {shape}, {y.matrix.shape}"
        )
    if not is_traced(y):
        _check_covariance(np.asarray(y.matrix, float))
    return y._replace(matrix=jnp.asarray(y.matrix, float))


def _check_covariance(matrix: np.ndarray) -> None:
    variances = np.diag(matrix)
    if not (usable := np.isfinite(matrix).all(1) & (variances > 0)).all():
        raise ValueError(f"point {usable.argmin()} has no finite, positive error: leave it out")
    correlation = matrix / np.outer(*[np.sqrt(variances)] * 2)
    if (
        np.abs(correlation - correlation.T).max() > 1e-4
        or np.linalg.eigvalsh(correlation)[0] < -1e-3
    ):
        raise ValueError("covariance must be symmetric, with no negative eigenvalue")


def _decompose(jacobian: Array) -> tuple[Array, Array, Array]:
    """An SVD with the columns' scales divided out, so that parameters may have any units."""
    norms = jnp.abs(jacobian).max(0)
    norms = jnp.where(norms > 0, norms, 1)
    left, singular, right = jnp.linalg.svd(jacobian / norms[None], full_matrices=False)
    return left, singular, right.T / norms[:, None]


def _levenberg_marquardt(residuals: Callable[[Array], Array], start: Array) -> tuple[Array, Array]:
    def iterate(carry: _Search) -> _Search:
        parameters, damping, _, iteration = carry
        now = residuals(parameters)
        left, singular, right = _decompose(jax.jacfwd(residuals)(parameters))
        along = (left * now[:, None]).sum(0)
        trial = parameters - (right * (along * singular / (singular**2 + damping))[None]).sum(1)
        better = (residuals(trial) ** 2).sum() < (now**2).sum()
        damping = jnp.where(better, damping / 10, damping * 10)
        # The distance to the minimum that is left, in units of the parameters' errors.
        return jnp.where(better, trial, parameters), damping, jnp.linalg.norm(along), iteration + 1

    def unfinished(carry: _Search) -> Array:
        _, damping, distance, iteration = carry
        return (distance > 1e-7) & (damping < 1e8) & (iteration < _MOST_ITERATIONS)

    first = start, jnp.asarray(1e-3, start.dtype), jnp.asarray(jnp.inf, start.dtype), jnp.int32(0)
    best, _, distance, _ = jax.lax.while_loop(unfinished, iterate, first)
    return best, distance < 0.1


@jax.jit
def _summarise(
    best: Array,
    residuals: Array,
    jacobian: Array,
    white: Whitening,
    converged: Array,
    data: Correlated,
) -> Fit:
    _, singular, right = _decompose(jnp.where(white.kept[:, None], jacobian, 0))
    chi2, dof = jnp.where(white.kept, residuals**2, 0).sum(), white.kept.sum() - len(best)
    dropped, spare = (~white.kept).sum(), data.dof - dof
    # The noise of an estimated covariance both widens the parameters' scatter and shrinks their
    # apparent errors. With this factor, each pull follows Student's t with `spare` degrees.
    widening = jnp.where(jnp.isinf(data.dof), 1, (data.dof + chi2) / spare)
    factor = right / singular[None]
    covariance = widening * jnp.matmul(factor, factor.T, precision="highest")

    # What the dropped directions add to chi-square, once the parameters have adjusted to them.
    left = _decompose(jacobian)[0]
    unexplained = residuals - (left * (left * residuals[:, None]).sum(0)[None]).sum(1)
    excess = jnp.maximum((unexplained**2).sum() - chi2, 0) / widening
    p_dropped = hotelling_p_value(excess, dropped, jnp.where(spare > dropped, spare, jnp.inf))
    p_value = hotelling_p_value(chi2, dof, data.dof)

    result = Estimate(best, jnp.sqrt(jnp.diag(covariance)), dof=spare)
    result = flag(result, spare < _FEWEST_DOF, Status.FEW_SAMPLES)
    # Points that move together lie too near any curve, whose parameters then scatter more.
    is_diagonal = jnp.count_nonzero(data.matrix) == len(data.matrix)
    is_too_good = is_diagonal & (p_value > 1 - LEAST_P_VALUE) & (chi2 > _NOISELESS * dof)
    result = flag(result, is_too_good, Status.TOO_GOOD_A_FIT)
    result = flag(result, p_dropped < LEAST_P_VALUE, Status.POOR_FIT_WHERE_DROPPED)
    result = flag(result, p_value < LEAST_P_VALUE, Status.POOR_FIT)
    determined = (singular[-1] > 100 * jnp.finfo(best.dtype).eps * singular[0]) & (dof >= 0)
    result = flag(result, ~(converged & determined), Status.NOT_CONVERGED)
    result = flag(result, ~jnp.isfinite(chi2), Status.NOT_FINITE)
    result = inherit(result, data.estimate[None])
    p_value = jnp.where(p_dropped < LEAST_P_VALUE, jnp.fmin(p_value, p_dropped), p_value)
    return Fit(result, covariance, chi2, dof, p_value, dropped)
