"""A scan, as `jaxmc scan` and `jaxmc analyze` report it."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jaxmc
from jaxmc.cli.output import report, summary
from jaxmc.cli.output.files import Outputs, saving
from jaxmc.engine import hosts
from jaxmc.lattice.geometry.names import cells_of
from jaxmc.lattice.updates.kernel import required_model
from jaxmc.scaling.crossings import Crossing
from jaxmc.scaling.family import NOTE
from jaxmc.scaling.scan import critical_of, curves_of, why_no_crossing
from jaxmc.scaling.tables import CAVEAT


def present(runs: Sequence[jaxmc.Run], ratio: str | None, outputs: Outputs) -> None:
    hosts.on_the_leader(lambda: _present(jaxmc.Scan(runs, ratio=ratio), outputs))


def _present(scan: jaxmc.Scan, outputs: Outputs) -> None:
    rungs_of = functools.cache(summary.simulated)

    def rows() -> list[dict[str, Any]]:
        return [row for run in scan.runs.values() for row in summary.rows(run, rungs_of(run))]

    with saving(outputs, lambda: jaxmc.plot.scan(scan), rows):
        if outputs.as_json:
            report.print_json(_document(scan, rungs_of))
        else:
            print(scan)


def _document(
    scan: jaxmc.Scan, rungs_of: Callable[[jaxmc.Run], list[summary.Rung]]
) -> dict[str, Any]:
    results, runs = [], []
    for curves in curves_of(scan):
        run = curves.run
        where = {"size": curves.size, "shape": cells_of(required_model(run.kernel).lattice)}
        results += [where | rung.document() for rung in rungs_of(run)]
        how = "reweighted" if curves.is_reweighted else "interpolated"
        settings = {name: x for name, x in summary.facts_of(run).items() if name != NOTE}
        runs.append({**settings, **where, "curves": how})
    crossings = list(map(_of_crossing, scan.crossings))
    return {
        "results": results,
        "crossings": crossings,
        "critical": _of_crossing(critical_of(scan)) if crossings else None,
        "ratio": scan.ratio,
        "notes": [" ".join(CAVEAT.split()) if crossings else why_no_crossing(scan)],
        "runs": runs,
        "version": jaxmc.__version__,
    }


def _of_crossing(crossing: Crossing) -> dict[str, Any]:
    fields = report.estimate_fields
    return {
        "sizes": crossing.sizes,
        **{name: fields(getattr(crossing, name)) for name in ("beta", "temperature", "value")},
        "exponents": {name: fields(found) for name, found in crossing.exponents.items()},
    }
