import csv

import numpy as np
import pytest

import jaxmc
from jaxmc.cli import main
from jaxmc.cli.options import catalogue
from tests.helpers import BETA_C, assert_sure_of, command_json, command_refusal

SMALL = ["scan", "ising", "--temperature", "2.0:2.6:4", "--update", "metropolis", "--chains", 32]


def rows_in(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.thorough
@pytest.mark.in_ci
def test_a_scan_its_files_and_their_analysis(capsys, tmp_path):
    folder, table, figure = tmp_path / "scan", tmp_path / "scan/all.csv", tmp_path / "scan.svg"
    found = command_json(
        capsys, *SMALL, "--sizes", 8, 4, "--out", folder, "--csv", table, "--plot", figure
    )
    places = [(one["shape"], one["temperature"]) for one in found["results"]]
    assert places == [([n, n], t) for n in (4, 8) for t in (2.0, 2.2, 2.4, 2.6)]
    (crossing,) = found["crossings"]
    beta, temperature = crossing["beta"], crossing["temperature"]
    assert (crossing["sizes"], beta["status"]) == ([4, 8], "ok")
    assert found["critical"].keys() == crossing.keys()
    assert found["critical"]["beta"]["value"] == beta["value"]
    assert found["critical"]["beta"]["status"].startswith("too few sizes")
    assert beta["value"] * temperature["value"] == pytest.approx(1)
    assert beta["error"] / beta["value"] == pytest.approx(
        temperature["error"] * beta["value"], 0.01
    )
    assert "statistical only" in found["notes"][0]
    assert "temperature" in figure.read_text()

    rows, last = rows_in(table), found["results"][-1]
    assert len(rows) == 8 * len(last["observables"])
    assert [rows[-1][key] for key in ("model", "shape", "size", "temperature", "observable")] == [
        "ising", "8x8", "8", "2.6", "binder",
    ]  # fmt: skip
    assert float(rows[-1]["value"]) == last["observables"]["binder"]["value"]

    assert command_json(capsys, "analyze", folder) == found
    assert command_json(capsys, "analyze", *sorted(folder.glob("*.nc"), reverse=True)) == found
    assert command_json(capsys, *SMALL, "--sizes", "4,8", "--out", folder) == found
    assert main(["analyze", str(folder)]) == 0
    assert "from sizes 4 and 8" in capsys.readouterr().out
    refusal = command_refusal(capsys, *SMALL, "--sizes", 16, "--out", folder, "--field", 0.1)
    assert "differs in field" in refusal
    assert "differs in chains" in command_refusal(
        capsys, *SMALL[:-2], "--sizes", 4, "--out", folder
    )


@pytest.mark.thorough
def test_the_critical_point_of_the_ising_model(capsys):
    words = ["--sizes", 16, 32, 64, "--temperature", "2.2:2.35:7"]
    critical = command_json(capsys, "scan", "ising", *words)["critical"]
    found = {"beta": critical["beta"], "value": critical["value"], **critical["exponents"]}
    exact = {
        "beta": BETA_C,
        "value": 0.61069,
        "nu": 1,
        "gamma_over_nu": 1.75,
        "beta_over_nu": 1 / 8,
    }
    for name, estimate in found.items():
        assert estimate["status"] == "ok"
        assert abs(estimate["value"] - exact[name]) < 3 * estimate["error"] < 0.1 * exact[name]


@pytest.mark.thorough
@pytest.mark.parametrize(
    "words",
    [
        "on --components 3 --sizes 4 8 16 --temperature 0.2:0.8:7 --steps 1000",
        "ising --field 0.02 --start up --sizes 4 8 16 --temperature 2.2:3.2:6 --steps 1000",
        "ising --dimensions 1 --sizes 16 32 64 --temperature 0.4:1.2:5",
    ],
    ids=["no transition", "a field", "a chain"],
)
def test_what_is_no_critical_point_is_not_ok(capsys, words):
    critical = command_json(capsys, "scan", *words.split())["critical"]
    assert critical["temperature"]["status"].startswith(("sizes not converged", "no crossing"))
    assert not any(x["reliable"] for x in (critical["beta"], *critical["exponents"].values()))


@pytest.mark.thorough
def test_the_xy_transition_comes_from_the_helicity(capsys, tmp_path):
    words = ["--sizes", 8, 16, "--temperature", "0.8:1.1:5", "--out", tmp_path]
    found = command_json(capsys, "scan", "on", "--components", 2, *words)
    (critical,) = found["crossings"]
    assert found["critical"]["temperature"]["status"].startswith("too few sizes")
    assert (found["ratio"], critical["temperature"]["status"]) == ("helicity", "ok")
    assert critical["temperature"]["value"] == pytest.approx(1 / 1.1199, abs=0.03)
    assert "nu" not in critical["exponents"]
    scan = jaxmc.Scan(map(jaxmc.load, tmp_path.glob("*.nc")))
    assert_sure_of(scan.curve("helicity", 16, beta=1.1199), 0.72536 / 1.1199, within=5e-4)
    beta = critical["beta"]["value"]
    small, large = (
        1 / (np.pi / 2 * beta * scan.curve("helicity", size, beta=beta).value - 1)
        - 2 * np.log(size)
        for size in (8, 16)
    )
    assert small == pytest.approx(large, abs=1e-3)  # Weber and Minnhagen's constant

    by_binder = command_json(capsys, "analyze", tmp_path, "--ratio", "binder")
    for one in (*by_binder["crossings"], by_binder["critical"]):
        assert list(one["exponents"]) == ["nu", "gamma_over_nu", "beta_over_nu"]
        assert one["exponents"]["nu"]["value"] is None
        assert not one["exponents"]["nu"]["reliable"]
    assert not by_binder["critical"]["temperature"]["reliable"]


@pytest.mark.thorough
@pytest.mark.parametrize("model", ["glass", "potts", "gaussian", "phi4", "u1"])
def test_other_models_can_be_scanned(model, capsys, tmp_path):
    words = ["--sizes", 2, 4, "--beta", "0.8:1.2:3", "--chains", 32, "--steps", 100]
    words += ["--update", catalogue.MODELS[model].updates[0], "--plot", tmp_path / "scan.png"]
    found = command_json(capsys, "scan", model, *words, "--warmup", 100, "--no-check-start")
    energies = [one["observables"]["energy"]["value"] for one in found["results"]]
    assert (np.diff(np.reshape(energies, (2, 3)))[1] < 0).all()
    assert len(found["crossings"]) == (model != "u1")
    assert (tmp_path / "scan.png").stat().st_size


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("scan ising --sizes 8 16", "needs its temperatures"),
        ("scan ising --temperature 2:3:4", "--sizes"),
        ("scan ising --sizes 8x8 16x16 --temperature 2:3:4", "--dimensions"),
        ("scan ising --sizes 8 8 --temperature 2:3:4", "each size once"),
        ("scan ising --sizes 8 16 --temperature 2.3", "two or more temperatures"),
        ("scan ising --sizes 8 16 --temperature 2:3", "FROM:TO:COUNT"),
        ("scan ising --sizes 8 16 --temperature 2:3:0.1", "COUNT is how many"),
        ("scan ising --sizes 8 16 --temperature 2:2:5", "two different numbers"),
        ("scan ising --sizes 8 16 --temperature -1:2:5", "above 0"),
        ("scan ising --sizes 8 16 --beta 0.4:0.5:3 --temperature 2:3:4", "not both"),
        ("scan ising --sizes 8 16 --beta 0.4:0.5:3 --shape 8x8", "--shape"),
        ("scan ising --sizes 8 16 --beta 0.4:0.5:3 --ratio energy", "unknown ratio"),
        ("scan u1 --sizes 8 16 --beta 1:2:3 --ratio binder", "no order parameter"),
        ("scan ising --sizes 8 16 --beta 0.4:0.5:3 --out scan.csv", "use --csv scan.csv"),
        ("scan ising --sizes 8 16 --beta 0.4:0.5:3 --out data.txt", "is a file"),
        ("run ising --out run.CSV", "use --csv run.CSV"),
        ("run ising --shape 8x8 --shape 16x16", "jaxmc scan"),
        ("run ising --shape=8x8 --shape=8x8", "given 2 times"),
        ("run ising --shape 8 8", "as in 64x64"),
        ("run ising --temperature warm", "takes numbers"),
        ("run ising --out run.nc --csv run.nc", "another use"),
        ("run ising --csv nowhere/run.csv", "does not exist"),
        ("analyze data.txt --csv data.txt", "another use"),
        ("analyze --csv data.txt other.txt", "other data"),
        ("analyze data.txt --ratio binder", "--ratio needs"),
    ],
)
def test_refusals(words, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data.txt").write_text("1\n2\n3\n")
    assert message in command_refusal(capsys, *words.split())
    assert [path.read_text() for path in tmp_path.iterdir()] == ["1\n2\n3\n"]


@pytest.mark.thorough
@pytest.mark.in_ci
def test_a_run_takes_a_range_and_writes_a_table(capsys, tmp_path):
    words = ["run", "ising", "--shape", "8x8", "--temperature", "2.0:2.4:3", 2.6, "--chains", 32]
    for _ in range(2):  # its own table may be replaced
        results = command_json(capsys, *words, "--csv", tmp_path / "run.csv")["results"]
    rows = [row for row in rows_in(tmp_path / "run.csv") if row["observable"] == "energy"]
    assert [float(row["temperature"]) for row in rows] == [2.0, 2.2, 2.4, 2.6]
    for row, result in zip(rows, results, strict=True):
        assert float(row["error"]) == result["observables"]["energy"]["error"]
        assert float(row["exact"]) == result["exact"]["energy"]


def test_a_table_keeps_names_as_text(capsys, tmp_path):
    names = ["=1+1", "-logL", "@x", "θ, in °", 'a "b"', "plain"]
    with open(tmp_path / "in.csv", "w", encoding="utf-8", newline="") as file:
        values = np.random.default_rng(1).normal(size=(100, 6)) * [1, 1, 1, 1, 1, 0] - 3
        csv.writer(file).writerows([names, *values])
    command_json(capsys, "analyze", tmp_path / "in.csv", "--csv", tmp_path / "out.csv")
    rows = rows_in(tmp_path / "out.csv")
    assert [row["observable"] for row in rows] == ["'=1+1", "'-logL", "'@x", *names[3:]]
    assert (rows[-1]["value"], rows[-1]["tau_int"]) == ("-3.0", "")
    assert (tmp_path / "out.csv").read_bytes().startswith(b"\xef\xbb\xbf")
