import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmc
from jaxmc.mcmc import AutoHMC
from jaxmc.mcmc.auto.constraints import Constraints
from tests.mcmc.auto.helpers import normal

DECLARED = ["positive", (2, None), (None, -1), (-1, 3), ([0, 1, 2], 5), "ordered", "simplex"]


@pytest.mark.parametrize("declared", DECLARED, ids=str)
def test_a_map_has_its_inverse_and_its_jacobian(declared):
    constraints, like = Constraints.of(declared), np.zeros((2, 3))
    count = 2 if declared == "simplex" else 3

    @jax.jit
    @jax.vmap
    def examined(free):
        position, log_jacobian = constraints.position(free, like)
        slopes = jax.jacfwd(lambda u: constraints.position(u, like)[0][:, :count].ravel())(free)
        excess = jnp.linalg.slogdet(slopes)[1] - log_jacobian
        return constraints.free(position), excess, constraints.hold(position)

    free = np.random.default_rng(1).normal(size=(8, 2 * count)).astype("f4")
    free[0] = 0  # where the two branches of an interval meet
    back, excess, holds = examined(free)
    np.testing.assert_allclose(back, free, atol=2e-5)
    assert np.ptp(excess) < 1e-4
    assert holds.all()


def test_a_value_that_rounds_to_its_bound_does_not_hold():
    constraints = Constraints.of((0, 1))
    holds = [constraints.hold(constraints.position(jnp.array([u]), 0.0)[0]) for u in (-60.0, 20.0)]
    assert holds == [True, False]


@pytest.mark.parametrize(
    ("constraints", "start", "message"),
    [
        ({"a": "postive"}, 1.0, "unknown constraint 'postive' on a: choose"),
        ({"a": (1, 0)}, 1.0, "lower bound of a must lie below"),
        ({"a": (0, "one")}, 1.0, "bounds of a must be numbers"),
        ({"a": ([0, -np.inf], 1)}, [0.5, 0.5], "only some entries of a"),
        ({"a": ([0, 0], 1)}, [0.5] * 3, r"a has the shape \(3,\), but its bounds"),
        ({"c": "positive"}, 1.0, "names 'c', but the parameters are a, b"),
        ({"a": "positive"}, 0.0, "a must be above 0.0 at the start"),
        ({"a": (0, 1)}, 2.0, "a must be above 0.0 and below 1.0"),
        ({"a": "ordered"}, [1.0, 1.0], "a must be strictly rising"),
        ({"a": "ordered"}, 1.0, "needs two or more values"),
        ({"a": "simplex"}, [0.5, 0.6], "with the sum 1"),
    ],
)
def test_refusals(constraints, start, message):
    with pytest.raises(ValueError, match=message):
        kernel = AutoHMC(lambda p: normal(p["a"]), constraints=constraints)
        jaxmc.sample(kernel, init={"a": start, "b": 0.0}, chains=4, steps=4, seed=1)
