"""`python -m experiments` lists the experiments; name some, or `all`, to run them."""

import argparse
import importlib
import pkgutil
import time
from pathlib import Path

import jax

import experiments
from experiments.report import Report

_SUPPORT = {"__main__", "report"}


def main() -> int:
    names = [m.name for m in pkgutil.iter_modules(experiments.__path__) if m.name not in _SUPPORT]
    parser = argparse.ArgumentParser(prog="python -m experiments", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--full", action="store_true", help="the full size, not the quick one")
    parser.add_argument("--figures", type=Path, default=Path("figures"), help="where to draw")
    options = parser.parse_args()
    if unknown := set(options.names) - {*names, "all"}:
        parser.error(f"unknown experiment {unknown.pop()!r}: choose from all, {', '.join(names)}")

    failed = []
    for name in names if options.names in ([], ["all"]) else options.names:
        module = importlib.import_module(f"experiments.{name}")
        title = f"{name:24} {module.__doc__.splitlines()[0]}"
        if not options.names:
            print(title)
            continue
        print(f"\n{title}")
        report, began = Report(options.full), time.perf_counter()
        module.run(report)
        options.figures.mkdir(parents=True, exist_ok=True)
        report.save(options.figures / f"{name}.png")
        print(f"  {report.failures} disagreements, {time.perf_counter() - began:.0f} s")
        failed += [name] if report.failures else []
        jax.clear_caches()
    if failed:
        print(f"\nFAILED: {', '.join(failed)}")
    return bool(failed)


raise SystemExit(main())
