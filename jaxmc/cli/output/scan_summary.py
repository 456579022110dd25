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
from jaxmc.scaling.diagram import Transition
from jaxmc.scaling.family import NOTE
from jaxmc.scaling.line import Line
from jaxmc.scaling.scan import analysis_of, waiting_in
from jaxmc.scaling.tables import CAVEAT

RungsOf = Callable[[jaxmc.Run], list[summary.Rung]]


def present(
    runs: Sequence[jaxmc.Run], ratio: str | None, outputs: Outputs, notes: Sequence[str] = ()
) -> None:
    hosts.on_the_leader(lambda: _present(jaxmc.Scan(runs, ratio=ratio), outputs, notes))


def _present(scan: jaxmc.Scan, outputs: Outputs, notes: Sequence[str]) -> None:
    rungs_of = functools.cache(summary.simulated)
    with saving(outputs, lambda: jaxmc.plot.scan(scan), lambda: _rows(scan, rungs_of)):
        if outputs.as_json:
            report.print_json(_document(scan, rungs_of, [*waiting_in(scan), *notes]))
        else:
            print(scan, *notes, sep="\n")


def _rows(scan: jaxmc.Scan, rungs_of: RungsOf) -> list[dict[str, Any]]:
    """A phase diagram's end with its boundary, which is of no one size."""
    rows = [row for run in scan.runs.values() for row in summary.rows(run, rungs_of(run))]
    if not scan.boundary:
        return rows
    blank = dict.fromkeys(rows[0]) | {name: rows[0][name] for name in ("model", "lattice")}
    column = list(rows[0])[-1]
    limits = [
        blank
        | (report.estimate_fields(found) if found else {})
        | {"observable": name, column: next(iter(one.parameters.values())), "kind": one.kind}
        for one in scan.boundary
        for name, found in (
            ("transition_temperature", one.temperature),
            ("latent_heat", one.latent_heat),
        )
        if found or name != "latent_heat"
    ]
    return [row | {"kind": None} for row in rows] + limits


def _document(scan: jaxmc.Scan, rungs_of: RungsOf, notes: Sequence[str]) -> dict[str, Any]:
    results, runs, analysis = [], [], analysis_of(scan)
    for size, run in scan.runs.items():
        where = {"size": size, "shape": cells_of(required_model(run.kernel).lattice)}
        results += [where | rung.document() for rung in rungs_of(run)]
        facts = summary.facts_of(run).items()
        runs.append({name: x for name, x in facts if name not in (NOTE, "magnet", "units")} | where)
    caveat = " ".join(CAVEAT.split())
    if isinstance(analysis, Line):
        found, caveat = _of_line(analysis), caveat if scan.crossings else analysis.why_no_crossing()
        for own, curves in zip(runs, analysis.curves, strict=True):
            own["curves"] = "reweighted" if curves.is_reweighted else "interpolated"
    else:
        boundary = list(map(_of_transition, scan.boundary, analysis.lines))
        found = {"crossings": [], "critical": None, "boundary": boundary}
    rest = {"ratio": scan.ratio, "notes": [caveat, *notes], "runs": runs}
    rest |= summary.of_the_model(run.kernel, [*run.names, "latent_heat"])
    return {"results": results, **found, **rest, "version": jaxmc.__version__}


def _of_line(line: Line) -> dict[str, Any]:
    found, extrapolation = line.critical, None
    if found and found.sizes:
        names = {"place": line.parameter or "beta"}
        systematic = {names.get(name, name): x for name, x in found.systematic.items()}
        extrapolation = {"sizes": found.sizes, "systematic": systematic}
    return {
        "crossings": list(map(_of_crossing, line.crossings)),
        "critical": found and _of_crossing(found.crossing),
        "extrapolation": extrapolation,
        "kind": line.kind,
        "latent_heat": _fields(line.latent_heat),
    }


def _of_transition(transition: Transition, line: Line) -> dict[str, Any]:
    own = {"parameters": transition.parameters, "temperature": _fields(transition.temperature)}
    return own | _of_line(line) | {"kind": transition.kind}


def _fields(estimate: jaxmc.Estimate | None) -> dict[str, Any] | None:
    return None if estimate is None else report.estimate_fields(estimate)


def _of_crossing(crossing: Crossing) -> dict[str, Any]:
    parameters = {name: _fields(found) for name, found in crossing.parameters.items()}
    return {
        "sizes": crossing.sizes,
        **({"parameters": parameters} if parameters else {}),
        **{name: _fields(getattr(crossing, name)) for name in ("beta", "temperature", "value")},
        "exponents": {name: _fields(found) for name, found in crossing.exponents.items()},
    }
