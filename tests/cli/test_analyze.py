import io
from pathlib import Path

import numpy as np
import pytest

from jaxmc.cli import main
from tests.helpers import ar1, command_json, command_refusal

DATA = Path(__file__).parents[3] / "shared" / "data"
public_data = pytest.mark.skipif(not DATA.is_dir(), reason="the public series are not here")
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


@public_data
def test_stans_published_summary(capsys):
    found = command_json(capsys, "analyze", *sorted(DATA.glob("stan_bern*.csv")))["observables"]
    theta = found["theta"]
    assert (theta["value"], theta["rhat"]) == pytest.approx((0.251297410482, 1.00721797), rel=1e-6)
    assert theta["error"] == pytest.approx(0.00327, rel=0.1)
    assert theta["ess"] == pytest.approx(1377.5, rel=0.2)
    assert theta["reliable"]
    assert found["divergent__"]["status"] == "constant"
    assert found["stepsize__"]["status"].startswith("chains disagree")


@public_data
def test_gromacs_and_lammps(capsys):
    gromacs = command_json(capsys, "analyze", DATA / "gromacs_energies.xvg")["observables"]
    means = {name: found["value"] for name, found in gromacs.items()}
    assert means == pytest.approx({"Dih. Rest.": 0.912862, "Potential": -278048.58}, rel=1e-6)
    lammps = command_json(capsys, "analyze", DATA / "lammps_ave_time.dat")["observables"]
    means = {name: found["value"] for name, found in lammps.items()}
    assert means == pytest.approx({"v_zave": -18.834145, "v_zdes": -16.25}, rel=1e-7)
