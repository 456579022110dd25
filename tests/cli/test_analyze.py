import io

import numpy as np
import pytest

from jaxmc.cli import main
from tests.helpers import ar1, command_json, command_refusal

NAME = "$E_{[/b]$"


@pytest.fixture
def files(tmp_path):
    paths = [tmp_path / f"{chain}.dat" for chain in range(4)]
    steps = np.arange(1000)
    for path, noise in zip(paths, ar1(0.5, (4, 1000)), strict=True):
        columns = [steps, 1e9 + noise, noise + 30 * 0.95**steps, 0 * steps + 7]
        np.savetxt(path, np.transpose(columns), header=f"step {NAME} relaxing fixed")
    return paths


def test_files_are_chains_and_nothing_is_discarded_unasked(capsys, files):
    document = command_json(capsys, "analyze", *files)
    shifted, relaxing, fixed = document["observables"].values()
    assert (document["samples"], document["index_columns"]) == (4000, ["step"])
    assert shifted["value"] - 1e9 == pytest.approx(ar1(0.5, (4, 1000)).mean(), abs=1e-6)
    assert shifted["error"] == pytest.approx(np.sqrt(3 / 4000), rel=0.15)
    assert relaxing["reliable"] is False
    assert (fixed["value"], fixed["status"]) == (7, "constant")


def test_discarding_and_choosing_columns(capsys, files):
    document = command_json(
        capsys, "analyze", *files, "--discard", "auto", "--columns", "relaxing,4"
    )
    assert list(document["observables"]) == ["relaxing", "fixed"]
    assert document["observables"]["relaxing"]["reliable"] is True
    assert 100 < document["discarded"] < 300


def test_names_stay_plain_text_in_table_and_figure(capsys, files, tmp_path):
    figure = tmp_path / "figure.svg"
    assert main(["analyze", *map(str, files), "--plot", str(figure)]) == 0
    assert NAME in capsys.readouterr().out
    assert "block length" in figure.read_text()


def test_standard_input(capsys, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(b"x\n1\n2\n")))
    assert command_json(capsys, "analyze", "-")["observables"]["x"]["value"] == 1.5


def test_refusals(capsys, files, tmp_path):
    (tmp_path / "other").write_text("a b\n1 2\n")
    assert "No such file" in command_refusal(capsys, "analyze", tmp_path / "absent")
    assert "directory" in command_refusal(capsys, "analyze", tmp_path)
    assert "not one run" in command_refusal(capsys, "analyze", files[0], tmp_path / "other")
    assert "twice" in command_refusal(capsys, "analyze", files[0], files[0])
    assert "leaves nothing" in command_refusal(capsys, "analyze", *files, "--discard", 1000)
    assert "choose from step" in command_refusal(capsys, "analyze", *files, "-c", "energy")


def test_the_files_of_stan_are_chains(capsys, tmp_path):
    import arviz  # slow to load

    draws = ar1(0.5, (4, 1000)).round(5)
    paths = [tmp_path / f"out{k}.csv" for k in range(4)]
    for chain, (path, theta) in enumerate(zip(paths, draws, strict=True)):
        rows = "".join(f"{-x * x / 2:g},{0.9 + chain / 10:g},0,{x:.5f}\n" for x in theta)
        head = "# method = sample (Default)\nlp__,stepsize__,divergent__,theta\n"
        path.write_text(
            f"{head}# Adaptation terminated\n# Step size = 1\n{rows}# \n#  Elapsed Time\n"
        )
    found = command_json(capsys, "analyze", *paths)["observables"]
    theta = found["theta"]
    assert (theta["value"], theta["rhat"]) == pytest.approx(
        (draws.mean(), float(arviz.rhat(draws, method="split")))
    )
    assert theta["error"] == pytest.approx(np.sqrt(3 / 4000), rel=0.1)
    assert theta["reliable"]
    assert found["divergent__"]["status"] == "constant"
    assert found["stepsize__"]["status"].startswith("chains disagree")


@pytest.mark.parametrize(
    ("head", "names"),
    [
        (
            '@ xaxis label "Time (ps)"\n@TYPE xy\n@ s0 legend "Bond"\n@ s1 legend "Potential"',
            ("Bond", "Potential"),
        ),
        ("# Time-averaged data for fix 2\n# TimeStep v_low v_high", ("v_low", "v_high")),
    ],
)
def test_gromacs_and_lammps(capsys, tmp_path, head, names):
    columns = ar1(0.5, (2, 200)) + np.array([[1], [-278_000]])
    np.savetxt(tmp_path / "out", np.c_[10 * np.arange(200), columns.T], header=head, comments="")
    found = command_json(capsys, "analyze", tmp_path / "out")["observables"]
    assert {k: x["value"] for k, x in found.items()} == pytest.approx(
        dict(zip(names, columns.mean(1), strict=True))
    )
