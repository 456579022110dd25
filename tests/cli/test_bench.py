import json
import types

import pytest

from jaxmc.cli import main
from jaxmc.cli.commands import bench_cases
from tests.helpers import command_refusal


def only(monkeypatch, *names, **others):
    monkeypatch.setattr(bench_cases, "CASES", {k: bench_cases.CASES[k] for k in names} | others)
    monkeypatch.setattr(bench_cases, "_SECONDS", 0.1)


@pytest.mark.thorough
def test_it_checks_times_and_reports(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    slow = ("one large Ising lattice", "Ising Swendsen-Wang", "O(3) chain heat bath")
    only(monkeypatch, *(name for name in bench_cases.CASES if name not in slow))
    assert main(["bench", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert [check["passed"] for check in found["checks"]] == [True] * 9
    assert [rate["updates_per_ns"] > 0 for rate in found["rates"]] == [True] * 3
    assert "| Philox | 6627e8d5" in (tmp_path / "jaxmc-bench.md").read_text()


@pytest.mark.thorough
def test_a_rate_is_not_charged_for_a_trace_that_stays_empty(monkeypatch):
    sample, asked = bench_cases.jaxmc.sample, []

    def counted(*args, steps, **options):
        asked.append(steps)
        return sample(*args, steps=min(steps, 3000), **options)

    # A clock on which each step that is asked for takes a millisecond.
    clock = types.SimpleNamespace(perf_counter=lambda: sum(asked) / 1000)
    monkeypatch.setattr(bench_cases, "time", clock)
    monkeypatch.setattr(bench_cases.jaxmc, "sample", counted)
    _, rate = bench_cases.CASES["random walk, 10 dimensions"]()
    assert rate.updates_per_ns == pytest.approx(256 / 1e6)
    assert asked[-1] == 1000 * bench_cases._SECONDS


def test_a_wrong_answer_or_a_crash_fails_it_and_no_report_is_lost(tmp_path, monkeypatch, capsys):
    def crash():
        raise RuntimeError("no kernel image")

    monkeypatch.chdir(tmp_path)
    (earlier := tmp_path / "jaxmc-bench.md").write_text("earlier")
    monkeypatch.setattr(bench_cases.rng, "Philox", bench_cases.rng.Threefry)
    only(monkeypatch, "Philox", "Threefry", crash=crash)
    assert main(["bench"]) == 1
    text = capsys.readouterr().out
    assert (text.count("| FAIL |"), text.count("| pass |")) == (2, 1)
    assert "no kernel image" in text
    assert (earlier.read_text(), (tmp_path / "jaxmc-bench-2.md").read_text()) == ("earlier", text)
    assert "a new file" in command_refusal(capsys, "bench", "--out", earlier)
