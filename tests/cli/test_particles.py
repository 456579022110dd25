"""Boxes of particles on the command line."""

import ase.io
import numpy as np
import pytest

from tests.helpers import command_json, command_refusal
from tests.particles.helpers import lennard_jones, of_two, terraces

thorough = pytest.mark.thorough
POTENTIAL = """
import jax.numpy as jnp

def terraces(r, depth=1.0):
    return jnp.where(r < 1, jnp.inf, jnp.where(r < 1.3, -depth, 0.7))

def branching(r):
    return 1.0 if r < 1 else 0.0
"""


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text(POTENTIAL)


def assert_near(fields, exact, within):
    assert fields["status"] == "ok"
    assert abs(fields["value"] - exact) < 4 * fields["error"] < 4 * within


@pytest.mark.optimised
def test_discs_with_their_files(capsys, tmp_path):
    words = "run discs --particles 2 --box 2.5x3 --steps 3000 --out a.nc --xyz a.xyz --csv a.csv"
    found = command_json(capsys, *words.split(), "--plot", "a.png")
    assert_near(found["results"][0]["observables"]["pressure"], 1 / 7.5 + 1 / (7.5 - np.pi), 0.004)
    assert (found["box"]["sides"], found["box"]["particles"]) == ([2.5, 3], 2)
    assert len(ase.io.read("a.xyz", ":")) == found["chains"]
    assert (tmp_path / "a.png").stat().st_size > 10_000
    assert "2 hard discs in a box of 2.5 x 3" in (tmp_path / "a.csv").read_text()
    assert command_json(capsys, "analyze", "a.nc")["results"] == found["results"]
    assert command_json(capsys, "resume", "a.nc", "--steps", 3100)["steps"] == 3100
    assert "cannot be reweighted" in command_refusal(capsys, "analyze", "a.nc", "--reweight", 2)
    assert "it exists" in command_refusal(capsys, "resume", "a.nc", "--xyz", "a.xyz")


@thorough
@pytest.mark.optimised
def test_a_potential_of_ones_own_over_its_parameter(capsys):
    words = "own.py:terraces --cutoff 1.6 --particles 2 --box 4x4 --over depth=0.5,2 --steps 4000"
    command_json(capsys, "run", *words.split(), "--out", "a.nc", "--plot", "a.png")
    assert "give --model own.py:terraces" in command_refusal(capsys, "resume", "a.nc")
    found = command_json(capsys, "resume", "a.nc", "--model", "own.py:terraces", "--steps", 5000)
    for depth, result in zip((0.5, 2), found["results"], strict=True):
        exact = of_two(lambda r, depth=depth: terraces(r, depth), 1.6, (4, 4), 1)
        assert result["parameters"] == {"depth": depth}
        assert_near(result["observables"]["energy"], exact["energy"], 0.003)


@thorough
@pytest.mark.parametrize(
    ("words", "name", "imposed"),
    [
        ("--particles 30 --pressure 0.3 --measure pair_correlation", "pressure", 0.3),
        ("--box 4 --activity 0.1 --tail", "chemical_potential", 2 * np.log(0.1)),
    ],
)
@pytest.mark.optimised
def test_the_other_ensembles(capsys, words, name, imposed):
    usual = "run lj --cutoff 1.5 --temperature 2 --chains 32 --steps 2000 --plot a.png"
    found = command_json(capsys, *usual.split(), *words.split())
    assert_near(found["results"][0]["observables"][name], imposed, 0.01)


@thorough
def test_an_evolution_from_a_file(capsys, tmp_path):
    (tmp_path / "two.xyz").write_text('2\nLattice="6 0 0 0 6 0 0 0 7"\nAr 0 0 0\nAr 1.5 0 0\n')
    words = "evolve lj --start two.xyz --steps 4 --at 0 4 --plot a.png --xyz end.xyz"
    curves = command_json(capsys, *words.split())["curves"]
    np.testing.assert_allclose(curves["energy"]["value"][0], lennard_jones(1.5) / 2, rtol=1e-5)
    assert ase.io.read("end.xyz").cell.lengths().tolist() == pytest.approx([6, 6, 7])


@thorough
@pytest.mark.optimised
def test_coexistence_and_its_end(capsys):
    words = "run lj --coexistence --box 4.2 --cutoff 2 --tail --temperature 1.1 1.7 --out a.nc"
    cold, hot = command_json(capsys, *words.split(), "--plot", "a.png")["results"]
    gas, liquid = (cold["observables"][f"{x}_density"] for x in ("gas", "liquid"))
    assert gas["reliable"]
    assert gas["value"] < 0.1 < 0.55 < liquid["value"]
    assert hot["observables"]["gas_density"]["value"] is None
    assert hot["observables"]["gas_density"]["status"].startswith("one phase")
    assert command_json(capsys, "analyze", "a.nc")["results"][0] == cold


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run lj --particles 32 --density 0.8", "half of the box's shortest side, 1.71"),
        ("run spheres --particles 32 --packing 0.75", "above the densest, 0.7405"),
        ("run discs --particles 7 --packing 0.85", "cannot be placed in this box above a packing"),
        ("run lj --particles 200", "give a density"),
        ("run lj --particles 200 --density 0.5 --shape 4x4", "--shape is for lattices"),
        (
            "run lj --particles 200 --density 0.5 --multicanonical",
            "--multicanonical is for lattices",
        ),
        ("run lj --particles 200 --density 0.5 --set depth=1", "unknown parameter of lj 'depth'"),
        ("run lj --particles 200 --density 0.5 --over density=0.1,0.2", "give it once"),
        ("run lj --box 7,5 --activity 0.1", "--box takes a side"),
        ("run lj --coexistence", "needs the side of its box"),
        ("run lj --coexistence --box 8 --activity 0.1", "give no --activity"),
        ("run discs --particles 20 --density 0.5 --tail", "--tail does not apply"),
        ("run discs --particles 20 --density 0.5 --start none.xyz", "none.xyz: No such file"),
        ("run ising --particles 20", "--particles is for particles"),
        ("run ising --xyz a.xyz", "--xyz is for particles"),
        ("run own.py:terraces --particles 20 --density 0.1", "needs a --cutoff"),
        (
            "run own.py:terraces --particles 20 --box 9 --cutoff 2 --set x=1",
            "called with a distance",
        ),
        (
            "run own.py:branching --particles 20 --box 9 --cutoff 2",
            "own.py:8: TypeError: a potential is traced",
        ),
        ("scan lj --sizes 4 8 --temperature 1 2", "a scan is for lattices"),
    ],
)
def test_refusals(capsys, words, message):
    assert message in command_refusal(capsys, *words.split())
