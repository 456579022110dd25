"""Couplings, fields, vacancies and fixed sites: `H` against NumPy, and which updates take it."""

import equinox as eqx
import jax
import numpy as np
import pytest

import jaxmc
from jaxmc import lattice
from jaxmc.lattice import Graph, HeatBath, Lattice, Metropolis, UnitCell
from jaxmc.lattice.storage.packed import PackedSpins
from jaxmc.models import ON, Ising, Potts, SpinGlass
from jaxmc.rng import Philox, Xoshiro
from tests.helpers import assert_agrees, assert_same_run
from tests.models import hamiltonians as plain

RANDOM = np.random.default_rng(1)
BREATHING = UnitCell(
    [[2, 0], [1, 3**0.5]],
    [[0, 0], [1, 0], [0.5, 3**0.5 / 2]],
    [
        (0, 1, (0, 0)),
        (1, 2, (0, 0)),
        (2, 0, (0, 0)),
        (1, 0, (1, 0)),
        (2, 0, (0, 1)),
        (2, 1, (-1, 1)),
    ],
    classes=[0, 1, 2, 3, 3, 3],
)
HUB = [(0, k) for k in range(1, 40)] + [(k + 1, k) for k in range(1, 39, 3)]
GEOMETRIES = {
    "honeycomb": Lattice.honeycomb((2, 3)),
    "breathing kagome": Lattice((2, 3), cell=BREATHING, periodic=(True, False)),
    "two shells": Lattice((3, 4), cell=UnitCell(np.eye(2), bonds=2)),
    "hub": Graph(HUB, 41, classes=np.arange(len(HUB)) % 2),
}


def leading_shapes(grid):
    return {"one": (), "class": (grid.bond_classes().max() + 1,), "bond": grid.bond_shape}


def assert_states(model, expected):
    """`energy` and the records are `expected` of a flat position, and so is `local_energy`."""
    kernel, position = Metropolis(model), model.start(Philox(2), True)[0]
    energy = expected(
        np.reshape(position, (1, model.lattice.size, *position.shape[len(model.lattice.shape) :]))
    )[0]
    record = eqx.filter_jit(lambda: kernel.observe(kernel.init(Philox(0), position)[0]))()
    np.testing.assert_allclose(model.energy(position), energy, atol=1e-4)
    np.testing.assert_allclose(record["energy"] * model.lattice.size, energy, atol=1e-4)
    lattice.check_local_energy(model)


@pytest.mark.parametrize(
    ("name", "by"),
    [
        ("breathing kagome", "class"),
        ("hub", "bond"),
        *(
            pytest.param(*pair, marks=pytest.mark.thorough)
            for pair in [
                ("honeycomb", "class"),
                ("two shells", "bond"),
                ("hub", "class"),
                ("hub", "one"),
            ]
        ),
    ],
)
def test_matrices_fields_and_anisotropy(name, by):
    grid = GEOMETRIES[name]
    terms = {
        "coupling": RANDOM.normal(size=(*leading_shapes(grid)[by], 3, 3)),
        "field": RANDOM.normal(size=(*grid.shape, 3) if by == "bond" else 3),
    }
    if by == "bond":
        terms["anisotropy"] = RANDOM.normal(size=(*grid.shape, 3, 3))
    assert_states(ON(grid, beta=0.3, **terms), lambda s: plain.vector_energies(grid, s, **terms))


@pytest.mark.thorough
@pytest.mark.parametrize(("name", "by"), [("breathing kagome", "class"), ("hub", "bond")])
def test_numbers_with_vacancies(name, by):
    grid = GEOMETRIES[name]
    coupling, occupied = RANDOM.random(leading_shapes(grid)[by]), RANDOM.random(grid.shape) < 0.7
    terms = {"beta": 0.4, "coupling": coupling, "occupied": occupied}
    field = RANDOM.normal(size=grid.shape)
    assert_states(
        Ising(grid, field=field, **terms), lambda s: plain.ising_energies(grid, s, coupling, field)
    )
    assert_states(Potts(grid, **terms), lambda s: plain.potts_energies(grid, s, coupling))
    matrices = np.multiply.outer(coupling, np.eye(2))
    assert_states(
        ON(grid, components=2, **terms), lambda s: plain.vector_energies(grid, s, matrices)
    )


def test_the_dzyaloshinskii_moriya_vector_goes_from_a_bonds_first_end_to_its_second():
    along_z = [[0, 1, 0], [-1, 0, 0], [0, 0, 0]]
    spins = np.eye(3)[:2]
    assert ON(Graph([(0, 1)]), beta=1, coupling=along_z).energy(spins) == -1
    assert ON(Graph([(1, 0)]), beta=1, coupling=along_z).energy(spins) == 1


def test_numbers_for_a_field_and_an_anisotropy_mean_the_last_component():
    model = ON(Graph([(0, 1)]), beta=1, coupling=0, field=2, anisotropy=10)
    assert model.energy(np.array([[0.6, 0, 0.8], [1, 0, 0]])) == pytest.approx(-1.6 - 6.4)


def test_held_sites_keep_their_values_and_do_not_count_as_moves():
    occupied, edge = RANDOM.random((4, 4)) < 0.8, np.indices((4, 4))[0] == 0
    model = Ising((4, 4), beta=0.1, occupied=occupied, fixed=(edge, -1))
    run = jaxmc.sample(HeatBath(model), chains=32, steps=5, warmup=0, seed=1, init=np.ones((4, 4)))
    positions = np.asarray(run.positions)
    assert (positions[:, ~occupied] == 0).all()
    assert (positions[:, occupied & edge] == -1).all()
    assert np.ptp(positions[:, occupied & ~edge], axis=0).all()
    assert run.proposed == run.accepted == 32 * 5 * (occupied & ~edge).sum()


@pytest.mark.parametrize(
    ("grid", "coupling", "rng"),
    [
        (Lattice.kagome((2, 2)), None, Philox),
        (Lattice.honeycomb((2, 4)), [1, -1, 1], Xoshiro),
        pytest.param(Lattice.pyrochlore((2, 2, 1)), -1, Xoshiro, marks=pytest.mark.thorough),
        pytest.param(
            Lattice.bcc((2, 2, 2), periodic=False), None, Philox, marks=pytest.mark.thorough
        ),
        pytest.param(
            Lattice((2, 2), cell=BREATHING), [2, -2, 0, 2], Xoshiro, marks=pytest.mark.thorough
        ),
    ],
)
def test_packed_unit_cells_match_enumeration(grid, coupling, rng):
    kernel = Metropolis(Ising(grid, beta=0.3, coupling=coupling))
    assert isinstance(kernel._storage_for(rng(1)), PackedSpins)
    energies = plain.ising_energies(grid, plain.configurations(grid, (-1, 1)), coupling or 1)
    run = jaxmc.sample(kernel, chains=256, steps=3000, seed=rng(1))
    assert_agrees(
        run.estimate("energy"), plain.boltzmann(energies, 0.3) @ energies / grid.size, within=2e-3
    )


def test_a_subclass_may_have_its_own_field_and_coupling():
    class Mine(ON):
        field: jax.Array
        coupling: jax.Array

        def __init__(self):
            self.lattice, self.beta, self.components = (4,), 1.0, 2
            self.field, self.coupling = np.ones(2), np.ones(())

    assert Mine().energy(np.tile([1.0, 0], (4, 1))) == -4


@pytest.mark.thorough
@pytest.mark.parametrize(
    "build",
    [
        lambda: Metropolis(
            ON(
                GEOMETRIES["breathing kagome"],
                beta=1,
                coupling=RANDOM.normal(size=(4, 3, 3)),
                anisotropy=RANDOM.normal(size=(3, 3, 3)),
                fixed=(RANDOM.random((2, 3, 3)) < 0.2, [0, 0, 1]),
                measure="structure_factor",
            )
        ),
        lambda: lattice.Kawasaki(
            Potts(Graph([(0, 1, 2), (1, 2, -1), (2, 3, 1)]), beta=1, occupied=[1, 1, 1, 0])
        ),
        lambda: jaxmc.Tempering(lattice.Houdayer(Metropolis(SpinGlass((4, 4), beta=[0.5, 1])))),
        lambda: jaxmc.Annealing(
            HeatBath(Ising((4, 4), beta=1, coupling=-1)), [0.1, 1], curves=True
        ),
    ],
)
def test_a_run_file_holds_it_all(build, tmp_path):
    kernel, options = build(), {"chains": 4, "warmup": 10, "seed": Xoshiro(1)}
    jaxmc.sample(kernel, steps=10, out=tmp_path / "run.nc", **options)
    assert_same_run(
        jaxmc.resume(tmp_path / "run.nc", steps=20), jaxmc.sample(kernel, steps=20, **options)
    )


@pytest.mark.parametrize(
    ("update", "terms", "words"),
    [
        (lattice.SwendsenWang, {"coupling": np.diag([1, 1, 0.5])}, "a matrix of couplings breaks"),
        *(
            (update, {"anisotropy": 1}, "quadratic in a spin: use Metropolis")
            for update in (lattice.Reflections, lattice.PlaneRotations)
        ),
    ],
)
def test_an_update_that_is_not_valid_is_refused_with_the_reason(update, terms, words):
    with pytest.raises(ValueError, match=words):
        update(ON((4, 4), beta=1, **terms))


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: lattice.Wolff(Potts((4, 4), beta=1, coupling=[1, -1])), "couplings of 0 or more"),
        (lambda: Ising((4, 4), beta=1, field=np.ones(4)), "field must have a shape in"),
        (lambda: Ising((4,), beta=1, occupied=[1, 1, 0.5, 1]), "True or False for each site"),
        (lambda: Ising((4,), beta=1, fixed=np.ones(4, bool)), "must be a pair"),
        (lambda: Ising((4,), beta=1, fixed=(np.ones(4, bool), 0)), r"every fixed spin must be \+1"),
        (lambda: Potts((4,), beta=1, fixed=(np.ones(4, bool), 3)), "below 3"),
        (lambda: ON((4,), beta=1, fixed=(np.ones(4, bool), [1, 1, 0])), "unit vector"),
        (lambda: ON((4, 4), beta=1, coupling=np.eye(2)), "coupling must have a shape in"),
        (lambda: ON((4, 1), beta=1, coupling=np.eye(3)), "joins spins to themselves"),
        (
            lambda: ON(Lattice.triangular((3, 3)), beta=1, coupling=np.ones((3, 3, 3))),
            "numbers or matrices",
        ),
    ],
)
def test_bad_terms_are_refused(build, words):
    with pytest.raises((ValueError, TypeError), match=words):
        build()
