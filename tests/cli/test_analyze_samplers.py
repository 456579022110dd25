"""`jaxmc analyze` on what other samplers write."""

import numpy as np
import pytest

from jaxmc.cli import main
from tests.helpers import ar1, command_json, command_refusal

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


def test_a_chain_column_shows_chains_that_disagree(capsys, tmp_path):
    draw, chain = np.divmod(np.arange(4000), 4)
    rows = np.c_[draw, chain, X[chain, draw] + chain]
    np.savetxt(tmp_path / "x.csv", rows, "%g", ",", header="draw,chain,mu", comments="")
    four = command_json(capsys, "analyze", tmp_path / "x.csv")
    assert (four["chains"], four["index_columns"]) == (4, ["draw", "chain"])
    assert four["observables"]["mu"]["status"].startswith("chains disagree")


def test_an_overflowed_field_is_named(capsys, tmp_path):
    (tmp_path / "x.dat").write_text("".join(f"{step:15.7f}{'*' * 15}\n" for step in range(9)))
    refusal = command_refusal(capsys, "analyze", tmp_path / "x.dat")
    assert "line 1, " in refusal
    assert "Fortran field that overflowed" in refusal
