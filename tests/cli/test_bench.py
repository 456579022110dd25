import json
import types

import pytest

import jaxmc
from jaxmc.cli import main
from jaxmc.cli.commands import bench_cases, bench_runs
from tests.helpers import command_refusal, updates_and_methods

SOLVED = {k: case for k, case in bench_cases.CASES.items() if isinstance(case, bench_runs.Solved)}


def only(monkeypatch, *names, **others):
    monkeypatch.setattr(bench_cases, "CASES", {k: bench_cases.CASES[k] for k in names} | others)
    monkeypatch.setattr(bench_runs, "_SECONDS", 0)


@pytest.mark.thorough
def test_it_checks_times_and_reports(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    only(monkeypatch, *bench_cases.CASES)
    assert main(["bench", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert {check["name"] for check in found["checks"] if check["passed"]} == {*bench_cases.CASES}
    assert [rate["name"] for rate in found["rates"] if rate["updates_per_ns"] > 0] == [*SOLVED]
    assert "| Philox | 6627e8d5" in (tmp_path / "jaxmc-bench.md").read_text()


@pytest.mark.thorough
def test_a_rate_is_not_charged_for_a_trace_that_stays_empty(monkeypatch):
    sample, asked = jaxmc.sample, []

    def counted(*args, steps, **options):
        asked.append(steps)
        return sample(*args, steps=min(steps, 3000), **options)

    # A clock on which each step that is asked for takes a millisecond.
    clock = types.SimpleNamespace(perf_counter=lambda: sum(asked) / 1000)
    monkeypatch.setattr(bench_runs, "time", clock)
    monkeypatch.setattr(jaxmc, "sample", counted)
    monkeypatch.setattr(bench_runs, "_SECONDS", 3)
    _, rate = bench_cases.CASES["random walk, 10 dimensions"]()
    assert rate.updates_per_ns == pytest.approx(256 / 1e6)
    assert asked[-1] == 3000


def test_every_lattice_update_and_method_has_a_case():
    def kinds_in(kernel):
        parts = getattr(kernel, "parts", None) or [getattr(kernel, "kernel", None)]
        return {type(kernel)}.union(*(kinds_in(part) for part in parts if part))

    covered = set().union(*(kinds_in(case.build()) for case in SOLVED.values()))
    assert updates_and_methods() - covered == {jaxmc.lattice.Auto}


def test_a_bias_fails_a_check_and_so_does_a_doubt_that_a_longer_run_keeps():
    walk = SOLVED["random walk, 10 dimensions"]
    assert next(walk()).passed
    assert not next(walk._replace(exact=walk.exact + 0.05)()).passed
    stuck = next(
        walk._replace(build=lambda: jaxmc.mcmc.RandomWalk(bench_cases._far_density, 1e-3))()
    )
    assert (stuck.passed, "in doubt" in stuck.found) == (False, True)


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
