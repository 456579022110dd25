"""`jaxmc anneal`."""

import itertools
from pathlib import Path

import numpy as np
import pytest

from jaxmc.cli import main
from tests.helpers import command_json, command_refusal

DATA = Path(__file__).parents[3] / "shared" / "data"


@pytest.mark.parametrize("scale", [1, pytest.param(1e-30, marks=pytest.mark.thorough)])
def test_a_qubo_gets_the_optimum_that_enumeration_finds(capsys, tmp_path, scale):
    q = scale * np.random.default_rng(1).integers(-50, 50, (14, 14))
    np.savetxt(tmp_path / "q.csv", q, delimiter=",")
    bits = np.array(list(itertools.product((0, 1), repeat=14)))
    values = np.einsum("ki,ij,kj->k", bits, q, bits)
    found = command_json(capsys, "anneal", tmp_path / "q.csv")
    assert found["energy"] == found["objective"] == pytest.approx(values.min(), rel=1e-12, abs=0)
    assert found["bits"] == bits[values.argmin()].tolist()
    assert found["spins"] == [2 * bit - 1 for bit in found["bits"]]
    assert found["anneals"] / 8 < found["times_found"] <= found["anneals"]


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("text", "best"),
    [
        ("5 5\n1 2 1\n2 3 1\n3 4 1\n4 5 1\n5 1 1", "best: cut 4, energy -3;"),
        ("p qubo 0 1 1 0\n0 0 -2", "best: objective -2, energy -2;"),
        ("2 1\n1 2 123456789012345", "best: cut 123456789012345,"),
        (",x,y\nx,1,3\ny,0,-2", "state: x: 0, y: 1"),
        ("2 1\n1 2 0", "best: cut 0, energy 0;"),
    ],
)
def test_the_table_of_a_tiny_problem(capsys, tmp_path, text, best):
    (tmp_path / "tiny").write_text(text)
    assert main(["anneal", str(tmp_path / "tiny")]) == 0
    assert best in capsys.readouterr().out


@pytest.mark.thorough
@pytest.mark.optimised
@pytest.mark.parametrize(("name", "best"), [("G1", 11624), ("G11", 564)])
def test_the_best_known_cuts_of_the_gset(capsys, name, best):
    if not (path := DATA / f"gset_{name}.txt").exists():
        pytest.skip("the Gset is not a part of the project")
    found = command_json(capsys, "anneal", path, "--max-seconds", 600)
    first, second, weights = np.loadtxt(path, int, skiprows=1).T
    spins = np.array(found["spins"])
    assert found["cut"] == weights[spins[first - 1] != spins[second - 1]].sum() == best


@pytest.mark.thorough
def test_the_maximum_of_a_qubo(capsys, tmp_path):
    (tmp_path / "q").write_text("p qubo 0 3 3 2\n0 0 -3\n1 1 1\n2 2 2\n0 1 2\n1 2 4")
    found = command_json(capsys, "anneal", tmp_path / "q", "--maximize")
    assert (found["objective"], found["energy"], found["bits"]) == (7, -7, [0, 1, 1])


def test_refusals(capsys, tmp_path):
    assert "No such file" in command_refusal(capsys, "anneal", tmp_path / "absent")
    assert "--max-seconds" in command_refusal(capsys, "anneal", "x", "--max-seconds", 0)
    assert "maxcut" in command_refusal(capsys, "anneal", "x", "--format", "gset")
