"""Magnets from the constants in a paper: conventions, units, and the order that is found."""

import subprocess
import sys

import ase.build
import jax
import numpy as np
import pytest
from scipy import constants

from jaxmc import Magnet, mcmc
from jaxmc.lattice import HeatBath, UnitCell
from jaxmc.lattice.geometry import cells
from jaxmc.models import units
from jaxmc.rng import Philox

thorough = pytest.mark.thorough
KELVIN = 11.604518  # in a meV
CUBIC, SQUARE = UnitCell(3 * np.eye(3)), UnitCell(3 * np.eye(2))
TRIANGULAR = UnitCell([[3, 0], [-1.5, 1.5 * 3**0.5]])
TETRAGONAL = UnitCell(np.diag([3, 3, 3.1]))
TWO_KINDS = ase.Atoms("FeGdO", [[0, 0, 0], [1.5] * 3, [1, 0, 0]], cell=[3] * 3, pbc=True)


def magnet(cell=CUBIC, exchange=(10,), **options):
    return Magnet(cell, exchange, **{"convention": "-sum i<j", "moments": 2} | options)


def cold_records(model):
    kernel = HeatBath(model)
    return kernel.observe(kernel.init(Philox(1), "cold")[0])


def uniform_energy(model, direction=(0, 0, 1.0)):
    spins = np.broadcast_to(direction, (*model.lattice.shape, 3))
    return float(model.energy(spins)) / model.lattice.size


def test_the_constants_are_codatas():
    milli, magneton = constants.eV / 1000, constants.value("Bohr magneton")
    dipolar = constants.mu_0 * magneton**2 / (4 * np.pi * constants.angstrom**3)
    found = units.BOLTZMANN, units.BOHR_MAGNETON, units.DIPOLAR
    np.testing.assert_allclose(found, np.array([constants.k, magneton, dipolar]) / milli, rtol=1e-7)


@pytest.mark.parametrize(
    ("convention", "of_a_pair"),
    [
        ("-sum i<j", -1),
        ("+sum i<j", 1),
        ("-2 sum i<j", -2),
        ("+2 sum i<j", 2),
        ("-sum i!=j", -2),
        ("+sum i!=j", 2),
        ("-1/2 sum i!=j", -1),
        ("+1/2 sum i!=j", 1),
        ("TB2J", -2),
    ],
)
def test_each_convention_gives_the_energy_that_it_names(convention, of_a_pair):
    model = magnet(exchange=[10, 1], convention=convention, spin=1.5).model(4, temperature=1)
    assert uniform_energy(model) == pytest.approx(of_a_pair * 1.5**2 * (3 * 10 + 6 * 1))


def test_the_field_is_in_tesla_on_each_moment_and_the_anisotropy_in_mev():
    ferri = magnet(TWO_KINDS, {("Fe", "Gd"): [1]}, moments={"Fe": 2, "Gd": 7})
    options = {
        "direction": (0, 3, 4),
        "anisotropy": [0.5, 0.1],
        "easy_axis": [[0, 0, 1], [1, 0, 1]],
    }
    expected = -4 - 5 * 0.8 * 4.5 / 17.275985 - (0.5 + 0.1 / 2) / 2
    assert uniform_energy(ferri.model(3, beta=1, field=5, **options)) == pytest.approx(expected)


def test_a_layer_of_dipoles_has_its_shape_anisotropy_in_mev():
    model = magnet(SQUARE).model(4, beta=1, dipolar=True)
    gap = uniform_energy(model) - uniform_energy(model, (1.0, 0, 0))
    assert gap == pytest.approx(0.75 * 9.03362168 * 0.0536815 * 2**2 / 3**3, rel=1e-3)


@pytest.mark.parametrize(("kind", "axis"), [("bloch", 0), ("neel", 1)])
def test_the_dmi_turns_the_spins_about_its_own_axis(kind, axis):
    layer = magnet(SQUARE, [1], dmi=[1], dmi_kind=kind)
    angles, spins = 2 * np.pi * np.arange(8)[:, None, None] / 8, np.zeros((8, 8, 1, 3))
    spins[..., (axis + 1) % 3], spins[..., (axis + 2) % 3] = np.cos(angles), np.sin(angles)
    with pytest.warns(RuntimeWarning, match="cannot hold"):
        energy = layer.model(8, beta=1).energy(spins) / 64
    np.testing.assert_allclose(energy, -1 - 2**0.5, rtol=1e-6)
    # Along a diagonal, tan q = D / (sqrt(2) J).
    np.testing.assert_allclose(abs(layer.wavevector), np.arctan(2**-0.5) / (2 * np.pi), atol=1e-4)


def test_atoms_of_ase_give_their_moments_and_periodic_axes():
    iron = ase.build.bulk("Fe", "bcc", a=2.87)
    iron.set_initial_magnetic_moments([2.2])
    found = Magnet(iron, [18, 10], convention="TB2J")
    assert (found.labels, found.moments, found.dimensions) == (("Fe1",), [2.2], 3)
    assert found.mean_field_temperature == pytest.approx(2 / 3 * (8 * 18 + 6 * 10) * KELVIN)
    assert magnet(ase.build.fcc111("Ni", (1, 1, 2), vacuum=8)).dimensions == 2


@thorough
def test_ase_is_never_imported():
    code = "import sys, jaxmc; jaxmc.Magnet, jaxmc.io.read_exchange; sys.exit('ase' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


FERRI = {"cell": TWO_KINDS, "exchange": {("Gd", "Fe"): [-3], ("Fe", "Fe"): [1]}}
ORDERS = {
    "ferromagnet": ({}, [0, 0, 0], 60, -30),
    "G-type antiferromagnet": ({"exchange": [-10, 1]}, [0.5] * 3, 72, -36),
    "C-type antiferromagnet": ({"cell": TETRAGONAL, "exchange": [-2, 1]}, [0.5, 0.5, 0], 10, -5),
    "A-type antiferromagnet": ({"cell": TETRAGONAL, "exchange": [2, -1]}, [0, 0, 0.5], 10, -5),
    "ferrimagnet": (FERRI | {"moments": {"Fe": 2, "Gd": 7}}, [0] * 3, 3 + 585**0.5, -13.5),
    "antiferromagnet": (FERRI | {"moments": [2, 2, 0]}, [0] * 3, 3 + 585**0.5, -13.5),
    "magnet with several patterns": (
        {"cell": cells.kagome(), "exchange": [-5, -1]},
        [0, 0],
        12,
        -6,
    ),
    "spiral": ({"cell": TRIANGULAR, "exchange": [-2]}, [1 / 3, 1 / 3], 6, -3),
}


@pytest.mark.parametrize("name", ORDERS)
def test_the_order_its_cold_start_and_the_mean_field(name):
    options, wavevector, eigenvalue, lowest = ORDERS[name]
    found = magnet(**options)
    assert found.order == name
    np.testing.assert_allclose(abs(found.wavevector), wavevector, atol=1e-9)
    assert found.mean_field_temperature == pytest.approx(eigenvalue / 3 * KELVIN)
    records = cold_records(found.model(6 if name == "spiral" else 4, temperature=1))
    np.testing.assert_allclose([records["energy"], records["abs_magnetization"]], [lowest, 1], 1e-5)
    if name == "ferrimagnet":
        np.testing.assert_allclose(records["sublattice_moments"], [2, 7], 1e-6)
        np.testing.assert_allclose(records["moment"], 2.5, 1e-6)
        each, whole = records["sublattice_magnetization"], records["magnetization_vector"]
        np.testing.assert_allclose(each, np.outer([-0.8, 2.8], whole), atol=1e-5)


def test_the_order_counts_every_wave_of_a_star():
    model = magnet(SQUARE, [1, -1]).model(4, temperature=1)
    kernel = HeatBath(model)
    for axis in (0, 1):
        stripes = (-1) ** np.indices((4, 4, 1))[axis][..., None] * np.array([0.6, 0, 0.8])
        found = kernel.observe(kernel.init(Philox(1), stripes)[0])["abs_magnetization"]
        np.testing.assert_allclose(found, 1, 1e-6)


@pytest.mark.parametrize("cell", [cells.kagome(), cells.pyrochlore(), cells.fcc()])
def test_a_frustrated_magnet_claims_no_order(cell):
    found = magnet(cell, [-1])
    assert found.order == "frustrated magnet"
    assert "selects no order" in str(found)
    assert "binder" not in mcmc.description.describe(HeatBath(found.model(3, beta=1))).shown()


def test_a_size_that_cannot_hold_the_order_or_the_shells_is_named():
    with pytest.warns(RuntimeWarning, match=r"cannot hold.*\(0.5, 0.5, 0.5\).*multiples of 2"):
        magnet(exchange=[-1]).model((4, 4, 5), temperature=1)
    with pytest.warns(RuntimeWarning, match="multiples of 3"):
        magnet(TRIANGULAR, [-1]).model(4, temperature=1)
    with pytest.warns(RuntimeWarning, match="far shells wrap round.*at least 5 cells"):
        model = magnet(exchange=[4, 3, 2, 1]).model(2, temperature=1)
    assert uniform_energy(model) == pytest.approx(-(3 * 4 + 6 * 3 + 4 * 2 + 3 * 1))
    open_one = magnet(exchange=[-1]).model(3, temperature=1, periodic=False)
    np.testing.assert_allclose(cold_records(open_one)["abs_magnetization"], 1, 1e-6)


@pytest.mark.parametrize(
    ("cell", "exchange", "options", "has_none"),
    [
        (SQUARE, [1], {}, True),
        (SQUARE, [1], {"anisotropy": 0.0}, True),
        (SQUARE, [-1], {"anisotropy": -0.1}, True),
        (SQUARE, [-1], {"anisotropy": 0.1, "easy_axis": (1, 1, 0)}, False),
        (SQUARE, [1], {"dipolar": True}, False),
        (UnitCell([[3]]), [1], {"anisotropy": 1}, True),
        (TETRAGONAL, [1], {}, True),  # whose layers no bond joins
        (CUBIC, [1], {}, False),
    ],
)
def test_a_layer_without_an_easy_axis_has_no_transition(cell, exchange, options, has_none):
    model = magnet(cell, exchange).model(4, temperature=10, **options)
    assert any("no T_c" in note for note in model.facts()["notes"]) == has_none


def test_the_energy_has_a_gradient_in_the_field_and_the_anisotropy():
    def energy(field, anisotropy):
        model = magnet(SQUARE).model(4, beta=1, field=field, anisotropy=anisotropy)
        return model.energy(np.broadcast_to([0, 0.6, 0.8], (4, 4, 1, 3))) / 16

    slopes = jax.jit(jax.grad(energy, (0, 1)))(1.0, 0.5)
    np.testing.assert_allclose(slopes, [-0.8 * 2 / 17.275985, -0.64], rtol=1e-5)


def test_a_vacancy_has_no_moment():
    occupied = np.arange(16).reshape(4, 4, 1) < 12
    records = cold_records(magnet(SQUARE).model(4, beta=1, occupied=occupied))
    np.testing.assert_allclose([records["moment"], records["energy"]], [1.5, -10 * 20 / 16], 1e-6)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"convention": "Heisenberg"}, ValueError, "-sum i<j"),
        ({"moments": None}, ValueError, "no atom has a moment"),
        ({"moments": [1, 2]}, ValueError, "moments must be one number"),
        ({"moments": {"Co": 1}}, ValueError, "Co"),
        ({"exchange": [1, np.nan]}, ValueError, "finite"),
        ({"exchange": [0]}, ValueError, "every exchange constant is zero"),
        ({"exchange": [1] * 13}, ValueError, "at most 12"),
        ({"exchange": {("M", "X"): [1]}}, ValueError, "two of the magnetic species M"),
        ({"spin": 0}, ValueError, "spin must be above 0"),
        ({"dmi": [1], "dmi_kind": "chiral"}, ValueError, "bloch"),
        ({"cell": np.eye(3)}, TypeError, "UnitCell"),
        ({"cell": ase.Atoms("Fe")}, ValueError, "do not repeat"),
        ({"cell": UnitCell(9 * np.eye(2), [[0, 0], [1, 0]])}, ValueError, "no cell to the next"),
    ],
)
def test_bad_constants_are_refused(options, error, words):
    with pytest.raises(error, match=words):
        magnet(**options)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"shape": (4, 4)}, ValueError, "along 3 of its axes"),
        ({"shape": 1}, ValueError, "no bond joins two sites"),
        ({"temperature": None}, TypeError, "beta or temperature"),
        ({"beta": 1}, TypeError, "beta or temperature"),
        ({"temperature": -5}, ValueError, "above 0"),
        ({"field": [0, 0, 1]}, ValueError, "direction"),
        ({"direction": (0, 0, 0)}, ValueError, "not all 0"),
        ({"anisotropy": [1, 2]}, ValueError, "one for each of"),
        ({"dipolar": "cube"}, ValueError, "sphere"),
    ],
)
def test_a_bad_model_is_refused(options, error, words):
    with pytest.raises(error, match=words):
        magnet().model(**{"shape": 4, "temperature": 100} | options)
