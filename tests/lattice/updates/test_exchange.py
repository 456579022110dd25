"""Kawasaki's dynamics. `tests/models/test_every_update.py` holds it to the contract."""

import jax
import numpy as np
import pytest

import jaxmc
from jaxmc.lattice import Graph, Kawasaki, Lattice, PackedKawasaki
from jaxmc.lattice.updates import exchange_sweeps
from jaxmc.models import ON, Ising, Potts
from tests.helpers import assert_agrees
from tests.models import hamiltonians as plain
from tests.models.hamiltonian.cases import random_case


@pytest.mark.parametrize("given", [False, pytest.param(True, marks=pytest.mark.thorough)])
def test_it_samples_one_magnetization_and_says_ok(given):
    model = Ising((4, 4), beta=0.35)
    states = plain.configurations(model.lattice, (-1, 1))
    states = states[states.sum(1) == 4]
    energies = plain.ising_energies(model.lattice, states)
    kernel, start = (
        (Kawasaki(model), states[0].reshape(4, 4)) if given else (Kawasaki(model, 0.25), None)
    )
    run = jaxmc.sample(kernel, chains=64, steps=1000, seed=1, init=start)
    assert (run.trace["magnetization"] == 0.25).all()
    assert_agrees(
        run.estimate("energy"), plain.boltzmann(energies, 0.35) @ energies / 16, within=3e-3
    )
    assert run.estimate("energy").status == "ok"


SIGNS = np.random.default_rng(2).choice([-1.5, 0, 1.5, 1.5], (2, 4, 4))
PACKED = {
    "square, in a field": (Lattice((4, 4)), {"field": 0.7}),
    "open, with signs and gaps": (Lattice((4, 4), periodic=False), {"coupling": SIGNS}),
    "ring": (Lattice((16,)), {"coupling": -1}),
    "triangular": (Lattice.triangular((6, 3)), {}),
    "honeycomb": (Lattice.honeycomb((3, 3)), {}),
    "kagome": (Lattice.kagome((2, 3)), {}),
}


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.thorough] * (x != "ring")) for x in PACKED]
)
def test_packed_exchanges_sample_one_magnetization(name):
    (grid, terms), betas = PACKED[name], [0.2, 0.45]
    states = plain.configurations(grid, (-1, 1))
    states = states[states.sum(1) == 4]
    energies = plain.ising_energies(grid, states, **terms)
    kernel = PackedKawasaki(Ising(grid, beta=betas, **terms), 4 / grid.size)
    run = jaxmc.sample(kernel, chains=64, steps=4000, seed=jaxmc.rng.Xoshiro(1))
    assert (np.asarray(run.positions).reshape(64, 2, -1).sum(-1) == 4).all()
    exact = [plain.boltzmann(energies, beta) @ energies / grid.size for beta in betas]
    assert_agrees(run.estimate("energy"), exact, within=2e-3)


@pytest.mark.thorough
@pytest.mark.parametrize("shape", [(32, 32), (8, 8, 8), (12, 20)])
def test_both_ways_try_each_bond_once_and_agree(shape):
    model, size = Ising(shape, beta=0.15), {"chains": 64, "steps": 3000, "warmup": 200}
    runs = [jaxmc.sample(x(model), seed=1, init="hot", **size) for x in (Kawasaki, PackedKawasaki)]
    first, second = (run.estimate("energy") for run in runs)
    assert abs(first.value - second.value) < 4 * np.hypot(first.error, second.error) < 0.004
    unlike = (len(shape) + first.value) / 2 * model.lattice.size
    np.testing.assert_allclose([run.proposed / 64 / 3000 for run in runs], unlike, rtol=3e-3)
    assert runs[0].acceptance == pytest.approx(runs[1].acceptance, abs=2e-3)


OPEN = Lattice((5, 4), periodic=(True, False))
UNEVEN = Graph([(0, 1), (1, 2), (2, 0), (2, 3), (3, 4), (5, 2), (5, 6), (7, 6), (8, 4)], 10)


@pytest.mark.parametrize("grid", [OPEN, UNEVEN])
def test_chains_that_share_their_lookups_are_those_that_run_alone(grid):
    random = np.random.default_rng(1)
    terms = {
        "coupling": random.normal(size=grid.bond_shape),
        "field": random.normal(size=grid.shape),
    }
    model = Ising(grid, beta=[0.3, 0.6], **terms)
    options = {"steps": 20, "warmup": 0, "check_start": False, "seed": jaxmc.rng.Xoshiro(1)}
    many, one = (jaxmc.sample(Kawasaki(model), chains=n, **options) for n in (256, 1))
    np.testing.assert_array_equal(many.positions[:1], one.positions)
    assert one.accepted.all()


@pytest.mark.parametrize(
    "build",
    [
        lambda: Potts(UNEVEN, beta=0.8, coupling=np.arange(9) - 3.0),
        lambda: random_case("graph", 1).model,
    ],
    ids=["Potts", "a term of several sites"],
)
def test_a_graph_has_the_same_records_with_many_neighbours_or_few(build, monkeypatch):
    kernel = Kawasaki(build())

    def swept(rng):
        state, rng = kernel.init(rng, "hot")
        for _ in range(2):
            state, info, rng = kernel.step(rng, state)
        return state[0], info.accepted

    by_rows = jax.jit(jax.vmap(swept))(rngs := jaxmc.rng.Philox(1).split(64))
    monkeypatch.setattr(exchange_sweeps, "_MOST_FETCHED", 0)
    monkeypatch.delattr(exchange_sweeps, "_by_rows")
    in_place = jax.jit(jax.vmap(swept))(rngs)
    jax.tree.map(np.testing.assert_array_equal, by_rows, in_place)
    assert by_rows[1].sum() > 32


def test_held_sites_are_neither_dealt_nor_exchanged():
    sites = np.arange(12).reshape(3, 4)
    model = Potts((3, 4), beta=0.5, occupied=sites != 5, fixed=(sites < 2, 2))
    run = jaxmc.sample(
        Kawasaki(model), chains=16, steps=10, warmup=0, seed=1, init="hot", check_start=False
    )
    positions = np.asarray(run.positions).reshape(16, 12)
    assert (positions[:, [0, 1, 5]] == [2, 2, -1]).all()
    assert (np.sort(positions) == [-1, 0, 0, 0, 1, 1, 1, 2, 2, 2, 2, 2]).all()


def test_refusals():
    with pytest.raises(TypeError, match="such as Ising or Potts"):
        Kawasaki(ON((4, 4), beta=1))
    with pytest.raises(ValueError, match="for spins ±1"):
        Kawasaki(Potts((4, 4), beta=1), 0.5)
    for model in (
        Potts((4, 4), beta=1),
        Ising((3, 5), beta=1),
        Ising((4, 4), beta=1, field=SIGNS[0]),
    ):
        with pytest.raises(ValueError, match="spins that pack"):
            PackedKawasaki(model)
    with pytest.raises(ValueError, match="joins some sites twice"):
        PackedKawasaki(Ising((2, 16), beta=1))
    with pytest.raises(ValueError, match="at most 1"):
        Kawasaki(Ising((4, 4), beta=1), 2)


@pytest.mark.thorough
@pytest.mark.parametrize("total", [4, 6])
def test_rare_excitations_that_last_long_are_not_excused(total):
    """They hold four fifths of the specific heat, and cold chains all but never make one."""
    model = Ising((4, 4), beta=2)
    states = plain.configurations(model.lattice, (-1, 1))
    energies = plain.ising_energies(model.lattice, states[states.sum(1) == total])
    exact = 2**2 / 16 * np.cov(energies, aweights=np.exp(-2.0 * energies), ddof=0)
    run = jaxmc.sample(Kawasaki(model, total / 16), chains=64, steps=2000, seed=1)
    found = run.estimate("specific_heat")
    assert exact - found.value > 5 * found.error
    assert found.status.startswith("start not forgotten")
