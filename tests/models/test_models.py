import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmc
from jaxmc import lattice, variates
from jaxmc.lattice import Lattice
from jaxmc.models import ON, Gauge, Gaussian, Ising, Phi4, Potts, SpinGlass
from jaxmc.rng import Philox
from tests.helpers import assert_agrees

SIZE = {"chains": 128, "steps": 1500, "seed": 1}


def test_energies_of_known_configurations():
    assert Ising(Lattice.triangular((3, 3)), beta=1).energy(np.ones((3, 3))) == -27
    assert (
        Potts(Lattice((2, 3), periodic=False), beta=1).energy(np.array([[0, 0, 1], [0, 2, 1]]))
        == -3
    )
    assert Phi4((2,), mass_squared=2, quartic=3).energy(np.array([0.0, 2.0])) == 4 + 4 + 48
    assert ON((100,), beta=1.5).exact()["energy"] == pytest.approx(-0.438125, abs=1e-6)


@pytest.mark.thorough
def test_the_wall_correlator_of_the_free_field():
    model = Gaussian((16, 4), mass=0.5)
    run = jaxmc.sample(lattice.Overrelaxation(model), observe=model.correlator, **SIZE)
    exact = np.fft.ifft(1 / (0.25 + 4 * np.sin(np.pi * np.arange(16) / 16) ** 2)).real
    assert_agrees(run.estimate("correlator"), exact, within=0.01)


def test_loops_are_gauge_invariant_and_count_their_flux():
    model = Gauge((4, 4), beta=1, n=2)
    x = np.arange(4)[:, None, None, None]
    links = np.zeros((4, 4, 2, 2, 2), complex)
    links[:, :, 0] = np.diag(np.exp([0.3j, -0.3j]))
    links[:, :, 1] = np.exp(0.5j * np.pi * x * np.array([1, -1])) * np.eye(2)  # π/2 a plaquette
    g = np.asarray(variates.haar(Philox(1), (4, 4), n=2, group="SU")[0])
    moved = np.stack([g @ links[:, :, mu] @ np.roll(g, -1, mu).conj().mT for mu in (0, 1)], 2)
    loops = jax.jit(lambda links: model.wilson_loops(links, 2))(moved)
    np.testing.assert_allclose(loops, [[0, -1], [-1, 1]], atol=1e-5)
    assert complex(model.polyakov_loop(moved)) == pytest.approx(np.cos(1.2), abs=1e-5)
    areas = np.outer([1, 2, 3], [1, 2, 3])
    np.testing.assert_allclose(Gauge.creutz_ratios(0.5**areas), 0.5)


@pytest.mark.parametrize(
    "model", [ON((4, 4), beta=1), Gauge((2, 2), beta=1, n=3)], ids=["O(3)", "SU(3)"]
)
@pytest.mark.thorough
def test_overrelaxation_alone_keeps_energy_and_manifold_and_says_so(model):
    with pytest.warns(RuntimeWarning, match="not ergodic"):
        run = jaxmc.sample(
            lattice.Overrelaxation(model), chains=2, steps=20_000, init="hot", seed=1
        )
    assert np.ptp(run.trace["energy"], 1).max() < 2e-3
    ends = np.asarray(run.positions, complex)
    if isinstance(model, Gauge):
        assert (
            abs(ends @ ends.conj().mT - np.eye(3)).max() < 1e-6 > abs(np.linalg.det(ends) - 1).max()
        )
    else:
        assert abs(np.linalg.norm(ends, axis=-1) - 1).max() < 1e-6


@pytest.mark.thorough
def test_a_glass_averages_over_disorder_that_all_betas_share():
    # On a long ring every bond is independent, whatever its sign.
    model = SpinGlass((128,), beta=[0.3, 0.6, 1.0], disorder="normal")
    run = jaxmc.sample(lattice.HeatBath(model), warmup=500, **SIZE)
    j, weights = np.polynomial.hermite_e.hermegauss(60)
    exact = [-weights @ (j * np.tanh(beta * j)) / weights.sum() for beta in (0.3, 0.6, 1.0)]
    assert_agrees(run.estimate("energy"), exact, within=0.01)
    assert run.estimate("energy").reliable.all()
    couplings = run.positions["couplings"]
    assert jnp.all(couplings[:, 0] == couplings[:, 2])
    assert jnp.all(couplings[0] != couplings[1])
