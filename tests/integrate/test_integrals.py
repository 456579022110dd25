import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from scipy.special import erf

from jaxmc import integrate, stats, variates
from tests.helpers import assert_agrees, assert_sure_of

thorough = pytest.mark.thorough

OPTIONS = {"points": 10**6, "seed": 1}


def arc(x):
    return 4 / (1 + x**2)


@pytest.mark.parametrize(
    ("rule", "points", "expected"),
    [
        ("midpoint", 2, 41 / 256),
        ("trapezoid", 3, 9 / 32),
        ("simpson", 3, 5 / 24),
        ("gauss", 3, 1 / 5),
    ],
)
def test_rules_on_a_quartic_in_one_and_three_dimensions(rule, points, expected):
    options = {"rule": rule, "points": points}
    assert integrate.quadrature(lambda x: x**4, (0, 1), **options) == pytest.approx(expected)
    found = integrate.quadrature(
        lambda x: jnp.array([jnp.prod(x**4), 1]), [(0, 1), (0, 2), (-1, 0)], **options
    )
    np.testing.assert_allclose(found, [32 * expected**3, 2], rtol=1e-5)


def test_crude_has_the_known_deviation_and_can_be_extended():
    result = integrate.crude(arc, (0, 1), **OPTIONS)
    assert result.error * result.ess**0.5 == pytest.approx(0.643103, rel=0.003)
    longer = result.extend(3 * 10**6)
    assert_agrees(longer, np.pi, within=0.505 * result.error)
    assert isinstance(longer, stats.Estimate)
    assert longer.reliable


@pytest.mark.optimised
def test_long_sums_keep_their_digits():
    assert_agrees(
        integrate.crude(lambda x: 1000 + x, (0, 1), points=10**8, seed=1), 1000.5, within=3e-5
    )


def test_hit_or_miss_regions_and_grids():
    assert_agrees(integrate.hit_or_miss(arc, (0, 1), ceiling=4, **OPTIONS), np.pi, within=0.0017)
    with pytest.raises(ValueError, match="ceiling"):
        integrate.hit_or_miss(arc, (0, 1), ceiling=3, **OPTIONS)
    dome = integrate.crude(
        lambda x: jnp.array([1, jnp.sqrt(1 - x @ x)]),
        [(-1, 1)] * 2,
        inside=lambda x: x @ x < 1,
        **OPTIONS,
    )
    assert_agrees(dome, [np.pi, 2 * np.pi / 3], within=0.002)
    assert_agrees(integrate.grid_sum(jnp.prod, (10, 4), **OPTIONS), 45 * 6, within=0.4)


def test_stratified_has_the_optimal_variance():
    # x⁴ in 8 strata: the deviation of each, weighted alike.
    x = (np.arange(8)[:, None] + np.linspace(0, 1, 10_001)) / 8
    result = integrate.stratified(lambda x: x**4, (0, 1), strata=8, **OPTIONS)
    assert_agrees(result, 0.2, within=1.1 * (x**4).std(1).mean() / 1000)
    assert result.error > 0.97 * (x**4).std(1).mean() / 1000


def test_importance_plain_and_self_normalised():
    def linear(rng, n):
        return variates.inverse_transform(rng, n, quantile=lambda u: 2 - jnp.sqrt(4 - 3 * u))

    result = integrate.importance(
        arc, sample=linear, log_density=lambda x: jnp.log((4 - 2 * x) / 3), **OPTIONS
    )
    assert_agrees(result, np.pi, within=1e-4)
    assert result.error * result.ess**0.5 == pytest.approx(0.080020, rel=0.005)
    shifted = integrate.importance(
        lambda x: x,
        sample=variates.normal,
        log_density=lambda x: -(x**2) / 2,
        log_target=lambda x: 200 - (x - 0.5) ** 2 / 2,
        **OPTIONS,
    )
    assert_agrees(shifted, 0.5, within=0.002)
    assert shifted.error == pytest.approx(np.sqrt(1.25 * np.exp(0.25) / 1e6), rel=0.02)


def test_a_fitted_density_matches_its_integrand():
    found = integrate.fit_density(
        lambda x: jnp.exp(-2 * (x - 1) ** 2),
        sample=lambda p, rng, n: variates.normal(rng, n, loc=p[0], scale=jnp.exp(p[1])),
        log_density=lambda p, x: -(((x - p[0]) / jnp.exp(p[1])) ** 2) / 2 - p[1],
        start=np.zeros(2),
        seed=1,
    )
    np.testing.assert_allclose(found, [1, np.log(0.5)], atol=0.01)


def test_the_adaptive_grid_finds_a_peak():
    result = integrate.adaptive(
        lambda x: jnp.exp(-100 * jnp.sum((x - 0.5) ** 2)), [(0, 1)] * 4, **OPTIONS
    )
    assert_agrees(result, (np.pi / 100) ** 2, within=1e-3 * (np.pi / 100) ** 2)
    assert result.reliable


def test_meaningless_results_are_reported():
    assert integrate.crude(jnp.log, (-1, 1), **OPTIONS).status.startswith("not finite")
    assert integrate.crude(lambda x: x**-0.8, (0, 1), **OPTIONS).status.startswith("heavy tails")
    assert integrate.crude(lambda x: x > 2, (0, 1), **OPTIONS).status == "constant"


def bell(x):
    """A normalised Gaussian of width 1/2 about the centre of the unit cube."""
    return jnp.exp(-2 * jnp.sum((x - 0.5) ** 2) - len(x) / 2 * np.log(np.pi / 2))


def slope(x):
    return jnp.mean(x)


SOME = {"points": 10**5, "seed": 1}
DIMENSIONS = [
    pytest.param(n, marks=[thorough] * (n != 18)) for n in (1, 2, 15, 18, 19, 32, 60, 100)
]


@pytest.mark.parametrize("dimensions", DIMENSIONS)
def test_the_adaptive_grid_in_many_dimensions(dimensions):
    exact = erf(0.5**0.5) ** dimensions
    found = integrate.adaptive(bell, [(0, 1)] * dimensions, **SOME)
    assert_sure_of(found, exact, within=3e-4 * exact)


@thorough
@pytest.mark.parametrize("dimensions", [1, 2, 18, 33, 65, 100])
@pytest.mark.parametrize("width", [1, 10, 0.1])  # whose powers leave the range of float32
def test_every_integrator_in_many_dimensions_and_in_any_unit(dimensions, width):
    bounds, exact = [(0, width)] * dimensions, float(width) ** (dimensions + 1) / 2
    for found in (
        integrate.crude(slope, bounds, **SOME),
        integrate.hit_or_miss(slope, bounds, ceiling=width, **SOME),
        integrate.stratified(slope, bounds, strata=2 if dimensions < 3 else 1, **SOME),
        integrate.adaptive(slope, bounds, **SOME),
    ):
        assert_sure_of(found, exact, within=0.004 * exact)
    if 1e-37 < exact < 1e38 or jnp.zeros(()).dtype == np.float64:
        assert integrate.quadrature(slope, bounds, points=1) == pytest.approx(exact, 1e-5, 0)
    else:
        with pytest.raises(ValueError, match="beyond the range"):
            integrate.quadrature(slope, bounds, points=1)


@thorough
@pytest.mark.parametrize("dimensions", [1, 18, 60, 100])
def test_long_products_of_densities_and_of_extents(dimensions):
    found = integrate.grid_sum(slope, (10,) * dimensions, **SOME)
    assert_sure_of(found, 4.5 * 10.0**dimensions, within=0.01 * 10.0**dimensions)
    found = integrate.importance(
        lambda x: jnp.exp(-jnp.sum(x**2) / 2),
        sample=lambda rng, n: variates.normal(rng, (n, dimensions), scale=1.02),
        log_density=lambda x: norm.logpdf(x, scale=1.02).sum(),
        **SOME,
    )
    exact = (2 * np.pi) ** (dimensions / 2)
    assert_sure_of(found, exact, within=0.002 * exact)
    found = integrate.adaptive(
        lambda x: jnp.exp(-jnp.sum(x**2) / 2), [(-2, 2)] * dimensions, **SOME
    )
    exact *= erf(2**0.5) ** dimensions
    assert_sure_of(found, exact, within=0.003 * exact)


@thorough
def test_an_integrand_that_underflows_is_not_ok():
    tiny = jnp.finfo(jnp.zeros(()).dtype).tiny
    found = integrate.crude(lambda x: 8 * tiny * jnp.exp(-3 * x), (0, 1), **SOME)
    assert not found.reliable
