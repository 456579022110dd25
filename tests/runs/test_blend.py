"""`--update auto`."""

from types import SimpleNamespace

import numpy as np
import pytest

from jaxmc import models
from jaxmc._xla import tracing_for
from jaxmc.cli import main
from jaxmc.lattice.updates import auto
from jaxmc.rng import Philox, Xoshiro
from jaxmc.runs.stages import blend
from jaxmc.runs.stages.blend_search import BlendSearch
from jaxmc.runs.stages.pilots import Pilots
from jaxmc.runs.stages.step_costs import blend_cost
from tests.helpers import BETA_C, command_json, command_refusal

PILOTS = Pilots.on(1)
CRITICAL = models.Ising((128, 128), beta=BETA_C)
SMALL = ["run", "ising", "--update", "auto", "--chains", "16", "--steps", "1500"]


def with_times(monkeypatch, time, share):
    """Pilots whose results are given. Returns the list of their counts and lengths."""
    taken = []

    def sample(self, counts, steps, warmup, **_):
        taken.append((counts, steps + warmup))
        return SimpleNamespace(
            positions=None, acceptance=np.array([share]), warmup=warmup, steps=steps
        )

    def measured(self, counts):
        self._sample(counts, steps=self._steps, warmup=0)
        return time(*counts)

    monkeypatch.setattr(BlendSearch, "_sample", sample)
    monkeypatch.setattr(BlendSearch, "_time", measured)
    return taken


@pytest.mark.thorough
def test_the_critical_point_gets_clusters_whatever_the_seed_and_resumes(capsys, tmp_path):
    words, path = [*SMALL, "--shape", "128x128", "--steps", 700], tmp_path / "run.nc"
    first = command_json(capsys, *words, "--seed", 2, "--out", path)
    assert (first["rng"], [*first["blend"]]) == ("xoshiro", ["Metropolis", "Wolff"])
    whole = command_json(capsys, *words)
    assert whole["blend"] == first["blend"]
    (result,) = whole["results"]
    energy = result["observables"]["energy"]
    assert abs(energy["value"] - result["exact"]["energy"]) < 4 * energy["error"] < 0.006
    assert result["observables"]["abs_magnetization"]["tau_int"] < 5
    assert main(["resume", str(path), "--steps", "720"]) == 0
    assert f"auto ({first['blend']['Metropolis']} Metropolis + " in capsys.readouterr().out


@pytest.mark.thorough
def test_a_high_temperature_gets_plain_sweeps():
    found = blend.choose_blend(models.Ising((128, 128), beta=BETA_C / 2), Xoshiro(1), PILOTS, 10**6)
    assert found == {"counts": {"Metropolis": 1}, "warmup": None}


@pytest.mark.thorough
@pytest.mark.parametrize(
    "model",
    [
        models.Potts((32, 32), beta=1.005),
        models.ON((32, 32), beta=0.9, components=2),
        models.ON((32, 32), beta=1.4),
    ],
    ids=["Potts", "XY", "O(3)"],
)
def test_wolff_is_not_chosen_where_it_is_slower_than_c(model):
    assert "Wolff" not in blend.choose_blend(model, Xoshiro(1), PILOTS, 10**6)["counts"]


def test_a_short_run_gets_all_clusters_and_no_pilot(monkeypatch):
    taken = with_times(monkeypatch, None, None)
    found = blend.choose_blend(CRITICAL, Xoshiro(1), PILOTS, 1000)
    assert ([*found["counts"]], taken) == (["Metropolis", "SwendsenWang"], [])


@pytest.mark.parametrize("steps", [9700, 20_000, 10**5, 10**6, 10**9])
def test_pilots_take_at_most_a_quarter_of_a_run(steps, monkeypatch):
    taken = with_times(monkeypatch, lambda n, k: 1 / k + 50 / (n + 1) if k else 1e6, share=0.3)
    found = blend.choose_blend(CRITICAL, Xoshiro(1), PILOTS, steps)["counts"]
    parts = [*auto.sweeps(CRITICAL), auto.clusters(CRITICAL)]
    costs = [4 * length * blend_cost(parts, x, Xoshiro(1), 0.3) for x, length in taken]
    assert 0 < sum(costs) < steps * blend_cost(parts, [*found.values()], Xoshiro(1), 0.3) / 4


def test_a_long_run_moves_on_from_the_first_guess(monkeypatch):
    with_times(monkeypatch, lambda n, k: 0.5 + n / 100 if k else 1e6, share=0.3)
    short, long = (blend.choose_blend(CRITICAL, Xoshiro(1), PILOTS, n) for n in (10**5, 10**9))
    assert long["counts"]["Metropolis"] < short["counts"]["Metropolis"]


def test_small_clusters_give_way_to_all_clusters_where_sweeps_fail(monkeypatch):
    with_times(monkeypatch, lambda n, k: 3 if k else 1e6, share=0.01)
    assert "SwendsenWang" in blend.choose_blend(CRITICAL, Xoshiro(1), PILOTS, 10**6)["counts"]


@pytest.mark.thorough
def test_an_accelerator_labels_its_clusters_and_no_blend_lacks_an_ergodic_part():
    with tracing_for("gpu"):
        model = models.ON((4, 4), beta=1, components=2)
        parts = [*auto.sweeps(model), auto.clusters(model)]
    assert [type(p).__name__ for p in parts] == ["HeatBath", "Overrelaxation", "SwendsenWang"]
    pilots = BlendSearch(parts, Philox(1), PILOTS, 10**6)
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
