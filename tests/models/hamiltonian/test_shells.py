"""Vectors with many neighbours, whose bonds are held as rows."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmc
from jaxmc import Hamiltonian, lattice, mcmc, models
from jaxmc.lattice import HeatBath, Lattice, Metropolis, Overrelaxation, UnitCell
from jaxmc.lattice.contract.model import graph_of
from jaxmc.lattice.geometry.shells import Shells
from jaxmc.rng import Philox, Xoshiro
from jaxmc.terms import Group, Order, Pair, Site, UnitVectors
from tests.helpers import assert_agrees, assert_same_run

thorough = pytest.mark.thorough
TWISTED = np.array([[0.2, 0.7, 0], [-0.4, 0.1, 0.3], [0.5, 0, -0.6]])


def bcc(shells):
    return UnitCell(np.eye(3), [[0, 0, 0], [0.5, 0.5, 0.5]], shells)


def iron(shape, beta=0.3, shells=5, scale=1.0, **options):
    exchange = Pair(lambda a, b: -a @ b, coupling=scale * np.linspace(1, -0.2, shells))
    return Hamiltonian(
        Lattice(shape, cell=bcc(shells)),
        UnitVectors(3),
        beta=beta,
        terms={"exchange": exchange},
        order=Order(lambda s: s),
        **options,
    )


def summed_by_hand(spins, bonds, couplings, matrix, periodic, occupied):
    cells, total = spins.shape[:3], 0
    for (a, b, step), coupling in zip(bonds, couplings, strict=True):
        for here in np.ndindex(cells):
            ahead = np.add(here, step)
            if np.all(periodic | ((ahead >= 0) & (ahead < cells))):
                first, second = (*here, a), (*ahead % cells, b)
                weight = coupling * occupied[first] * occupied[second]
                total += weight * spins[first] @ matrix @ spins[second]
    return total


@pytest.mark.parametrize(
    ("shape", "periodic", "vacancies"),
    [
        ((3, 2, 4), [True, True, False], 0.2),  # where two bonds join one pair of sites
        pytest.param((4, 4, 4), [True] * 3, 0, marks=thorough),
        pytest.param((5, 3, 3), [True, False, False], 0, marks=thorough),
    ],
)
def test_records_and_local_energies_are_those_of_a_plain_sum(shape, periodic, vacancies):
    rng, cell = np.random.default_rng(1), bcc(3)
    occupied, some = rng.random((*shape, 2)) >= vacancies, cell.bonds[::3]
    shells, twists = np.array([1.0, 0.5, -0.3]), rng.normal(size=len(some))
    model = Hamiltonian(
        Lattice(shape, cell=cell, periodic=periodic),
        UnitVectors(3),
        beta=0.4,
        terms={
            "exchange": Pair(lambda a, b: -a @ b, coupling=shells),
            "twist": Pair(lambda a, b: a @ TWISTED @ b, some, coupling=twists),
        },
        occupied=occupied if vacancies else None,
    )
    assert isinstance(graph_of(model), Shells)
    assert lattice.check_local_energy(model) < 1e-3
    options = {"warmup": 0, "check_start": False, "init": "hot"}
    run = jaxmc.sample(HeatBath(model), chains=16, steps=2, seed=Xoshiro(1), **options)
    spins, rest = np.asarray(run.positions[5], float), (np.array(periodic), occupied)
    expected = {
        "exchange": summed_by_hand(spins, cell.bonds, shells[[*cell.classes]], -np.eye(3), *rest),
        "twist": summed_by_hand(spins, some, twists, TWISTED, *rest),
    }
    for name, total in (expected | {"energy": sum(expected.values())}).items():
        np.testing.assert_allclose(run.trace[name][5, -1], total / occupied.size, atol=1e-5)


@thorough
def test_terms_of_every_other_kind_go_with_many_shells():
    rng, offsets = (
        np.random.default_rng(2),
        [(1, 0), (0, 1), (1, 1), (1, -1), (2, 0), (0, 2), (2, 1)],
    )
    named = {
        "far": Pair(lambda a, b: -a @ b, offsets, coupling=rng.normal(size=(7, 5, 4))),
        "near": Pair(lambda a, b: -((a @ b) ** 2), coupling=[0.3, 0.5]),
        "chiral": Group(lambda a, b, c: a @ jnp.cross(b, c), [(0, 0), (1, 0), (0, 1)]),
        "field": Site(lambda s: -s[2], coupling=rng.normal(size=(3, 5, 4))),
        "uniform": Pair(lambda a, b: -a @ b, offsets[2:4], coupling=0.4),
    }
    model = Hamiltonian((5, 4), UnitVectors(3), beta=0.5, terms=named)
    assert isinstance(graph_of(model), Shells)
    assert lattice.check_local_energy(model) < 1e-3
    run = jaxmc.sample(Metropolis(model), chains=18, steps=2, seed=1, check_start=False)
    energies = jax.vmap(model.energy)(run.positions) / 20
    np.testing.assert_allclose(run.trace["energy"][:, -1], energies, atol=1e-5)


def test_a_coupling_for_each_bond_of_a_ring_is_not_taken_for_one_of_each_class():
    couplings = np.array([1.0, -2, 0.5, 3, -1])
    named = {"bond": Pair(lambda a, b: -a @ b, [(1,)], coupling=couplings)}
    assert lattice.check_local_energy(Hamiltonian((5,), UnitVectors(2), beta=1, terms=named)) < 1e-3


@pytest.mark.parametrize(
    ("shape", "periodic", "most"),
    [((4, 4, 4), True, 16), ((6, 8, 12), True, 16), ((5, 5, 5), False, 16), ((7, 7, 7), True, 32)],
)
def test_a_supercell_colours_five_shells(shape, periodic, most):
    graph = Shells(Lattice(shape, cell=bcc(5), periodic=periodic), bcc(5).bonds)
    first, second = graph.colours()[graph.bonds().T]
    assert (first != second).all()
    assert graph.colours().max() < most
    assert graph.degrees().max() == 58


def test_the_program_does_not_grow_with_the_shells():
    def length(shells):
        kernel = HeatBath(iron((6, 6, 6), shells=shells))
        state, rng = kernel.init(Philox(1), np.broadcast_to([0, 0, 1.0], (6, 6, 6, 2, 3)))
        step = jax.jit(lambda *x: kernel.observe(kernel.step(*x)[0]))
        return step.lower(rng, state).as_text().count("\n")

    assert length(10) < 1.2 * length(4)


def test_a_chain_is_the_same_alone_and_in_a_block_that_shares_its_lookups():
    model = jaxmc.over(lambda scale: iron((2, 2, 3), [0.1, 0.2], 2, scale), scale=[0.5, 1])
    kernel = mcmc.Cycle([HeatBath(model), mcmc.Repeat(Overrelaxation(model), 2)])
    options = {"steps": 1, "warmup": 0, "seed": Xoshiro(1), "check_start": False}
    alone, shared = (jaxmc.sample(kernel, chains=n, **options) for n in (2, 32))
    np.testing.assert_allclose(alone.positions, shared.positions[:2], atol=2e-3)
    np.testing.assert_allclose(alone.trace["energy"], shared.trace["energy"][:2], atol=2e-3)


def in_rows_and_written_out(beta):
    """The same Hamiltonian, of which `ON` takes no part of this path."""
    grid, couplings = Lattice((2, 2, 3), cell=bcc(2)), [1.0, -0.2]
    return iron((2, 2, 3), beta, 2), models.ON(grid, beta=beta, coupling=couplings)


KERNELS = {
    "metropolis": Metropolis,
    "in random order": lambda m: mcmc.Cycle([HeatBath(m), Metropolis(m, order="random")]),
    "typewriter": lambda m: HeatBath(m, order="typewriter"),
    "mixture": lambda m: mcmc.Mixture([HeatBath(m), Overrelaxation(m)]),
    "swendsen-wang": lattice.SwendsenWang,
    "wolff": lambda m: lattice.Wolff(m, 4),
    "rotations": lattice.PlaneRotations,
    "auto": lattice.Auto,
    "tempering": lambda m: jaxmc.Tempering(HeatBath(m)),
    "multicanonical": lambda m: jaxmc.Multicanonical(HeatBath(m)),
    "replicas": lambda m: lattice.Replicas(HeatBath(m)),
}


@pytest.fixture(scope="module")
def reference():
    kernel = HeatBath(in_rows_and_written_out([0.3, 0.5])[1])
    return jaxmc.sample(kernel, chains=128, steps=10_000, seed=2)


@thorough
@pytest.mark.parametrize("name", KERNELS)
def test_each_update_and_method_agrees_with_the_built_in_model(name, reference):
    kernel = KERNELS[name](in_rows_and_written_out([0.3, 0.5])[0])
    run = jaxmc.sample(kernel, chains=64, steps=3000, seed=Xoshiro(1))
    for observable in ("energy", "abs_magnetization"):
        found, expected = run.estimate(observable), reference.estimate(observable)
        error = np.hypot(found.error, expected.error)
        assert_agrees(jaxmc.Estimate(found.value, error), expected.value, within=0.01)


@thorough
def test_held_sites_stay_and_a_run_resumes(tmp_path):
    mask = np.zeros((4, 4, 4, 2), bool)
    mask[0] = True
    kernel = HeatBath(iron((4, 4, 4), fixed=(mask, [1.0, 0, 0])))
    options = {"chains": 32, "seed": Xoshiro(1), "warmup": 4, "check_start": False}
    whole = jaxmc.sample(kernel, steps=8, **options)
    jaxmc.sample(kernel, steps=4, out=tmp_path / "run.nc", **options)
    assert_same_run(jaxmc.resume(tmp_path / "run.nc", steps=8), whole, rounding=1e-4)
    assert (np.asarray(whole.positions)[:, mask] == [1, 0, 0]).all()
    assert whole.acceptance == 1


def test_auto_takes_no_clusters_among_many_neighbours():
    kinds = [lattice.updates.auto.clusters(iron((4, 4, 4), shells=n)) for n in (1, 5)]
    assert [one is None for one in kinds] == [False, True]


@pytest.mark.parametrize(
    ("components", "update"),
    [
        pytest.param(n, update, marks=[thorough] * (n != 3 or update == "heat bath"))
        for n, update in itertools.product([2, 3, 4], ["heat bath", "hybrid"])
    ],
)
def test_an_anisotropy_is_corrected_by_an_acceptance_step(components, update):
    """A lone spin in a field along x, with an easy last axis."""
    field, cosines = 1.5 * np.eye(components)[0], np.polynomial.legendre.leggauss(400)
    model = models.ON((4,), beta=1, components=components, coupling=0, field=field, anisotropy=2)
    parts = [HeatBath(model), *[Overrelaxation(model)] * (update == "hybrid")]
    run = jaxmc.sample(mcmc.Cycle(parts), chains=256, steps=500, seed=Xoshiro(1), warmup=50)
    angles, weights = np.pi / 2 * (cosines[0] + 1), cosines[1]
    z, across = np.cos(angles)[:, None], np.sin(angles)[:, None]
    x = across * (np.cos(angles) if components > 2 else np.array([-1, 1]))
    measure = weights[:, None] * across ** (components - 2)
    measure = measure * (weights * np.sin(angles) ** (components - 3) if components > 2 else 1)
    energies = -1.5 * x - 2 * z**2
    exact = (measure * np.exp(-energies) * energies).sum() / (measure * np.exp(-energies)).sum()
    assert_agrees(run.estimate("energy"), exact, within=0.003)
    assert (run.acceptance[0] < 0.9).all()
