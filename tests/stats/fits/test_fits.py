import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
import scipy.stats

from jaxmc import stats
from tests.helpers import ar1, assert_agrees

T = np.arange(8.0)
COVARIANCE = 1e-4 * 0.8 ** abs(T[:, None] - T)


def noisy(values, error, seed=0):
    return stats.Estimate(
        values + error * np.random.default_rng(seed).normal(size=len(values)), error
    )


def test_a_linear_fit_equals_generalised_least_squares():
    y = np.random.default_rng(0).multivariate_normal(1 + 2 * T, COVARIANCE)
    design, inverse = np.vander(T, 2), np.linalg.inv(COVARIANCE)
    covariance = np.linalg.inv(design.T @ inverse @ design)
    best = covariance @ design.T @ inverse @ y
    chi2 = (y - design @ best) @ inverse @ (y - design @ best)
    result = stats.linear_fit(design, y, covariance=COVARIANCE)
    np.testing.assert_allclose(result.parameters.value, best, rtol=1e-8)
    np.testing.assert_allclose(result.covariance, covariance, rtol=1e-8)
    assert (result.chi2, result.p_value) == pytest.approx((chi2, scipy.stats.chi2.sf(chi2, 6)))


def test_nonlinear_fits_are_calibrated_with_a_noisy_covariance():
    samples = np.random.default_rng(0).multivariate_normal(np.exp(-T / 3), COVARIANCE, (2000, 25))

    def one(y):
        data = stats.Correlated(stats.Estimate(y.mean(0), 0), jnp.cov(y.T) / 25, 24.0)
        return stats.fit(lambda t, p: p[1] * jnp.exp(-t / p[0]), T, data, start=[1.0, 2.0])

    fits = jax.jit(jax.vmap(one))(jnp.asarray(samples))
    lengths = fits.parameters[:, 0]
    assert lengths.reliable.mean() > 0.99
    assert np.std(lengths.value) == pytest.approx(float(np.mean(lengths.error**2)) ** 0.5, rel=0.06)
    assert scipy.stats.kstest(fits.p_value, "uniform").pvalue > 1e-3


@pytest.mark.thorough
def test_a_singular_covariance_loses_its_empty_directions():
    y = np.random.default_rng(0).multivariate_normal(1 + 2 * T, COVARIANCE)
    twice = [0, 1, 2, 3, 4, 5, 6, 7, 3]
    plain = stats.linear_fit(np.vander(T, 2), y, covariance=COVARIANCE)
    options = {"design": np.vander(T[twice], 2), "covariance": COVARIANCE[twice][:, twice]}
    with pytest.warns(Warning, match="drops 1 of the [29] directions"):
        result = stats.linear_fit(y=y[twice], **options)
        contradicted = stats.linear_fit(y=y[twice] + 0.001 * (np.arange(9) == 8), **options)
        pair = stats.linear_fit(np.ones((2, 1)), [1, 50], covariance=np.ones((2, 2)))
    assert (result.dropped, result.dof, result.parameters.status) == (1, 6, ["ok", "ok"])
    np.testing.assert_allclose(result.parameters.error, plain.parameters.error)
    for rejected in (contradicted, pair):
        assert "directions that the fit dropped" in rejected.parameters.status[0]
        assert rejected.p_value < 1e-3


def two_states(excited, shape, seed):
    t = np.arange(33)
    root = np.linalg.cholesky(0.97 ** abs(t[:, None] - t))
    noise = np.random.default_rng(seed).normal(size=(*shape, 33)) @ root.T
    return (np.exp(-0.4 * t) + excited * np.exp(-1.15 * t)) * (1 + 0.02 * noise)


@pytest.mark.thorough
def test_independent_samples_give_the_plain_full_covariance_fit():
    t = np.arange(8, 33)
    for seed in range(8):
        wrong = stats.fit_correlator(two_states(2, (1, 225), seed), first=8, last=32)
        assert (wrong.dropped, wrong.dof) == (0, 23)
        assert wrong.parameters.status[0].startswith("poor fit")

        samples = two_states(0, (1, 225), seed)
        mean, matrix = samples[0, :, 8:].mean(0), np.cov(samples[0, :, 8:].T) / 225
        best, covariance = scipy.optimize.curve_fit(
            lambda t, xi, a: a * np.exp(-t / xi), t, mean, [2.5, 1], matrix, absolute_sigma=True
        )
        residual = mean - best[1] * np.exp(-t / best[0])
        chi2 = residual @ np.linalg.solve(matrix, residual)
        found = stats.fit_correlator(samples, first=8, last=32)
        assert found.parameters.reliable.all()
        assert np.all(abs(found.parameters.value - best) < 0.01 * found.parameters.error)
        np.testing.assert_allclose(found.covariance, covariance * (224 + chi2) / 201, rtol=0.01)
        assert found.p_value == pytest.approx(
            scipy.stats.f.sf(chi2 * 202 / 224 / 23, 23, 202), 0.02
        )


@pytest.mark.thorough
def test_few_samples_for_many_points_stay_honest():
    def fits(samples, slope):
        y = np.random.default_rng(0).multivariate_normal(slope * T, COVARIANCE, (500, samples))

        def one(y):
            mean = stats.Estimate(y.mean(0), 0)
            data = stats.Correlated(mean, jnp.cov(y.T) / samples, samples - 1.0)
            return stats.linear_fit(jnp.ones((8, 1)), data)

        return jax.jit(jax.vmap(one))(jnp.asarray(y))

    # With 14 samples all 8 directions count, and a pull follows Student's t with 6 degrees.
    whole = fits(14, 0)
    pulls = (whole.parameters.value / whole.parameters.error).ravel()
    assert not whole.dropped.any()
    assert scipy.stats.kstest(pulls, "t", (6,)).pvalue > 1e-3
    assert whole.parameters[0, 0].status.startswith("too few samples")
    assert (fits(6, 0).p_value < 1e-3).mean() < 0.02
    assert (fits(6, 0.1).p_value < 1e-3).mean() > 0.98


@pytest.mark.thorough
def test_a_slow_mode_in_a_small_difference_of_columns_limits_the_degrees_of_freedom():
    common, slow = ar1(0, (8, 20_000)), 0.01 * ar1(0.95, (8, 20_000), seed=1)
    result = stats.covariance(np.stack([common, common + slow, ar1(0, (8, 20_000), seed=2)], -1))
    difference = np.array([-1, 1, 0]) @ result.matrix @ np.array([-1, 1, 0])
    assert difference == pytest.approx(1e-4 * 39 / slow.size, rel=0.3)


def test_bad_fits_are_flagged_or_refused():
    y = noisy(T**2, 0.1)
    assert stats.linear_fit(np.vander(T, 2), y).parameters.status[0].startswith("poor fit")
    assert stats.linear_fit(np.ones((8, 2)), y).parameters.status[0].startswith("not converged")
    with pytest.raises(ValueError, match="negative eigenvalue"):
        stats.linear_fit(np.ones((2, 1)), [1.0, 2.0], covariance=[[1.0, 2.0], [2.0, 1.0]])
    with pytest.raises(ValueError, match="point 1 has no finite, positive error"):
        stats.linear_fit(np.ones((2, 1)), stats.Estimate([1.0, 2.0], [1.0, 0.0]))


@pytest.mark.thorough
def test_correlation_lengths_of_a_free_field():
    period, xi = 32, 3.0
    mass = 2 * np.sinh(1 / (2 * xi))
    spectrum = 1 / (mass**2 + 4 * np.sin(np.pi * np.arange(period) / period) ** 2)
    modes = np.fft.fft(np.moveaxis(ar1(0.5, (period, 16, 8000)), 0, -1))
    correlator = np.fft.ifft(abs(modes) ** 2 * spectrum).real / period
    assert_agrees(stats.second_moment_length(correlator), 1 / mass, within=0.05)
    for options in ({"last": 16, "period": period}, {"last": 4}):
        result = stats.fit_correlator(correlator, first=1, **options)
        assert_agrees(result.parameters[0], xi, within=0.03)
        assert result.parameters.reliable.all()


@pytest.mark.thorough
def test_crossing():
    x = np.linspace(0.42, 0.46, 9)
    small, large = (noisy(0.6 + np.tanh(n * (x - 0.4407)) / 9, 1e-4, n) for n in (8, 16))
    assert_agrees(stats.crossing(x, small, large), 0.4407, within=2e-4)
    assert stats.crossing(x[:3], small[:3], large[:3]).status.startswith("not covered")
    exact = stats.crossing(
        [0.0, 1.0], stats.Estimate([0.0, 2.0], 0.1), stats.Estimate([1.0, 1.0], 0.1)
    )
    assert (exact.value, exact.error) == pytest.approx((0.5, 0.05))


def test_power_law():
    sizes = np.array([8.0, 16, 32, 64])
    result = stats.power_law(sizes, noisy(0.5 * sizes**1.75, 0.002 * sizes**1.75))
    assert_agrees(result.parameters, [1.75, 0.5], within=0.01)


@pytest.mark.thorough
def test_collapse_finds_a_dynamic_exponent():
    sizes = [8, 16, 32]
    times = [np.geomspace(0.05, 1, 12) * n**2 for n in sizes]
    curves = [noisy(np.exp(-t / n**2.17 * 4), 0.002, n) for n, t in zip(sizes, times, strict=True)]
    result = stats.collapse(sizes, times, curves)
    assert_agrees(result.parameters[0], 2.17, within=0.005)
    assert result.parameters.reliable.all()


@pytest.mark.thorough
def test_points_of_one_curve_are_too_good_for_their_own_errors():
    times = np.arange(10.0, 41)
    curves = times**-0.5 * (1 + 0.1 * ar1(0.98, (400, len(times))))
    error = curves.std(0, ddof=1) / 20
    apart = stats.power_law(times, stats.Estimate(curves.mean(0), error))
    assert apart.parameters[0].status.startswith("correlated points")
    together = stats.power_law(times, stats.covariance(curves[:, None])).parameters[0]
    assert together.status == "ok"
    assert together.error > apart.parameters[0].error
    assert_agrees(together, -0.5, within=0.01)
    assert stats.power_law(times, noisy(times**-0.5, error)).parameters[0].status == "ok"
