"""`jaxmc bench`: is this machine's back end right, and how fast is it?"""

import itertools
import platform
import sys
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxmc.cli.options import common
from jaxmc.cli.output import report


def bench(
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The report.  [default: jaxmc-bench.md]")
    ] = None,
    as_json: common.AsJson = False,
) -> None:
    """Check known answers and exact results here, time each update, and write a report.

    It takes a few minutes. The exit status is 1 if a check fails.
    """
    if out is not None and (out.exists() or not out.parent.is_dir()):
        raise ValueError(f"--out {out}: give a new file's name, in a folder that exists")
    began = time.perf_counter()
    from jaxmc.cli.commands.bench_cases import CASES
    from jaxmc.cli.commands.bench_runs import Check
    from jaxmc.io.run_files.atomic import write_output

    found: dict[str, Any] = {"machine": _machine(), "checks": [], "rates": []}
    for name, case in CASES.items():
        if sys.stderr.isatty():
            report.say("bench", name)
        try:
            results = list(case())
        except Exception as error:  # on a new device, this is what the report is for
            results = [Check(f"{type(error).__name__}: {error}"[:300], False)]
        for result in results:
            kind = "checks" if isinstance(result, Check) else "rates"
            found[kind].append({"name": name, **result._asdict()})
    found["passed"] = all(check["passed"] for check in found["checks"])
    found["seconds"] = time.perf_counter() - began
    text, path = _as_markdown(found), out or _unused_name()
    report.print_json(found) if as_json else print(text)
    write_output(path, f"{text}\n".encode(), "the report")
    report.say("bench", f"the report is in {path}")
    raise typer.Exit(not found["passed"])


def _machine() -> dict[str, Any]:
    """Without anything that would name it or its user."""
    import jax

    import jaxmc
    from jaxmc._machine import cores
    from jaxmc.engine.devices import choose_devices

    devices = choose_devices(None)
    return {
        "backend": devices[0].platform,
        "device": devices[0].device_kind,
        "devices": len(devices),
        "cores": cores(),
        "system": f"{platform.system()} {platform.machine()}",
        "python": platform.python_version(),
        "jax": jax.__version__,
        "jaxmc": jaxmc.__version__,
    }


def _as_markdown(found: dict[str, Any]) -> str:
    def table(heads: list[str], rows: list[list[str]]) -> str:
        lines = [heads, ["---"] * len(heads), *rows]
        return "\n".join(f"| {' | '.join(' '.join(x.split()) for x in line)} |" for line in lines)

    checks = [[c["name"], c["found"], "pass" if c["passed"] else "FAIL"] for c in found["checks"]]
    rates = [[r["name"], r["size"], f"{r['updates_per_ns']:.3g}"] for r in found["rates"]]
    verdict = "All checks passed" if found["passed"] else "SOME CHECKS FAILED"
    parts = [
        "# jaxmc bench",
        ", ".join(f"{name} {value}" for name, value in found["machine"].items()),
        table(["Check", "Found", "Verdict"], checks),
        table(["Rate, measuring every step", "Chains, sites", "Updates/ns"], rates),
        f"{verdict}, in {found['seconds']:.0f} s.",
    ]
    return "\n\n".join(parts)


def _unused_name() -> Path:
    names = (Path(f"jaxmc-bench{f'-{n}' * (n > 1)}.md") for n in itertools.count(1))
    return next(path for path in names if not path.exists())
