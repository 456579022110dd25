from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxmc import variates as v
from jaxmc.rng import PCG32, Philox
from tests.helpers import ConstantWords

N = 100_000


def numerical(density, low, high):
    x = np.linspace(low, high, 200_001)
    cumulative = np.cumsum(density((x[1:] + x[:-1]) / 2))
    return lambda at: np.interp(at, x[1:], cumulative / cumulative[-1])


def mapped(sampler, function):
    def draw(rng, shape):
        values, rng = sampler(rng, shape)
        return function(values), rng

    return draw


def cosines(n, kappa):
    direction = -np.ones(n) / n**0.5
    sampler = partial(v.von_mises_fisher, direction=direction, concentration=kappa)
    exact = numerical(lambda t: np.sin(t) ** (n - 2) * np.exp(kappa * (np.cos(t) - 1)), 0, np.pi)
    return mapped(sampler, lambda x: jnp.arccos(jnp.clip(x @ direction, -1, 1))), exact


def creutz(coupling):
    exact = numerical(lambda x: np.sqrt(1 - x**2) * np.exp(coupling * (x - 1)), -1, 1)
    return partial(v.creutz, coupling=coupling), exact


CASES = {
    "uniform": (partial(v.uniform, loc=-1, scale=3), stats.uniform(-1, 3).cdf),
    "exponential": (partial(v.exponential, scale=2), stats.expon(0, 2).cdf),
    "comparison": (v.exponential_by_comparison, stats.expon.cdf),
    "power law": (partial(v.power_law, exponent=1.5), stats.powerlaw(2.5).cdf),
    "Pareto": (partial(v.power_law, exponent=-2.5), stats.pareto(1.5).cdf),
    "Rayleigh": (v.rayleigh, stats.rayleigh.cdf),
    "Cauchy": (v.cauchy, stats.cauchy.cdf),
    "arcsine": (v.arcsine, stats.arcsine.cdf),
    "Box-Muller": (partial(v.normal, loc=1, scale=2), stats.norm(1, 2).cdf),
    "inverse erf": (partial(v.normal, method="inverse"), stats.norm.cdf),
    "closed form": (partial(v.inverse_transform, quantile=jnp.sqrt), stats.powerlaw(2).cdf),
    "tabulated": (
        partial(v.tabulated, x=[0, 1, 4], density=[0, 2, 0]),
        stats.triang(0.25, 0, 4).cdf,
    ),
    "piecewise": (
        partial(v.piecewise, pieces=[v.uniform, partial(v.exponential, loc=1)], weights=[1, 3]),
        lambda x: (stats.uniform.cdf(x) + 3 * stats.expon.cdf(x, 1)) / 4,
    ),
    **{f"gamma {k}": (partial(v.gamma, order=k), stats.gamma(k).cdf) for k in (0.3, 2.5, 1e5)},
    "sphere": (
        mapped(partial(v.on_sphere, dimensions=5), lambda x: x[:, 2]),
        stats.beta(2, 2, -1, 2).cdf,
    ),
    "ball": (
        mapped(partial(v.in_ball, dimensions=3), lambda x: x[:, 0]),
        stats.beta(2, 2, -1, 2).cdf,
    ),
    "Haar SU(2)": (
        mapped(partial(v.haar, n=2, group="SU"), lambda u: (u[:, 0, 0] + u[:, 1, 1]).real / 2),
        stats.semicircular.cdf,
    ),
    "Haar O(3)": (
        mapped(partial(v.haar, n=3, group="O"), lambda o: o[:, 0, 0]),
        stats.uniform(-1, 2).cdf,
    ),
    **{f"Creutz {a}": creutz(a) for a in (0, 1.5, 2, 40)},
    **{f"Fisher {n} {k}": cosines(n, k) for n, k in [(2, 3), (3, 0.025), (3, 2), (4, 5), (6, 50)]},
}


@pytest.mark.parametrize("name", CASES)
def test_distribution_and_extreme_words(name):
    sampler, cdf = CASES[name]
    assert stats.kstest(jax.jit(lambda rng: sampler(rng, N)[0])(Philox(1)), cdf).pvalue > 1e-3
    extremes = jax.jit(jax.vmap(lambda word: sampler(ConstantWords(word), 5)[0]))
    assert np.isfinite(extremes(np.uint32([0, 2**32 - 1]))).all()


def test_normals_of_one_draw_are_independent():
    x = np.asarray(v.normal(PCG32(1), (4, N))[0])
    assert np.abs(np.corrcoef(np.vstack([x, x**2])) - np.eye(8)).max() < 4 / N**0.5


def test_discrete_draws():
    weights = np.array([3, 0, 1, 10, 0.5, 0])
    for draw in (partial(v.categorical, weights=weights), v.AliasTable(weights).draw):
        counts = np.bincount(draw(Philox(1), N)[0], minlength=6)
        assert not counts[weights == 0].any()
        assert stats.chisquare(counts[weights > 0], N * weights[weights > 0] / 14.5).pvalue > 1e-3
        assert all(weights[draw(ConstantWords(word))[0]] > 0 for word in (0, 2**32 - 1))


def test_integers_are_unbiased_where_a_single_word_is_not():
    n = 3 * 2**29  # scaling one word would favour two of every three
    x = np.asarray(v.integers(Philox(1), N, below=n)[0])
    assert stats.chisquare(np.bincount(x % 3)).pvalue > 1e-3
    assert [v.integers(ConstantWords(word), below=n)[0] for word in (0, 2**32 - 1)] == [0, n - 1]


def test_location_and_scale_are_differentiable():
    for sampler in (v.normal, partial(v.gamma, order=2)):
        slopes = jax.grad(lambda p, s=sampler: s(Philox(1), loc=p[0], scale=p[1])[0])(jnp.ones(2))
        np.testing.assert_allclose(slopes, [1, sampler(Philox(1))[0]], rtol=1e-6)


def test_accept_reject():
    found, _ = v.accept_reject(Philox(1), N, propose=v.uniform, log_ratio=lambda x: 2 * jnp.log(x))
    assert stats.kstest(found.values, stats.powerlaw(3).cdf).pvalue > 1e-3
    assert float(found.acceptance) == pytest.approx(1 / 3, abs=0.004)
    with pytest.raises(ValueError, match="envelope is broken"):
        v.accept_reject(Philox(1), 100, propose=v.uniform, log_ratio=lambda x: jnp.log(2 * x))
    hopeless = partial(v.accept_reject, shape=3, propose=v.uniform, log_ratio=lambda x: x - 99)
    with pytest.raises(ValueError, match="still rejected"):
        hopeless(Philox(1))
    assert jax.jit(hopeless)(Philox(1))[0].missing == 3
