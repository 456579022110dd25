"""Random Hamiltonians of few states, with every update, against a sum over all configurations."""

import jax
import numpy as np
import pytest

import jaxmc
from jaxmc import lattice, mcmc
from jaxmc.lattice import HeatBath, Metropolis, SwendsenWang, Wolff
from jaxmc.rng import Xoshiro
from tests.helpers import assert_agrees
from tests.models.hamiltonian.cases import GEOMETRIES, exchange, random_case

thorough = pytest.mark.thorough

UPDATES = {
    "metropolis": Metropolis,
    "glauber": lambda model: Metropolis(model, rule="glauber", hits=2, order="random"),
    "heat bath": HeatBath,
    # A sweep in twenty steps, so that the clusters set the distribution.
    "wolff": lambda model: mcmc.Mixture([Wolff(model, 2), Metropolis(model)], [19, 1]),
    "swendsen-wang": lambda model: mcmc.Mixture([SwendsenWang(model), Metropolis(model)], [19, 1]),
}
EVERY_DAY = [("torus", 1, "metropolis"), ("graph", 0, "swendsen-wang")]
IN_CI = [("open", 0, "wolff"), ("kagome", 1, "heat bath")]


def marks(case):
    return [] if case in EVERY_DAY else [thorough, *[pytest.mark.in_ci] * (case in IN_CI)]


def assert_samples(kernel, case, among=None, **options):
    options = {"seed": Xoshiro(1), "warmup": 400, "check_start": False} | options
    thin = 4 if isinstance(kernel, mcmc.Mixture) else 1
    run = jaxmc.sample(kernel, chains=256, steps=1000, thin=thin, **options)
    for name, exact in case.exact(float(case.model.beta), among)[0].items():
        if np.ptp(run.trace[name]) < 1e-6:  # as a site's term is at one composition
            assert run.trace[name][0, 0] == pytest.approx(exact, abs=1e-6)
        else:
            assert_agrees(run.estimate(name), exact, within=0.006)
    return run


@pytest.mark.parametrize("name", GEOMETRIES)
def test_the_energy_is_the_sum_of_the_terms(name):
    case = random_case(name, seed=len(name))
    indices = np.random.default_rng(0).integers(len(case.values), size=(20, len(case.order)))
    positions = np.array(case.values)[indices].reshape(-1, *case.model.lattice.shape)
    found = jax.jit(jax.vmap(case.model.energy))(positions) / len(case.order)
    np.testing.assert_allclose(found, case.records(indices)["energy"], atol=1e-5)
    for observable, mean in case.exact(0.5)[0].items():
        assert case.model.exact()[observable] == pytest.approx(mean, abs=1e-6)


def test_exact_values_are_those_of_the_built_in_model():
    found = exchange((4, 4), jaxmc.terms.States([-1, 1]), [0.2, 0.5]).exact()
    for name, values in jaxmc.models.Ising((4, 4), beta=[0.2, 0.5]).exact().items():
        if name != "magnetization":
            np.testing.assert_allclose(found[name], values, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "seed", "update"),
    [
        pytest.param(name, seed, update, marks=marks((name, seed, update)))
        for name in GEOMETRIES
        for seed in (0, 1)
        for update in UPDATES
    ],
)
def test_every_kind_of_term_is_sampled_by_every_update(name, seed, update):
    case = random_case(name, seed)
    assert_samples(UPDATES[update](case.model), case)


@thorough
@pytest.mark.parametrize("kinds", [("near",), ("far",), ("near", "site"), ("far", "site")])
@pytest.mark.parametrize("name", GEOMETRIES)
def test_so_are_the_simple_ones_that_take_short_cuts(name, kinds):
    case = random_case(name, 3, kinds=kinds)
    assert_samples(mcmc.Cycle([Metropolis(case.model), Wolff(case.model, 4)]), case)


@thorough
@pytest.mark.parametrize("name", GEOMETRIES)
def test_all_its_methods_state_one_hamiltonian(name):
    assert lattice.check_local_energy(random_case(name, 2).model) < 1e-4


@thorough
@pytest.mark.parametrize("name", ["torus", "kagome", "graph"])
def test_kawasaki_samples_one_composition(name):
    case = random_case(name, 4)
    own = np.arange(len(case.order)) % len(case.values)
    among = case.every()[(np.sort(case.every()) == np.sort(own)).all(1)]
    start = np.array(case.values)[own].reshape(case.model.lattice.shape)
    assert_samples(lattice.Kawasaki(case.model), case, among, init=start)


@thorough
@pytest.mark.parametrize("name", ["open", "plane", "graph"])
@pytest.mark.parametrize("replicas", [lattice.Replicas, lattice.Houdayer])
def test_replicas_overlap_in_the_function_of_the_order(name, replicas):
    case = random_case(name, 5)
    run = assert_samples(replicas(Metropolis(case.model)), case)
    spins = np.array(case.values)[case.every()]
    weights = np.exp(-0.5 * len(case.order) * case.records(case.every())["energy"])
    products = (spins.T * weights) @ spins / weights.sum()
    assert_agrees(run.estimate("overlap_squared"), np.mean(products**2), within=0.003)


@thorough
@pytest.mark.parametrize(
    "method",
    [
        pytest.param(
            lambda k: jaxmc.Tempering(k, measure="log_partition"), marks=pytest.mark.in_ci
        ),
        lambda kernel: jaxmc.Multicanonical(kernel, (0, 1)),
        lambda kernel: jaxmc.PopulationAnnealing(kernel, population=256),
    ],
)
def test_each_method_gives_the_means_and_the_partition_function(method):
    betas = [0, 0.3, 0.6, 0.9]
    case = random_case("torus", 1, beta=betas)
    kernel = method(Metropolis(case.model))
    steps = 2 if isinstance(kernel, jaxmc.PopulationAnnealing) else 2000
    run = jaxmc.sample(kernel, chains=64, steps=steps, seed=1)
    means, logs = zip(*map(case.exact, betas), strict=True)
    for name in means[0]:
        assert_agrees(run.estimate(name), [one[name] for one in means], within=0.01)
    found = run.estimate("log_partition")[1:]
    assert_agrees(found, logs[1:], within=0.004)


@thorough
def test_annealing_finds_the_ground_state():
    case = random_case("odd", 0)
    kernel = jaxmc.Annealing(HeatBath(case.model), np.linspace(0.1, 8, 50))
    run = jaxmc.sample(kernel, chains=32, steps=1, seed=1)
    lowest = min(case.model.energy(position) for position in run.positions) / len(case.order)
    assert lowest == pytest.approx(case.records(case.every())["energy"].min(), abs=1e-5)
