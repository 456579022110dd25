import types

import pytest

from jaxmc.cli import main
from jaxmc.engine import progress


def told(monkeypatch, reports, **options):
    """`reports` are seconds, each with what is reported then."""
    clock, lines = types.SimpleNamespace(), []
    monkeypatch.setattr(progress, "time", clock)
    forecast = progress.Forecast(lines.append, **options)
    for seconds, *report in reports:
        clock.monotonic = lambda seconds=seconds: seconds
        forecast(*report)
    return lines


def steady(total, seconds, phase="sampling"):
    """100 steps a second, after a minute of compiling."""
    return [(0, "compiling", 0, total), *((60 + t, phase, 1 + 100 * t, total) for t in seconds)]


def test_a_long_run_says_so_once_and_a_short_one_never(monkeypatch):
    (line,) = told(monkeypatch, steady(30_001, range(300)))
    assert line == "29,800 steps are left, and will take about 5 min"
    assert not told(monkeypatch, steady(2500, range(25)))
    assert not told(monkeypatch, steady(30_001, range(20)), limit=20)


def test_it_speaks_again_when_the_warm_up_grows(monkeypatch):
    reports = steady(4001, range(30), "warming up") + steady(9001, range(30, 80), "warming up")
    first, second = told(monkeypatch, reports)
    assert "about 38 s, or more if the warm-up has to grow" in first
    assert "about 60 s" in second


@pytest.mark.parametrize(("more", "lines"), [("", 1), ("--until-error 1e-9", 0)])
def test_the_command_tells(monkeypatch, capsys, more, lines):
    monkeypatch.setattr(progress, "_TIMED_SECONDS", 0)
    monkeypatch.setattr(progress, "_LONG_SECONDS", 0)
    assert main(f"run ising --shape 8x8 --chains 8 --steps 300 {more}".split()) == 0
    assert min(capsys.readouterr().err.count("jaxmc: progress: "), 1) == lines
