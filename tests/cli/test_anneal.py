"""`jaxmc anneal`."""

import itertools

import numpy as np
import pytest

from jaxmc.cli import main
from tests.helpers import command_json, command_refusal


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
def test_the_largest_cut_of_a_long_cylinder_is_that_of_its_transfer_matrix(capsys, tmp_path):
    length, width = 100, 8
    around, along = np.random.default_rng(1).choice([-1, 1], (2, length, width))
    rings = np.array(list(itertools.product((0, 1), repeat=width)))
    within = (rings != np.roll(rings, -1, 1)) @ around.T
    best = within[:, 0]
    for k in range(1, length):
        best = (best[:, None] + (rings[:, None] != rings) @ along[k - 1]).max(0) + within[:, k]

    sites = np.arange(length * width).reshape(length, width)
    first = np.concatenate([sites, sites[:-1]]).ravel()
    second = np.concatenate([np.roll(sites, -1, 1), sites[1:]]).ravel()
    weights, path = np.concatenate([around, along[:-1]]).ravel(), tmp_path / "cylinder"
    head = f"{sites.size} {len(weights)}"
    np.savetxt(path, np.c_[first + 1, second + 1, weights], "%d", header=head, comments="")
    found = command_json(capsys, "anneal", path, "--max-seconds", 600)
    spins = np.array(found["spins"])
    assert found["cut"] == weights[spins[first] != spins[second]].sum() == best.max()


@pytest.mark.thorough
def test_the_maximum_of_a_qubo(capsys, tmp_path):
    (tmp_path / "q").write_text("p qubo 0 3 3 2\n0 0 -3\n1 1 1\n2 2 2\n0 1 2\n1 2 4")
    found = command_json(capsys, "anneal", tmp_path / "q", "--maximize")
    assert (found["objective"], found["energy"], found["bits"]) == (7, -7, [0, 1, 1])


def test_refusals(capsys, tmp_path):
    assert "No such file" in command_refusal(capsys, "anneal", tmp_path / "absent")
    assert "--max-seconds" in command_refusal(capsys, "anneal", "x", "--max-seconds", 0)
    assert "maxcut" in command_refusal(capsys, "anneal", "x", "--format", "gset")
