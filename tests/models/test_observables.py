"""Observables that are measured on request, against sums that owe them nothing."""

import equinox as eqx
import numpy as np
import pytest

import jaxmc
from jaxmc.io.run_files import run_file
from jaxmc.lattice import Graph, HeatBath, Lattice, Metropolis, Overrelaxation, SwendsenWang
from jaxmc.mcmc import Cycle
from jaxmc.models import ON, Gaussian, Ising, Potts
from jaxmc.rng import Philox, Xoshiro
from tests.helpers import assert_agrees
from tests.models import hamiltonians as plain


def record_of(kernel, position, rng=Philox):
    return eqx.filter_jit(lambda: kernel.observe(kernel.init(rng(0), position)[0]))()


@pytest.mark.parametrize(
    ("update", "rng"),
    [
        (Metropolis, Xoshiro),
        (HeatBath, Philox),
        pytest.param(SwendsenWang, Philox, marks=pytest.mark.thorough),
    ],
)
def test_an_antiferromagnet_reports_what_the_ferromagnet_has(update, rng):
    exact = Ising((4, 4), beta=0.4).exact()
    run = jaxmc.sample(
        update(Ising((4, 4), beta=0.4, coupling=-1)), chains=128, steps=1500, seed=rng(1)
    )
    assert_agrees(run.estimate("staggered_magnetization"), exact["abs_magnetization"], within=3e-3)
    assert_agrees(run.estimate("staggered_susceptibility"), exact["susceptibility"], within=1e-2)
    assert_agrees(run.estimate("staggered_binder"), exact["binder"], within=2e-3)


def test_perfect_order_on_two_sublattices_has_a_staggered_magnetization_of_one():
    grid = Lattice.honeycomb((3, 2))
    spins = np.broadcast_to([[0.6, 0.8], [-0.6, -0.8]], (3, 2, 2, 2))
    found = record_of(Metropolis(ON(grid, beta=1, components=2, coupling=-1)), spins)
    assert found["staggered_magnetization"] == pytest.approx(1)
    path = Potts(Graph([(0, 2), (2, 1), (1, 3)]), beta=1, states=2, coupling=-1)
    assert record_of(Metropolis(path), np.array([0, 0, 1, 1]))[
        "staggered_magnetization"
    ] == pytest.approx(1)


def test_a_program_that_measured_it_by_itself_keeps_its_own(tmp_path, monkeypatch):
    kernel, options = (
        Metropolis(Ising((4, 4), beta=0.4, coupling=-1)),
        {"chains": 2, "steps": 8, "seed": 1},
    )
    run = jaxmc.sample(kernel, observe=lambda _: {"staggered_magnetization": 7.0}, **options)
    assert (run.trace["staggered_magnetization"] == 7).all()
    # So does a file without it, whose header lists no extras.
    older = eqx.tree_at(lambda k: k.model, kernel, kernel.model.with_extras(()))
    jaxmc.sample(older, out=tmp_path / "run.nc", **options)
    assert run_file.read_header(tmp_path / "run.nc")["extras"] == []
    assert "staggered_binder" not in jaxmc.resume(tmp_path / "run.nc", kernel, steps=12).names


@pytest.mark.parametrize(
    "grid", [Lattice((3, 4)), Lattice.honeycomb((2, 3)), Lattice.pyrochlore((2, 1, 2))]
)
def test_the_structure_factor_is_the_sum_over_true_positions(grid):
    model = ON(grid, beta=1, measure=["structure_factor", "length_ratio"])
    spins = model.start(Philox(1), True)[0]
    phases = np.exp(1j * model.wavevectors() @ grid.positions().reshape(grid.size, -1).T)
    expected = (abs(phases @ np.reshape(spins, (-1, 3))) ** 2).sum(-1) / grid.size
    found = record_of(Metropolis(model), spins)
    np.testing.assert_allclose(found["structure_factor"], expected, atol=1e-5)
    np.testing.assert_allclose(expected.mean(), 1, atol=1e-6)  # which needs a whole period
    modes = expected.reshape(len(expected), -1)[:2, 0]
    np.testing.assert_allclose([found["zero_mode"], found["lowest_mode"]], modes, atol=1e-5)


def test_the_correlation_length_of_a_free_field_is_one_over_its_mass():
    model = Gaussian((8, 8), mass=0.5, measure="length_ratio")
    run = jaxmc.sample(Overrelaxation(model), chains=64, steps=1500, seed=1)
    assert_agrees(run.estimate("length_ratio"), 2 / 8, within=2e-3)


@pytest.mark.thorough
@pytest.mark.in_ci
def test_helicity_is_the_curvature_of_the_free_energy():
    grid, coupling, beta = Lattice.triangular((2, 2)), np.array([1, 0.5, 0.8]), 0.6
    spins, _ = plain.on_a_grid(2, 4, 8)

    def log_partition(twist):
        c, s = (f(twist * np.array([1, -0.5, 0.5])) * coupling for f in (np.cos, np.sin))
        turns = np.moveaxis([[c, -s], [s, c]], -1, 0)
        return np.log(np.exp(-beta * plain.vector_energies(grid, spins, turns)).sum())

    curvature = 2 * (log_partition(1e-3) - log_partition(0)) / 1e-6
    model = ON(grid, beta=beta, components=2, coupling=coupling, measure="helicity")
    run = jaxmc.sample(HeatBath(model), chains=256, steps=1000, seed=1)
    assert_agrees(run.estimate("helicity"), -curvature / beta / (4 * 3**0.5 / 2), within=4e-3)


def test_the_stiffness_of_aligned_heisenberg_spins_is_two_thirds():
    found = record_of(Metropolis(ON((4, 4, 4), beta=1, measure="helicity")), "cold")
    assert (found["twist_energy"], found["twist_current_squared"]) == pytest.approx(
        (2 / 3, 0), abs=1e-6
    )


@pytest.mark.thorough
@pytest.mark.optimised
def test_xy_against_hasenbusch():
    model = ON((16, 16), beta=1.1199, components=2, measure=["helicity", "length_ratio"])
    kernel = Cycle(
        [HeatBath(model), jaxmc.mcmc.Repeat(Overrelaxation(model), 3), jaxmc.lattice.Wolff(model)]
    )
    run = jaxmc.sample(kernel, chains=32, steps=4000, seed=Xoshiro(1))
    assert_agrees(run.estimate("helicity"), 0.72536 / 1.1199, within=1.5e-3)
    assert_agrees(run.estimate("length_ratio"), 0.79953, within=2.5e-3)
    assert_agrees(run.estimate("zero_mode"), 133.011, within=0.15)


@pytest.mark.thorough
@pytest.mark.in_ci
@pytest.mark.parametrize(("name", "density"), [("hypercubic", 1 / 3), ("triangular", 1 / 2)])
def test_random_angles_have_the_known_density_of_vortices(name, density):
    grid = getattr(Lattice, name, Lattice)((6, 6))
    model = ON(grid, beta=0, components=2, measure="vortex_density")
    run = jaxmc.sample(HeatBath(model), chains=32, steps=200, seed=1)
    assert_agrees(run.estimate("vortex_density"), density, within=2e-3)


def test_one_vortex_is_counted_once():
    grid = Lattice.kagome((5, 5), periodic=False)
    arms = grid.positions() - grid.positions().mean((0, 1, 2)) - 0.1
    model = ON(grid, beta=1, components=2, measure="vortex_density")
    found = record_of(Metropolis(model), arms / np.linalg.norm(arms, axis=-1, keepdims=True))
    assert found["vortex_density"] * grid.size == pytest.approx(1)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: Ising((4, 4), beta=1, measure="chirality"), "choose from staggered_magnetization"),
        (lambda: Ising((3, 4), beta=1, measure="staggered_magnetization"), "ring of odd length"),
        (lambda: Ising(Graph([(0, 1)]), beta=1, measure="structure_factor"), "needs a Lattice"),
        (lambda: Ising(Lattice((4,), periodic=False), beta=1, measure="length_ratio"), "periodic"),
        (
            lambda: Ising(Lattice.kagome((2, 2)), beta=1, coupling=-1, measure="length_ratio"),
            "frustrated",
        ),
        (lambda: Ising((4, 4), beta=1, measure="helicity"), "not vectors"),
        (lambda: ON((4, 4), beta=1, field=1, measure="helicity"), "a field keeps them"),
        (lambda: ON((4, 4), beta=1, measure="vortex_density"), "2 components"),
        (lambda: ON((4, 4, 4), beta=1, components=2, measure="vortex_density"), "two-dimensional"),
    ],
)
def test_an_observable_that_means_nothing_is_refused(build, words):
    with pytest.raises(ValueError, match=words):
        build()
