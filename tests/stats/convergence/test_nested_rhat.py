import jax
import numpy as np
import pytest

from jaxmc.stats import nested_rhat
from tests.helpers import ar1


def test_by_hand():
    series = np.array([[0.0, 2], [2, 4], [5, 7], [9, 11]])
    # The groups' means are 2 and 8; the chains' means vary by 2 and 8; each chain varies by 2.
    assert nested_rhat(series, 2) == pytest.approx((1 + 18 / (5 + 2)) ** 0.5)
    assert nested_rhat(series[[0, 2, 3, 1]], ["a", "b", "b", "a"]) == nested_rhat(series, 2)
    assert nested_rhat(series[:, :1], 2) == pytest.approx((1 + 18 / 5) ** 0.5)
    assert nested_rhat(series, 4) == pytest.approx((1 + np.var([1, 3, 6, 10], ddof=1) / 2) ** 0.5)


def test_it_measures_the_memory_of_a_start_where_split_rhat_cannot():
    fair = ar1(0.999, (16_384, 20))
    starts = np.repeat(np.random.default_rng(1).normal(size=512), 32)[:, None]
    series = np.stack([fair, fair + 0.5 * starts, 1e4 + fair], -1)
    found = jax.jit(lambda x: nested_rhat(x, 512))(series)
    np.testing.assert_allclose(found**2 - 1, [1 / 32, 1 / 32 + 0.25, 1 / 32], rtol=0.2)


@pytest.mark.parametrize(
    ("groups", "message"),
    [(1, "at least 2"), (3, "cannot be cut"), ([0, 1], "each of 4"), ([0, 0, 0, 1], "of one size")],
)
def test_refusals(groups, message):
    with pytest.raises(ValueError, match=message):
        nested_rhat(np.ones((4, 3)), groups)
