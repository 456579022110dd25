import numpy as np
import pytest
import scipy.stats
from scipy.signal import lfilter

from jaxmc import stats
from tests.helpers import ar1, assert_agrees

SHAPE = (8, 20_000)


def test_split_rhat_equals_its_definition():
    x = ar1(0.99, SHAPE)
    halves = x.reshape(16, -1)
    n = halves.shape[1]
    expected = np.sqrt((n - 1) / n + halves.mean(1).var(ddof=1) / halves.var(1, ddof=1).mean())
    assert stats.estimate(x).rhat == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("fast", "phi"), [(0, 0.9), (0, -0.8), (1, 0.95)])
def test_tau_exp_is_that_of_the_slowest_mode(fast, phi):
    result = stats.tau_exp(ar1(phi, SHAPE) + fast * ar1(0.3, SHAPE, seed=1))
    exact = -1 / np.log(abs(phi))
    assert_agrees(result, exact, within=0.1 * exact)
    assert result.reliable


@pytest.mark.parametrize("seed", range(4))
def test_tau_exp_has_no_plateau_where_two_modes_merge(seed):
    root = np.exp(-1 / 3.54)  # twice, so that rho(t) = (1 + c t) root^t
    result = stats.tau_exp(lfilter([1], [1, -root], ar1(root, SHAPE, seed)))
    assert result.value - 3.54 > 3 * result.error
    assert result.status.startswith("no plateau")


def test_tau_exp_of_white_noise_is_not_resolved():
    assert not stats.tau_exp(ar1(0, SHAPE)).reliable


def test_rank_rhat_sees_unequal_scales_and_matches_its_definition():
    x = ar1(0, (4, 1000)).round(1) * np.array([[1], [1], [1], [4]])
    folded = abs(x - np.median(x))
    scores = scipy.stats.norm.ppf((scipy.stats.rankdata(folded) - 3 / 8) / (x.size + 1 / 4))
    assert stats.rhat(x) < 1.01
    assert stats.rhat(x, rank=True) == pytest.approx(
        float(stats.rhat(scores.reshape(x.shape))), rel=1e-5
    )
    assert stats.rhat(x, rank=True) > 1.1


def test_best_spacing():
    assert stats.best_spacing(50, measure_time=4, update_time=1) == pytest.approx(20)
    assert stats.best_spacing(0.5, measure_time=0.1, update_time=1) == 1
