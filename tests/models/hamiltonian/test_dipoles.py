"""The dipolar term, against lattice sums, plain sums over images, and enumeration."""

import itertools

import numpy as np
import pytest
from scipy.special import softmax, zeta

import jaxmc
from jaxmc import Hamiltonian, lattice
from jaxmc.lattice import Graph, HeatBath, Lattice, Metropolis, UnitCell
from jaxmc.lattice.geometry.ewald import dipolar_sums
from jaxmc.rng import Xoshiro
from jaxmc.terms import Dipolar, Order, Pair, Reals, Site, States, UnitVectors
from tests.helpers import assert_agrees, assert_same_run

thorough = pytest.mark.thorough
SIGNS, VECTORS = States([-1, 1]), UnitVectors(3)
FERROMAGNETIC, ALTERNATING = 9.03362168, -2.64588653  # sums of 1/r³ over the square lattice


def of_a_site(shape, space, spins, **options):
    model = Hamiltonian(shape, space, beta=1, terms={"dipolar": Dipolar(**options)})
    spins = np.broadcast_to(spins, (*model.lattice.shape, *space.shape)).astype(float)
    return float(model.energy(spins)) / model.lattice.size


def bare(vectors):
    r = np.linalg.norm(vectors, axis=-1)[..., None, None]
    with np.errstate(all="ignore"):
        found = np.eye(3) / r**3 - 3 * vectors[..., None] * vectors[..., None, :] / r**5
    return np.where(r > 0, found, 0)


def over_a_film(separation, periods, reach=150):
    """Directly, with the missing tail, which falls as 1 / reach, extrapolated away."""

    def within(n):
        steps = np.indices((2 * n + 1,) * 2).reshape(2, -1).T - n
        return bare(separation + steps @ periods).sum(0) * (n + 0.5)

    return (within(2 * reach) - within(reach)) / reach


@pytest.mark.parametrize("shape", [(2, 2), (4, 6)])
def test_the_sums_over_the_square_lattice(shape):
    board = (-1) ** np.indices(shape).sum(0)
    found = [of_a_site(shape, SIGNS, spins) for spins in (1, board)]
    np.testing.assert_allclose(found, [FERROMAGNETIC / 2, ALTERNATING / 2], rtol=2e-6)
    in_the_plane = of_a_site(shape, UnitVectors(2), [0.6, 0.8], coupling=2.0, moments=3)
    np.testing.assert_allclose(in_the_plane, -18 * FERROMAGNETIC / 4, rtol=2e-6)


def test_ewalds_sums_have_nine_digits():
    found = dipolar_sums(np.zeros((1, 3)), np.eye(3)[:2], np.zeros((3, 3)))[0]
    np.testing.assert_allclose(found, FERROMAGNETIC * np.diag([-0.5, -0.5, 1]), atol=1e-8)


def test_a_thick_and_oblique_film_against_a_plain_sum():
    periods = np.array([[2.0, 0.3, 0.4], [0.7, 1.5, -0.2]])
    separations = np.array([[0, 0, 0], [0.3, -0.4, 0.9], [1.2, 0.1, -0.5], [0.5, 0.5, 4]])
    expected = [over_a_film(one, periods) for one in separations]
    np.testing.assert_allclose(dipolar_sums(separations, periods, 0), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("sample", "factor"),
    [(None, 1 / 3), ("needle", 0), ("slab", 1), ((0.1, 0.2, 0.7), 0.7), ((0, 0, 0), 0)],
)
def test_a_cubic_ferromagnet_has_the_energy_of_its_shape(sample, factor):
    found = of_a_site(Lattice.bcc((2, 3, 2)), VECTORS, [0, 0, 1], sample=sample)
    np.testing.assert_allclose(found, 2 * np.pi * 2 * (factor - 1 / 3), atol=1e-5)


def test_a_slab_is_the_limit_of_a_thick_film():
    """With a layered pattern, whose energy in the bulk is not that of its mean moment."""
    spins = np.array([[0, 0.6, 0.8], [1, 0, 0]])
    bulk = of_a_site((2, 2, 2), VECTORS, spins, sample="slab")
    films = [Lattice((2, 2, n), periodic=[True, True, False]) for n in (4, 6)]
    thin, thick = (
        x.shape[2] * of_a_site(x, VECTORS, np.resize(spins, (x.shape[2], 3))) for x in films
    )
    np.testing.assert_allclose((thick - thin) / 2, bulk, atol=1e-4)


def test_the_columns_of_the_cubic_lattice_and_a_wire():
    columns = (-1) ** np.indices((2, 2, 2))[:2].sum(0)
    assert of_a_site((2, 2, 2), SIGNS, columns) == pytest.approx(
        -2.676, abs=1e-3
    )  # Luttinger, Tisza
    assert of_a_site((3,), VECTORS, [1, 0, 0]) == pytest.approx(-2 * zeta(3), rel=1e-6)


def test_an_open_crystal_with_vacancies_is_summed_directly():
    rng, cell = (
        np.random.default_rng(1),
        UnitCell([[1, 0, 0.2], [0.4, 1, 0]], [[0, 0, 0], [0.3, 0.4, 0.5]]),
    )
    grid, occupied = Lattice((3, 2), cell=cell, periodic=False), rng.random((3, 2, 2)) < 0.8
    named = {"dipolar": Dipolar(0.7, moments=[1, 2])}
    model = Hamiltonian(grid, VECTORS, beta=1, terms=named, occupied=occupied)
    spins = rng.normal(size=(3, 2, 2, 3))
    spins /= np.linalg.norm(spins, axis=-1, keepdims=True)
    dipoles = (spins * (occupied * [1, 2])[..., None]).reshape(-1, 3)
    points = grid.positions().reshape(-1, 3)
    expected = 0.7 / 2 * np.einsum("ik,ijkl,jl", dipoles, bare(points[:, None] - points), dipoles)
    np.testing.assert_allclose(model.energy(spins), expected, rtol=1e-5)
    assert lattice.check_local_energy(model) < 1e-3


def film(beta=0.6, strength=0.5):
    named = {"exchange": Pair(lambda a, b: -a * b), "dipolar": Dipolar(strength)}
    return Hamiltonian((3, 3), States([-1, 0, 1]), beta=beta, terms=named, order=Order(lambda s: s))


@pytest.fixture(scope="module")
def enumerated():
    points = np.pad(np.indices((3, 3)).reshape(2, -1).T, ((0, 0), (0, 1)))
    steps = [over_a_film(x, 3 * np.eye(3)[:2], 60)[2, 2] for x in points]
    matrix = np.reshape(steps, (3, 3))[tuple(np.moveaxis(points[:, None] - points, -1, 0)[:2])]
    every = np.array([*itertools.product([-1, 0, 1], repeat=9)])
    grid, dipolar = every.reshape(-1, 3, 3), np.einsum("ci,ij,cj->c", every, matrix, every) / 2
    exchange = -sum((grid * np.roll(grid, 1, axis)).sum((1, 2)) for axis in (1, 2))
    weights = softmax(-0.6 * (exchange + 0.5 * dipolar))
    found = {"dipolar": dipolar, "exchange": exchange, "abs_magnetization": abs(every.sum(1))}
    return {name: weights @ values / 9 for name, values in found.items()}


@pytest.mark.parametrize("update", [HeatBath, pytest.param(Metropolis, marks=thorough)])
def test_a_film_is_sampled_as_enumeration_has_it(update, enumerated):
    run = jaxmc.sample(update(film()), chains=128, steps=1000, seed=Xoshiro(1), check_start=False)
    for name, exact in enumerated.items():
        assert_agrees(run.estimate(name), exact, within=0.003)
        assert film().exact()[name] == pytest.approx(exact, abs=1e-4)


@thorough
@pytest.mark.parametrize(
    ("shape", "space", "options"),
    [
        (Lattice.kagome((2, 2)), SIGNS, {"moments": [[1, 0, 0], [0.6, 0.8, 0], [0, 0.6, 0.8]]}),
        (Lattice.triangular((3, 2)), UnitVectors(2), {}),
        (Lattice.honeycomb((2, 3)), States([[1, 0], [0, 1], [-1, 0]]), {"moments": [1, 2]}),
        (Lattice((2, 3, 2), periodic=[True, False, False]), VECTORS, {}),
        ((3, 2), Reals(), {}),
    ],
)
def test_all_its_methods_state_one_hamiltonian(shape, space, options):
    named = {
        "dipolar": Dipolar(0.1, **options),
        "well": Site(lambda s: (s * s) if not space.shape else s @ s),
    }
    assert lattice.check_local_energy(Hamiltonian(shape, space, beta=1, terms=named)) < 1e-3


@thorough
def test_it_varies_under_tempering_and_resumes(tmp_path, enumerated):
    kernel = jaxmc.Tempering(HeatBath(jaxmc.over(lambda g: film(strength=g), g=[0.3, 0.5])))
    options = {"chains": 64, "seed": Xoshiro(1), "warmup": 100, "check_start": False}
    whole = jaxmc.sample(kernel, steps=1500, **options)
    assert_agrees(whole.estimate("dipolar")[1], enumerated["dipolar"], within=0.004)
    jaxmc.sample(kernel, steps=700, out=tmp_path / "run.nc", **options)
    assert_same_run(jaxmc.resume(tmp_path / "run.nc", steps=1500), whole, rounding=1e-5)


@pytest.mark.parametrize(
    "update",
    [
        lattice.Wolff,
        lattice.SwendsenWang,
        lattice.Kawasaki,
        lattice.PackedKawasaki,
        lambda model: lattice.Houdayer(Metropolis(model)),
    ],
)
def test_updates_of_several_sites_are_refused(update):
    named = {"exchange": Pair(lambda a, b: -a * b), "dipolar": Dipolar()}
    with pytest.raises(ValueError, match="dipoles join"):
        update(Hamiltonian((32, 32), SIGNS, beta=1, terms=named))


@pytest.mark.parametrize(
    ("shape", "space", "options", "words"),
    [
        (Graph([(0, 1)]), SIGNS, {}, "needs a Lattice"),
        ((2, 2, 2, 2), SIGNS, {}, "three dimensions"),
        ((2, 2), UnitVectors(4), {}, "three components"),
        ((2, 2), SIGNS, {"sample": "sphere"}, "three periodic axes"),
        ((2, 2, 2), SIGNS, {"sample": "cube"}, "sphere"),
        ((2, 2, 2), SIGNS, {"sample": (1, 1, 1)}, "add up to 1"),
        ((2, 2), VECTORS, {"moments": [1, 2]}, "moments must"),
        ((2, 2), SIGNS, {"coupling": np.ones((2, 2))}, "coupling"),
    ],
)
def test_a_bad_description_names_the_term(shape, space, options, words):
    with pytest.raises(ValueError, match=f"the term 'dipolar'.*{words}"):
        of_a_site(shape, space, 1, **options)
