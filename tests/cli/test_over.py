"""`--over` in `run`, `scan` and `analyze`; phase diagrams; and scans that are unfinished."""

import numpy as np
import pytest
from scipy.optimize import brentq

import jaxmc
from jaxmc import lattice, models
from jaxmc._checks import Notice
from jaxmc.cli import main
from jaxmc.runs.zooming import all_files_in
from tests.cli.test_scan import rows_in
from tests.helpers import BETA_C, assert_sure_of, command_json, command_refusal
from tests.scaling.test_scan import exact, exact_crossing

USERS = """
from jaxmc import Hamiltonian, terms
def magnet(shape, beta, x=1.0):
    bond = terms.Pair(lambda a, b: -(x**2) * a * b)
    order = terms.Order(lambda s: s)
    return Hamiltonian(shape, terms.States([-1, 1]), beta=beta, terms={"bond": bond}, order=order)
"""


def estimate(fields):
    assert fields["status"] == "ok"
    return jaxmc.Estimate(fields["value"], fields["error"])


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}


@pytest.mark.thorough
@pytest.mark.in_ci
def test_a_run_over_a_field_and_its_reweighting(capsys, tmp_path):
    path, table = tmp_path / "run.nc", tmp_path / "run.csv"
    words = ["run", "ising", "--shape", "4x4", "--beta", 0.25, 0.3, "--over", "field=0:0.6:4"]
    found = command_json(
        capsys, *words, "--chains", 32, "--out", path, "--csv", table, "--plot", tmp_path / "a.png"
    )
    places = [(x["parameters"]["field"], x["beta"]) for x in found["results"]]
    assert places == [(h, beta) for h in (0, 0.2, 0.4, 0.6) for beta in (0.25, 0.3)]
    assert rows_in(table)[-1]["field"] == "0.6"
    (result,) = command_json(capsys, "analyze", path, "--reweight", 0.3, "--over", "field=0.5")[
        "results"
    ]
    assert result["parameters"] == {"field": 0.5}
    assert_sure_of(estimate(result["observables"]["energy"]), -1.457219, within=0.003)
    assert_sure_of(estimate(result["observables"]["magnetization"]), 0.629360, within=0.003)
    assert "--over field=VALUE" in command_refusal(capsys, "analyze", path, "--reweight", 0.3)
    assert command_json(capsys, "resume", path, "--steps", 5001)["results"][-1]["parameters"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run ising --over field", "NAME=FROM:TO:COUNT"),
        ("run ising --over field=0:1", "FROM:TO:COUNT"),
        ("run ising --over field=1", "two or more"),
        ("run potts --over states=2:4:3", "choose from coupling"),
        ("run ising --over field=0:1:3 --field 1", "give it once"),
        ("run ising --over beta=0:1:3", "an option of its own"),
        ("run ising --over field=0:1:3 --population 8", "beta alone"),
        ("scan ising --sizes 4 --beta 1 --over field=0,1 coupling=1,2", "takes one parameter"),
        ("scan ising --sizes 4 --beta 1 --over field=0,1,0", "each of its values once"),
        ("scan ising --sizes 4 --beta 1 2 --over field=0,1 --until-error 0.1", "needs --steps"),
        ("scan ising --sizes 4 --beta 1 2 --over field=0,1 --rungs 4", "its own ladders"),
    ],
)
def test_refusals(capsys, words, message):
    assert message in command_refusal(capsys, *words.split())


@pytest.mark.thorough
@pytest.mark.parametrize("method", [[], ["--tempering"], ["--multicanonical"], ["--bins", 64]])
def test_the_crossing_in_a_parameter_inside_a_users_function(capsys, tmp_path, method):
    """`x²` takes the place of beta, so the exact crossing is known."""
    (tmp_path / "own.py").write_text(USERS)
    words = ["scan", f"{tmp_path}/own.py:magnet", "--sizes", 3, 4, "--beta", 1, *method]
    # Bins are interpolated, and not reweighted, which takes more values and longer runs.
    count, steps = (25, 8000) if "--bins" in method else (9, 4000)
    words += ["--over", f"x=0.85:0.45:{count}", "--chains", 256, "--steps", steps]
    found = command_json(capsys, *words, "--plot", tmp_path / "scan.png")
    (crossing,), (beta, exponents) = found["crossings"], exact_crossing()
    assert_sure_of(estimate(crossing["parameters"]["x"]), beta**0.5, within=0.004)
    assert_sure_of(estimate(crossing["exponents"]["nu"]), exponents["nu"], within=0.1)
    assert (crossing["beta"]["value"], crossing["beta"]["error"]) == (1, 0)
    assert found["critical"]["parameters"]["x"]["status"].startswith("too few sizes")


def coupled(size, betas, J):
    return lattice.Metropolis(models.Ising((size, size), beta=betas, coupling=J))


@pytest.mark.thorough
@pytest.mark.in_ci
def test_a_scan_along_a_parameter_in_python():
    options = {"beta": 0.5, "chains": 512, "steps": 1000, "thin": 4, "seed": 1}
    scan = jaxmc.scan(coupled, [3, 4], over={"J": np.linspace(0.4, 1.4, 6)}, **options)
    place = brentq(lambda J: exact(4, J / 2)["binder"] - exact(3, J / 2)["binder"], 0.6, 1.4)
    assert_sure_of(scan.crossings[0].parameters["J"], place, within=0.01)
    assert_sure_of(scan.curve("binder", 4, J=0.9), exact(4, 0.45)["binder"], within=0.001)
    assert_sure_of(scan.curve("energy", 4, J=0.8), 0.8 * exact(4, 0.4)["energy"], within=0.002)
    assert "critical J" in repr(scan)
    with pytest.raises(TypeError, match="give the place as J"):
        scan.curve("binder", 4, beta=0.5)


@pytest.mark.thorough
@pytest.mark.in_ci
def test_a_phase_diagram_its_folder_and_its_figure(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = ["scan", "ising", "--sizes", 8, 16, 32, "--temperature", "1.6:3.4:7", "--out", "runs"]
    words += ["--over", "coupling=0.3,1,1.3", "--chains", 32]
    found = command_json(capsys, *words, "--csv", "all.csv", "--plot")
    none, *others = found["boundary"]
    assert (none["parameters"], none["kind"], none["temperature"]) == (
        {"coupling": 0.3},
        "none",
        None,
    )
    for one in others:
        assert one["kind"] == "continuous"
        exactly = one["parameters"]["coupling"] / BETA_C
        assert_sure_of(estimate(one["temperature"]), exactly, within=0.01)
    assert sorted(x.name for x in (tmp_path / "runs").glob("*=*")) == ["coupling=1", "coupling=1.3"]
    assert rows_in("all.csv")[-1]["kind"] == "continuous"
    assert (tmp_path / "scan.png").exists()

    before = stamps(tmp_path / "runs")
    assert command_json(capsys, "analyze", "runs") == found
    scan = jaxmc.Scan(map(jaxmc.load, all_files_in(tmp_path / "runs")))
    assert scan.at(coupling=1).critical_temperature.value == others[0]["temperature"]["value"]
    with pytest.raises(ValueError, match=r"at\(coupling=...\)"):
        _ = scan.exponents
    (lost := tmp_path / "runs/coupling=1/L16.nc").unlink()
    assert command_json(capsys, *words) == found
    assert {path for path, time in stamps(tmp_path / "runs").items() if before[path] != time} == {
        lost
    }


@pytest.mark.thorough
@pytest.mark.in_ci
def test_an_unfinished_scan_shows_what_it_has(capsys, tmp_path):
    words = ["scan", "ising", "--temperature", "2:2.6:4", "--steps", 300, "--out", tmp_path]
    done = command_json(capsys, *words, "--sizes", 4, 8)
    assert main([*map(str, words), "--sizes", "4", "8", "16", "--max-seconds", "0.01"]) == 0
    assert "The size 16 stopped during its warm-up" in capsys.readouterr().out
    before = stamps(tmp_path)
    found = command_json(capsys, "analyze", tmp_path)
    assert found["crossings"] == done["crossings"]
    assert "L16.nc is unfinished: it has 0 of 300 steps" in found["notes"][-1]
    assert stamps(tmp_path) == before


@pytest.mark.thorough
def test_a_scan_says_if_compiling_took_its_time_and_keeps_finished_files(tmp_path):
    def own(size, betas):
        return lattice.Metropolis(models.Ising((size, size), beta=betas))

    options = {"beta": [0.3, 0.5], "chains": 4, "steps": 50, "seed": 1, "out": tmp_path}
    options |= {"observe": lambda spins: {"corner": spins[0, 0]}}
    jaxmc.scan(own, [4], **options)
    before = stamps(tmp_path)
    with pytest.warns(Notice, match="compiling and preparing the runs took"):
        jaxmc.scan(own, [4, 10], max_seconds=0.01, **options)
    assert before.items() <= stamps(tmp_path).items()
