"""Running one experiment, in this process or in a worker."""

import contextlib
import importlib
import io
import time
from pathlib import Path

import jax

from experiments.report import Report


def title(name: str) -> str:
    return f"{name:24} {importlib.import_module(f'experiments.{name}').__doc__.splitlines()[0]}"


def run(name: str, full: bool, figures: Path) -> int:
    """Returns the number of disagreements."""
    print(f"\n{title(name)}")
    report, began = Report(full), time.perf_counter()
    importlib.import_module(f"experiments.{name}").run(report)
    report.save(figures / f"{name}.png")
    print(f"  {report.failures} disagreements, {time.perf_counter() - began:.0f} s")
    jax.clear_caches()
    return report.failures


def run_in_one_piece(name: str, full: bool, figures: Path) -> int:
    """Prints at the end, so that the lines of several workers do not mix."""
    output = io.StringIO()
    try:
        with contextlib.redirect_stdout(output):
            return run(name, full, figures)
    finally:
        print(output.getvalue(), end="", flush=True)
