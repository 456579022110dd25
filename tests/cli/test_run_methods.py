"""`jaxmc run` with the methods that cross barriers."""

import numpy as np
import pytest

import jaxmc
from jaxmc.cli import main
from tests.helpers import command_json, command_refusal
from tests.methods import spectra

thorough = pytest.mark.thorough
SMALL = ["run", "ising", "--shape", "4x4"]


def assert_exact(results, names=("energy", "log_partition", "entropy")):
    for result in results:
        exact = spectra.thermodynamics(spectra.ising(), result["beta"], 16)
        for name in names:
            found = result["observables"][name]
            assert abs(found["value"] - exact[name]) < 4 * found["error"] < 0.04
            assert found["status"] == "ok"


@pytest.mark.thorough
@pytest.mark.in_ci
def test_a_multicanonical_run_is_reported_drawn_and_reweighted_again(capsys, tmp_path):
    path, words = tmp_path / "run.nc", ["--beta", 0.2, 0.44, 0.8, "--span", 0, 0.85]
    found = command_json(capsys, *SMALL, "--multicanonical", *words, "--steps", 4000, "--out", path)
    assert_exact(found["results"])
    assert found["round_trips"] > 20
    assert found["log_partition_from"] is None
    density = found["density_of_states"]
    assert density["at"][:2] == pytest.approx([-2, -1.5])
    assert np.exp(density["value"][:2]) == pytest.approx([2, 32], rel=0.15)

    assert_exact(command_json(capsys, "analyze", path, "--reweight", 0.1, 0.3, 0.6)["results"])
    assert "need their weights" in command_refusal(capsys, "analyze", path, "-c", "energy")
    histogram = jaxmc.plot.run(jaxmc.load(path)).axes[-1]
    assert [line.get_ydata().sum() for line in histogram.lines] == pytest.approx([1] * 3, abs=0.01)


@thorough
def test_a_population_is_reported_and_drawn(capsys, tmp_path):
    path, words = tmp_path / "run.nc", ["--temperature", 4, 2, "--population", 256, "--sweeps", 3]
    words += ["--warmup", 4, "--until-error", 0.002]
    found = command_json(capsys, *SMALL, *words, "--out", path, "--plot", tmp_path / "p.png")
    assert_exact(found["results"])
    assert found["steps"] in (2, 4, 8, 16)
    assert main(["analyze", str(path), "--discard", "auto"]) == 0
    assert f"{found['stages']} steps in beta" in capsys.readouterr().out
    assert "anneal again" in command_refusal(capsys, "analyze", path, "--reweight", 0.3)


@thorough
def test_a_chosen_ladder_says_from_where_its_free_energy_counts(capsys):
    found = command_json(capsys, *SMALL, "--temperature", 1.5, 10, "--rungs", 4, "--steps", 500)
    results = found["results"]
    assert [results[k]["temperature"] for k in (0, -1)] == [10, 1.5]
    assert np.ptp(found["swap_rates"]) < 0.08
    assert_exact(results, ["energy"])
    assert found["log_partition_from"] == 0.1
    logs = spectra.thermodynamics(spectra.ising(), [0.1, 1 / 1.5], 16)["log_partition"]
    last = results[-1]["observables"]["log_partition"]
    assert abs(last["value"] - np.diff(logs)) < 4 * last["error"] < 0.01


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("ising --multicanonical --tempering", "give one of --tempering and --multicanonical"),
        ("ising --measure log_partition", "needs one of --tempering"),
        ("ising --span 0 1", "is for --multicanonical"),
        ("ising --multicanonical --span 1", "two betas"),
        ("ising --population 8 --bins 8", "leave out bins"),
        ("ising --sweeps 3", "is for --population"),
        ("ising --population 0", "population must be"),
        ("ising --population 8 --warmup auto", "sweeps at the first beta"),
        ("ising --rungs many", "auto, or a number"),
        ("ising --rungs auto --beta 0.1 0.2 0.3", "two different betas"),
        ("ising --population 8 --replicas 2", "without replicas"),
        ("gaussian --fourier-mass 1", "is for --update hmc"),
        ("su2 --flow-time 1", "is for --measure charge_squared"),
        ("su2 --update winding", "is no update for su2"),
        ("u1 --shape 4x4x4 --update winding", "in two dimensions"),
    ],
)
def test_refusals(words, message, capsys):
    assert message in command_refusal(capsys, "run", *words.split())
