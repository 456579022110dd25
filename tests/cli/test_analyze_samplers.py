"""`jaxmc analyze` on what other samplers write."""

from pathlib import Path

import numpy as np
import pytest

from jaxmc.cli import main
from tests.helpers import ar1, command_json, command_refusal

FAULTS = Path(__file__).parents[3] / "shared" / "faults"
reported_files = pytest.mark.skipif(not FAULTS.is_dir(), reason="the reported files are not here")
X = ar1(0.5, (4, 1000))


def values(document):
    return {name: found["value"] for name, found in document["observables"].items()}


def test_files_with_multiplicities_and_importance_weights_are_pooled(capsys, tmp_path):
    weights = [np.arange(1000) % 3, np.exp(X[1] / 4)]
    for chain in (0, 1):
        np.savetxt(tmp_path / f"run_{chain}.txt", np.transpose([weights[chain], X[2], X[chain]]))
    (tmp_path / "run.paramnames").write_text("x  x\n")
    document = command_json(capsys, "analyze", *sorted(tmp_path.iterdir()), "-c", "x")
    assert values(document) == pytest.approx({"x": np.average(X[:2], weights=weights)})
    assert (document["samples"], document["weight_columns"]) == (1999, ["weight"])
    assert "run_0.txt: The column 'weight' holds multiplicities" in document["notes"][0]
    plain = command_json(capsys, "analyze", tmp_path / "run_1.txt", "--weights", "none")
    assert values(plain)["x"] == pytest.approx(X[1].mean())


def test_the_options_for_chains_and_axes(capsys, tmp_path):
    np.save(tmp_path / "x.npy", X.T[None])
    np.savetxt(tmp_path / "x.txt", np.transpose([X.T.ravel(), np.arange(4000) % 4]))
    by_axes = command_json(capsys, "analyze", tmp_path / "x.npy", "--axes", "columns,steps,chains")
    by_column = command_json(capsys, "analyze", tmp_path / "x.txt", "--chain-column", 2)
    assert by_axes["observables"] == by_column["observables"]
    assert by_axes["observables"]["column 1"]["error"] == pytest.approx((3 / 4000) ** 0.5, rel=0.15)


def test_a_wildcard_may_catch_codas_index(capsys, tmp_path):
    (tmp_path / "CODAindex.txt").write_text("mu 1 1000\n")
    for chain, x in enumerate(X, 1):
        np.savetxt(tmp_path / f"CODAchain{chain}.txt", np.c_[range(1000), x], fmt=["%d", "%.17g"])
    document = command_json(capsys, "analyze", *tmp_path.iterdir())
    assert (document["chains"], values(document)) == (4, pytest.approx({"mu": X.mean()}))


def test_a_short_series_beside_a_long_one_stops_nothing(capsys, tmp_path):
    path = tmp_path / "run.npz"
    np.savez(path, long=np.pad(X, ((0, 0), (10, 0)))[..., None], short=[1.0, 5, 2])
    assert main(["analyze", str(path), "--discard", "10"]) == 0
    out, err = capsys.readouterr()
    assert "so 'short' are left out" in err
    assert "4 chains of 1000 steps, after discarding 10\nThe shape (4, 1010, 1) is read as" in out
    assert "leaves nothing" in command_refusal(capsys, "analyze", path, "--discard", 3, "-c", 2)


@pytest.mark.thorough
def test_a_weighted_angle_in_the_table_and_in_the_figure(capsys, tmp_path):
    path, figure, steps = tmp_path / "COLVAR", tmp_path / "figure.svg", np.arange(1000)
    angle, logs = X[0] / 4 + 2.5 * 0.9**steps, X[0] / 2
    header = "#! FIELDS phi log_w\n#! SET min_phi 0\n#! SET max_phi 2pi"
    np.savetxt(path, np.c_[angle % (2 * np.pi), logs], header=header, comments="")
    options = ["--weights", "log_w", "--discard", "auto"]
    document = command_json(capsys, "analyze", path, *options)
    cut = document["discarded"]
    assert 20 < cut < 200
    expected = np.angle((np.exp(logs + 1j * angle))[cut:].sum())
    assert values(document) == pytest.approx({"phi": expected})
    assert main(["analyze", str(path), *options, "--plot", str(figure)]) == 0
    assert capsys.readouterr().out.splitlines()[-1].split()[1] in figure.read_text()


@reported_files
@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "expected", "within"),
    [
        ("weighted.txt", {"x2": 0.98869}, 1e-5),
        ("stan_warmup.csv", {"lp__": 0.0731, "theta": -0.0367}, 1e-4),
        ("log.lammps", {"Temp": 1, "PotEng": -5}, 0.01),
        ("lammps_vector.dat", {"c_com[1]": 10, "c_com[2]": 20, "c_com[3]": 30}, 0.2),
        ("COLVAR_angle", {"phi": -np.pi}, 0.05),
        ("COLVAR_restart", {"d1": 1, "d2": 5}, 0.02),
        ("two_sets.xvg", {"A": 1, "B": 5}, 0.02),
        ("tagged.txt", {"plaq": 1, "poly": 5}, 0.02),
        ("r_row_names.tsv", {"mu": 0, "sigma": 5}, 0.2),
        ("progress.csv", {"Temperature (K)": 300}, 0.2),
        ("thousands.tsv", {"energy": -1200}, 2),
    ],
)
def test_the_reported_means(capsys, name, expected, within):
    document = command_json(capsys, "analyze", FAULTS / name)
    assert values(document) == pytest.approx(expected, abs=within)


@reported_files
@pytest.mark.thorough
def test_the_reported_chains_and_overflow(capsys):
    four = command_json(capsys, "analyze", FAULTS / "four_chains.csv")
    assert (four["chains"], four["index_columns"]) == (4, ["draw", "chain"])
    assert four["observables"]["mu"]["status"].startswith("chains disagree")
    walkers = command_json(capsys, "analyze", FAULTS / "steps_walkers_dim.npy")
    assert walkers["observables"]["column 1"]["error"] == pytest.approx(0.028, abs=0.001)
    refusal = command_refusal(capsys, "analyze", FAULTS / "overflow.dat")
    assert "line 1, " in refusal
    assert "Fortran field that overflowed" in refusal
