"""`jaxmc run` with couplings, unit cells, replicas and further observables."""

import numpy as np
import pytest

from jaxmc.cli import main
from jaxmc.cli.options import catalogue
from jaxmc.lattice import Lattice
from jaxmc.models import Ising
from tests.helpers import command_json, command_refusal
from tests.models import hamiltonians as plain

thorough = pytest.mark.thorough


def assert_near(found, exact, within):
    assert abs(found["value"] - exact) < 4 * found["error"] < 4 * within


def test_an_antiferromagnet_reports_its_own_order(capsys, tmp_path):
    words = ["run", "ising", "--shape", "4x4", "--coupling", "-1", "--temperature", "2.5"]
    words += ["--steps", "1000", "--out", str(tmp_path / "run.nc")]
    (result,) = command_json(capsys, *words)["results"]
    assert (result["beta"], result["temperature"]) == (0.4, 2.5)
    exact = Ising((4, 4), beta=0.4).exact()
    assert_near(result["observables"]["staggered_magnetization"], exact["abs_magnetization"], 2e-3)
    assert_near(result["observables"]["staggered_binder"], exact["binder"], 2e-3)
    assert main(["analyze", str(tmp_path / "run.nc")]) == 0
    table = capsys.readouterr().out
    assert "T = 2.5" in table
    assert "\nstaggered_binder" in table
    assert "\nbinder" not in table


@thorough
def test_the_structure_factor_of_kagome(capsys, tmp_path):
    words = ["run", "--measure", "structure_factor", "ising", "--lattice", "kagome"]
    words += ["--shape", "2x2", "--coupling", -1, "--beta", 0.5, "--plot", tmp_path / "s.png"]
    (result,) = command_json(capsys, *words)["results"]
    grid, found = Lattice.kagome((2, 2)), result["arrays"]["structure_factor"]
    states = plain.configurations(grid, (-1, 1))
    weights = plain.boltzmann(plain.ising_energies(grid, states, -1), 0.5)
    waves = np.exp(1j * grid.positions().reshape(12, 2) @ np.reshape(found["at"], (-1, 2)).T)
    exact = weights @ abs(states @ waves) ** 2 / 12
    assert (abs(np.ravel(found["value"]) - exact) < 4 * np.ravel(found["error"])).all()
    assert_near(result["observables"]["structure_factor"], exact.max(), 0.01)
    assert (tmp_path / "s.png").stat().st_size > 10_000


@thorough
def test_a_glass_with_replicas(capsys, tmp_path):
    words = ["run", "glass", "--shape", "4x4x4", "--temperature", 1.1, 1.4, 1.8, "--tempering"]
    words += ["--replicas", 2, "--measure", "length_ratio", "overlap_distribution", "--thin", 8]
    words += ["--chains", 1024, "--steps", 128, "--warmup", 1000, "--plot", tmp_path / "q.png"]
    result = command_json(capsys, *words)["results"][0]
    assert_near(result["observables"]["length_ratio"], 0.6205, 0.01)  # peapods' validation runs
    assert_near(result["observables"]["overlap_kurtosis"], 1.4924, 0.015)
    density = result["arrays"]["overlap_distribution"]
    second_moment = np.square(density["at"]) @ density["value"] / 32
    assert second_moment == pytest.approx(result["observables"]["overlap_squared"]["value"], 1e-4)


@pytest.mark.parametrize(
    ("model", "given", "update"),
    [
        ("potts", {"coupling": 2}, "swendsen-wang"),
        ("potts", {"coupling": -1}, "heatbath"),
        ("on", {"field": 1}, "hybrid"),
        ("on", {"anisotropy": 1}, "metropolis"),
    ],
)
def test_the_default_update_is_a_valid_one(model, given, update):
    geometry = {"shape": (4, 4), "lattice": "hypercubic", "periodic": True, "tempering": False}
    assert catalogue.describe(model, None, None, given, **geometry)["update"] == update


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ("ising --beta 1 --temperature 1", "not both"),
        ("ising --temperature 0", "above 0"),
        ("ising --coupling 1 2 3", "coupling must have a shape"),
        ("glass --coupling 1", "does not apply"),
        ("ising --measure helicity", "not vectors"),
        ("ising --measure heat", "length_ratio"),
        ("ising --magnetization 0.5", "kawasaki"),
        ("on --replicas 2", "SpinGlass, Ising or a Hamiltonian"),
        ("on --anisotropy 1 --update rotations", "quadratic in a spin"),
        ("ising --lattice fcc --shape 4x4", "3"),
    ],
)
def test_refusals(capsys, words, reason):
    assert reason in command_refusal(capsys, "run", *words.split())


@pytest.mark.thorough
@pytest.mark.parametrize("model", ["ising", "potts", "on", "phi4"])
def test_the_length_ratio_is_that_of_the_order_parameter(capsys, model):
    words = ["--shape", "4x4", "--beta", 0.3, "--measure", "length_ratio", "--chains", 64]
    found = command_json(capsys, "run", model, *words, "--steps", 2000)
    ratio = found["results"][0]["observables"]["length_ratio"]
    assert ("replicas" in found, ratio["status"]) == (False, "ok")
    if model == "ising":
        spins = (2 * (np.arange(2**16)[:, None] >> np.arange(16) & 1) - 1).reshape(-1, 4, 4)
        bonds = sum(spins * np.roll(spins, 1, axis) for axis in (1, 2)).sum((1, 2))
        zero, lowest = np.exp(0.3 * bonds) @ abs(np.fft.fft(spins.sum(2))[:, :2]) ** 2
        exact = (zero / lowest - 1) ** 0.5 / (8 * np.sin(np.pi / 4))
        assert abs(ratio["value"] - exact) < 4 * ratio["error"] < 0.03 * exact
