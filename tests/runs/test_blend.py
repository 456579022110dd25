"""`--update auto`."""

import pytest

from jaxmc import models
from jaxmc._xla import tracing_for
from jaxmc.cli import main
from jaxmc.lattice.updates import auto
from jaxmc.rng import Philox, Xoshiro
from jaxmc.runs.stages import blend
from jaxmc.runs.stages.pilots import Pilots
from tests.helpers import BETA_C, command_json, command_refusal

PILOTS = Pilots.on(1)
SMALL = ["run", "ising", "--update", "auto", "--chains", "16", "--steps", "1500"]


@pytest.fixture(autouse=True)
def _brief_pilots(monkeypatch):
    monkeypatch.setattr(blend, "_MOST_STEPS", 256)


@pytest.mark.thorough
def test_the_critical_point_gets_clusters_whatever_the_seed_and_resumes(capsys, tmp_path):
    words, path = [*SMALL, "--shape", "128x128", "--chains", "2"], tmp_path / "run.nc"
    first = command_json(capsys, *words, "--seed", 2, "--steps", 10, "--out", path)
    assert (first["rng"], [*first["blend"]]) == ("xoshiro", ["Metropolis", "Wolff"])
    whole = command_json(capsys, *words)
    assert whole["blend"] == first["blend"]
    (result,) = whole["results"]
    energy = result["observables"]["energy"]
    assert abs(energy["value"] - result["exact"]["energy"]) < 4 * energy["error"] < 0.006
    assert result["observables"]["abs_magnetization"]["tau_int"] < 5
    assert main(["resume", str(path), "--steps", "20"]) == 0
    assert f"auto ({first['blend']['Metropolis']} Metropolis + " in capsys.readouterr().out


@pytest.mark.thorough
def test_a_high_temperature_gets_plain_sweeps():
    found = blend.choose_blend(models.Ising((128, 128), beta=BETA_C / 2), Xoshiro(1), PILOTS)
    assert found == {"counts": {"Metropolis": 1}, "warmup": None}


@pytest.mark.thorough
def test_an_accelerator_labels_its_clusters_and_no_blend_lacks_an_ergodic_part():
    with tracing_for("gpu"):
        model = models.ON((4, 4), beta=1, components=2)
        parts = [*auto.sweeps(model), auto.clusters(model)]
    assert [type(p).__name__ for p in parts] == ["HeatBath", "Overrelaxation", "SwendsenWang"]
    pilots = blend._Search(parts, Philox(1), PILOTS)
    assert (0, 2, 0) not in [*pilots.around((1, 2, 0)), *pilots.around((0, 2, 1))]
    assert (0, 2, 1) in pilots.around((1, 2, 1))


@pytest.mark.thorough
def test_a_model_without_clusters_gets_its_fastest_sweep(capsys):
    words = ["run", "potts", *SMALL[4:], "--shape", "4x4", "--coupling", "-1"]
    found = command_json(capsys, *words, "--update", "auto")
    assert "blend" not in found
    default = command_json(capsys, *words, "--update", "potts-heatbath")
    assert found["results"] == default["results"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [("--out run.nc", "exists"), ("--start warm", "hot, cold"), ("--steps 0", "at least 1")],
)
def test_bad_input_is_named_before_any_pilot(capsys, tmp_path, monkeypatch, words, cause):
    monkeypatch.setattr(blend, "choose_blend", None)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "run.nc").touch()
    assert cause in command_refusal(capsys, *SMALL, *words.split())
