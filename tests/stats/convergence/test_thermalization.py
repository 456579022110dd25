import numpy as np

from jaxmc import stats
from tests.helpers import ar1, assert_agrees

SHAPE = (500, 200)
T = np.arange(SHAPE[1])


def quench(start, phi=0.8, seed=0):
    x = ar1(phi, SHAPE, seed)
    return x + (start - x[:, :1]) * phi**T


def test_the_cut_removes_the_transient_and_little_else():
    cut = stats.thermalization_cut(quench(20))
    assert 20 * 0.8**cut * 5 / 200 < 0.1 * 3 / np.sqrt(500 * 200)  # the bias, and the error
    assert cut < 90
    assert stats.thermalization_cut(ar1(0.8, (8, 20_000))) < 2000


def test_relaxation_function_and_time():
    for equilibrium in (None, 0.0):
        result = stats.relaxation(quench(20), equilibrium=equilibrium)
        assert_agrees(result.function[1:10], 0.8 ** T[1:10], within=0.003)
        assert_agrees(result.time, 4.5, within=0.08)
        assert result.time.reliable
    assert stats.relaxation(quench(20, 0.99)).time.status.startswith("too short")


def test_hot_against_cold():
    assert stats.compare_starts(ar1(0.8, SHAPE), ar1(0.8, SHAPE, seed=1)).reliable
    apart = stats.compare_starts(ar1(0.8, SHAPE) + 0.1, ar1(0.8, SHAPE, seed=1))
    assert apart.status.startswith("starts disagree")
