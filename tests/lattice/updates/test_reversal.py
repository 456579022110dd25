"""A step that serves as a proposal must obey detailed balance, which a plain sweep does not."""

import jax
import numpy as np
import pytest

import jaxmc
from jaxmc import lattice, mcmc, models
from jaxmc.mcmc.capabilities import can_reverse
from jaxmc.rng import Xoshiro

CHAINS = 20_000
FIELD = models.Gaussian((4, 2), mass=1.0)
SWEEPS = {
    "packed": lambda: lattice.Metropolis(models.Ising((8, 8), beta=0.3)),
    "three colours": lambda: lattice.HeatBath(models.Ising((3, 3), beta=0.3, field=0.1)),
    "a cycle": lambda: mcmc.Cycle(
        [lattice.Metropolis(FIELD), mcmc.Repeat(lattice.Overrelaxation(FIELD), 2)]
    ),
}
OTHERS = {
    "multigrid": lambda: lattice.Multigrid(models.Gaussian((4, 20), mass=1.0)),
    "HMC": lambda: lattice.HMC(FIELD),
}


def arrow_of_time(kernel, step):
    """The largest pull of `x_i y_j - y_i x_j`, for the positions before and after a step."""
    positions = jaxmc.sample(
        kernel, chains=CHAINS, steps=1, warmup=60, check_start=False, seed=Xoshiro(1)
    ).positions

    def stepped(rng, position):
        state, rng = kernel.init(rng, position)
        return kernel.position(step(rng, state)[0])

    after = jax.jit(jax.vmap(stepped))(Xoshiro(2).split(CHAINS), positions)
    x, y = (np.asarray(one, float).reshape(CHAINS, -1)[:, :9] for one in (positions, after))
    i, j = np.triu_indices(x.shape[1], 1)
    flows = x[:, i] * y[:, j] - y[:, i] * x[:, j]
    return (abs(flows.mean(0)) / flows.std(0)).max() * CHAINS**0.5


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[pytest.mark.thorough] * (n != "packed")) for n in SWEEPS | OTHERS],
)
def test_the_reversible_step_has_no_arrow_of_time(name):
    kernel = (SWEEPS | OTHERS)[name]()
    assert can_reverse(kernel)
    assert arrow_of_time(kernel, kernel.reversible_step) < 4
    if name in SWEEPS:
        assert arrow_of_time(kernel, kernel.step) > 8


def test_a_heat_bath_in_one_subgroup_after_another_is_not_taken_for_reversible():
    assert can_reverse(lattice.HeatBath(models.Gauge((2, 2), beta=1, n=2)))
    assert not can_reverse(lattice.HeatBath(models.Gauge((2, 2), beta=1, n=3)))
