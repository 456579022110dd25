"""Replicas and Houdayer's move, against the enumeration of pairs."""

import itertools

import jax
import numpy as np
import pytest

import jaxmc
from jaxmc import Tempering
from jaxmc.lattice import Graph, HeatBath, Houdayer, Lattice, Metropolis, Replicas
from jaxmc.mcmc import Repeat
from jaxmc.models import ON, Ising, SpinGlass
from jaxmc.rng import Philox, Xoshiro
from tests.contract import assert_contract
from tests.helpers import assert_agrees
from tests.lattice.helpers import InField
from tests.models import hamiltonians as plain

MEASURE = ["length_ratio", "overlap_distribution"]
thorough = pytest.mark.thorough


def exact_overlaps(grid, couplings, beta, field=0):
    """Of one sample. The chance of each pattern of differences is an autocorrelation."""
    states, (first, second, _) = plain.configurations(grid, (1, -1)), plain.listed(grid, 1)
    weights = plain.boltzmann(plain.ising_energies(grid, states, couplings, field), beta)
    chances = np.fft.ifftn(abs(np.fft.fftn(weights.reshape((2,) * grid.size))) ** 2).real.ravel()
    q = states.mean(1)
    wave = np.exp(2j * np.pi * np.indices(grid.shape)[0].ravel() / grid.shape[0])
    return {
        "energy": weights @ plain.ising_energies(grid, states, couplings, field) / grid.size,
        "overlap_squared": chances @ q**2,
        "overlap_fourth": chances @ q**4,
        "link_overlap": chances @ (states[:, first] * states[:, second]).mean(1),
        "overlap_lowest_mode": chances @ abs(states @ wave) ** 2 / grid.size,
        "overlap_distribution": np.bincount((states == 1).sum(1), chances) * grid.size / 2,
    }


@pytest.mark.parametrize(
    ("wrap", "rng", "disorder"),
    [
        pytest.param(Replicas, Xoshiro, "bimodal", marks=[thorough, pytest.mark.in_ci]),
        pytest.param(Houdayer, Philox, "bimodal", marks=thorough),
        pytest.param(Houdayer, Philox, "normal", marks=thorough),
    ],
)
def test_one_sample_under_tempering(wrap, rng, disorder):
    grid, betas = Lattice((8, 2)), [0.3, 0.5, 0.8]
    couplings = np.random.default_rng(1).normal(size=grid.bond_shape)
    couplings = np.sign(couplings) if disorder == "bimodal" else couplings
    model = SpinGlass(grid, beta=betas, disorder=disorder)
    kernel = Tempering(wrap(Metropolis(model), 4, measure=MEASURE))
    start = {"spins": np.ones(grid.shape), "couplings": couplings}
    run = jaxmc.sample(kernel, chains=32, steps=1500, seed=rng(1), init=start)
    rows = [exact_overlaps(grid, couplings, beta) for beta in betas]
    exact = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    for name in exact.keys() - {"overlap_distribution"}:
        assert_agrees(run.estimate(name), exact[name], within=0.01 * abs(exact[name]).max())
    common = np.s_[:, 2:-2]
    assert_agrees(
        run.estimate("overlap_distribution")[common],
        exact["overlap_distribution"][common],
        within=0.01,
    )
    q2, lowest = exact["overlap_squared"], exact["overlap_lowest_mode"]
    assert_agrees(run.estimate("overlap_kurtosis"), exact["overlap_fourth"] / q2**2, within=0.03)
    ratio = np.sqrt(16 * q2 / lowest - 1) / (16 * np.sin(np.pi / 8))
    assert_agrees(run.estimate("length_ratio")[1:], ratio[1:], within=0.01)
    np.testing.assert_allclose(kernel.kernel.overlaps, np.linspace(-1, 1, 17))


@pytest.mark.thorough
@pytest.mark.in_ci
def test_the_average_over_all_samples_of_a_small_glass():
    grid = Lattice((2, 2))
    every = itertools.product((-1, 1), repeat=8)
    rows = [exact_overlaps(grid, np.reshape(one, grid.bond_shape), 0.7) for one in every]
    q2, q4 = (
        np.array([row[name] for row in rows]) for name in ("overlap_squared", "overlap_fourth")
    )
    run = jaxmc.sample(
        Replicas(HeatBath(SpinGlass(grid, beta=0.7))), chains=2000, steps=200, seed=1
    )
    assert_agrees(run.estimate("glass_susceptibility"), 4 * q2.mean(), within=0.03)
    assert_agrees(run.estimate("overlap_kurtosis"), q4.mean() / q2.mean() ** 2, within=0.015)
    assert abs((q4 / q2**2).mean() - q4.mean() / q2.mean() ** 2) > 4 * 0.015  # it tells them apart
    assert run.estimate("overlap_squared").error == pytest.approx(q2.std() / 2000**0.5, rel=0.1)
    assert run.estimate("overlap_kurtosis").status == "ok"


@thorough
def test_houdayer_keeps_the_contract_on_a_graph_in_a_field():
    graph = Graph([(0, 1, 1.0), (1, 2, -0.7), (2, 3, 1.3), (3, 0, 0.4), (0, 2, -1), (3, 4, 1)])
    model = Ising(graph, beta=0.8, field=[0.3, -0.5, 0, 0.2, 0.6])
    pairs = np.array(list(itertools.product(plain.configurations(graph, (-1, 1)), repeat=2)))
    target = {
        "states": pairs,
        "log_density": lambda s: -0.8 * (model.energy(s[0]) + model.energy(s[1])),
    }
    assert_contract(Houdayer(HeatBath(model)), **target)


@pytest.mark.thorough
@pytest.mark.in_ci
def test_houdayer_moves_spins_but_keeps_the_overlap_and_the_sum_of_the_energies():
    class Still(Repeat):
        def step(self, rng, state):
            return state, jaxmc.mcmc.Info.of(0), rng

    model = SpinGlass((8, 8), beta=1)
    kernel = Houdayer(Still(Metropolis(model), 1))
    before, rng = kernel.init(Philox(1), "hot")
    after = kernel.step(rng, before)[0]
    assert (kernel.position(after)["spins"] != kernel.position(before)["spins"]).any()
    assert kernel.energy(after)[1].sum() == kernel.energy(before)[1].sum()
    assert kernel.observe(after)["overlap"] == kernel.observe(before)["overlap"]


@pytest.mark.parametrize("start", ["cold", pytest.param("hot", marks=thorough)])
def test_frozen_replicas_do_not_pass_for_equilibrium(start):
    kernel = Replicas(Metropolis(SpinGlass((6, 6, 6), beta=1.6)))
    run = jaxmc.sample(kernel, chains=64, steps=200, warmup=200, seed=Xoshiro(1), init=start)
    assert run.estimate("overlap_kurtosis").status.startswith("start not forgotten")


def test_the_bins_of_a_large_lattice_are_symmetric():
    overlaps = Replicas(Metropolis(SpinGlass((6, 6, 6), beta=1))).overlaps
    assert len(overlaps) == 65
    np.testing.assert_allclose(overlaps, -overlaps[::-1], atol=1e-12)


def test_refusals():
    glass = Metropolis(SpinGlass((4, 4), beta=[0.5, 1]))
    unlike = {
        "spins": np.ones((2, 4, 4)),
        "couplings": np.multiply.outer([1, -1], np.ones((2, 4, 4))),
    }
    cases = {
        "SpinGlass, Ising or a Hamiltonian": lambda: Replicas(Metropolis(ON((4, 4), beta=1))),
        r"Tempering\(Replicas": lambda: Replicas(Tempering(glass)),
        "at least 2": lambda: Replicas(glass, 1),
        "must be even": lambda: Houdayer(glass, 3),
        "overrides the Hamiltonian": lambda: Houdayer(Metropolis(InField((4, 4), 1, 0.1))),
        "same couplings": lambda: jaxmc.sample(
            Replicas(glass), chains=1, steps=1, seed=1, init=unlike
        ),
        "at all betas": lambda: jaxmc.sample(
            Replicas(glass),
            chains=1,
            steps=1,
            seed=1,
            init_each={k: x[None] for k, x in unlike.items()},
        ),
        "hold 3 replicas": lambda: jaxmc.sample(
            Replicas(glass, 3), chains=1, steps=1, seed=1, init=unlike
        ),
    }
    for words, build in cases.items():
        with pytest.raises((TypeError, ValueError), match=words):
            build()


def test_houdayers_move_keeps_the_sum_of_the_replicas_and_of_their_energies():
    bonds = np.random.default_rng(1).normal(size=(2, 8, 8))
    model = Ising((8, 8), beta=0.8, coupling=bonds)

    def stepped(kind):
        kernel = kind(Metropolis(model))
        state, rng = kernel.init(Philox(1), "hot")
        return kernel.position(kernel.step(rng, state)[0])

    swept, moved = (jax.jit(stepped, static_argnums=0)(x) for x in (Replicas, Houdayer))
    assert (swept != moved).any()
    np.testing.assert_array_equal(moved.sum(0), swept.sum(0))
    np.testing.assert_allclose(*(sum(map(model.energy, x)) for x in (moved, swept)), atol=1e-4)
