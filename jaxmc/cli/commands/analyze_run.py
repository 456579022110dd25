"""`jaxmc analyze` for the run file of a lattice model or a fluid, or for those of a scan."""

from collections.abc import Sequence
from typing import Any

import jaxmc
from jaxmc.cli.options.simulation import first_observable, kernel_in, kernel_of
from jaxmc.cli.output import method_summary, report, scan_summary, summary
from jaxmc.cli.output.files import Outputs, saving
from jaxmc.io.run_files import run_file
from jaxmc.lattice.updates.kernel import model_of
from jaxmc.mcmc.varied import as_equations
from jaxmc.particles.description import fluid_of
from jaxmc.results.ensemble import discarding, records_of
from jaxmc.scaling.family import own_note


def form_a_scan(paths: Sequence[str], model: str | None) -> bool:
    """Whether these runs of lattices have several sizes, and each has several betas."""
    models: list[Any] = [model_of(kernel_in(path, kernel_of(path, model))) for path in paths]
    if any(model is None for model in models):
        return False
    return len({x.lattice.size for x in models}) > 1 and all(x.beta.size > 1 for x in models)


def _slowest(run: jaxmc.Run) -> Any:
    if not fluid_of(run.kernel):
        return run.trace["energy"]
    return run.trace["particles" if "particles" in run.trace else first_observable(run.kernel)]


def _loaded(path: str, model: str | None, discard: str) -> tuple[jaxmc.Run, int]:
    run = jaxmc.load(path, kernel_of(path, model))
    if discard == "auto" and run.steps and not records_of(run).are_independent:
        cut = run.bin_size * int(jaxmc.stats.thermalization_cut(_slowest(run)).max())
    else:
        cut = 0 if discard == "auto" else int(discard)
    return discarding(run, cut) if cut else run, cut


def analyze_scan(
    paths: Sequence[str], model: str | None, discard: str, ratio: str | None, outputs: Outputs
) -> None:
    runs, notes = [], []
    for path in paths:
        header = run_file.read_header(path)
        done, planned = (header["progress"] or {}).get("recorded", 0), header["settings"]["steps"]
        if done:
            runs.append(_loaded(path, model, discard)[0])
        if not done or (done < planned and not header["settings"]["until_error"]):
            notes.append(f"{path} is unfinished: it has {done} of {planned} steps.")
    if not runs:
        raise ValueError("no size of this scan has records yet: give its command again to go on")
    kept = next(filter(None, (own_note(run).get("ratio") for run in runs)), None)
    scan_summary.present(runs, ratio or kept, outputs, notes)


def analyze_run(
    path: str,
    model: str | None,
    discard: str,
    betas: list[float] | None,
    over: dict[str, list[float]],
    outputs: Outputs,
) -> None:
    run, cut = _loaded(path, model, discard)
    run, betas = summary.retargeted(run, betas)
    rungs = summary.reweighted(run, betas, over) if betas or over else summary.simulated(run)
    facts = {} if betas or over else method_summary.facts_of(run)
    facts |= summary.of_the_model(run.kernel, run.names)
    with saving(outputs, lambda: jaxmc.plot.run(run), lambda: summary.rows(run, rungs)):
        if not outputs.as_json:
            print(f"{summary.chains_in(run)} chains of {run.steps} steps, after discarding {cut}")
            for rung in rungs:
                rung.print()
            method_summary.show(facts)
            return
        results = [rung.document() for rung in rungs]
        observables = {
            name if len(results) == 1 else f"{name} at {where}": fields
            for rung, result in zip(rungs, results, strict=True)
            for where in [", ".join(filter(None, [str(rung.beta), as_equations(rung.parameters)]))]
            for name, fields in result["observables"].items()
        }
        document = {"observables": observables, "results": results, "discarded": cut}
        report.print_json(document | facts)
