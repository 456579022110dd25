"""`jaxmc analyze` for the run file of a lattice model, or for those of a scan."""

from collections.abc import Sequence

import jaxmc
from jaxmc.cli.options.simulation import kernel_of
from jaxmc.cli.output import method_summary, report, scan_summary, summary
from jaxmc.cli.output.files import Outputs, saving
from jaxmc.io.run_files import recipes, run_file
from jaxmc.lattice.updates.kernel import required_model
from jaxmc.results.ensemble import discarding, records_of
from jaxmc.scaling.family import own_note


def form_a_scan(paths: Sequence[str], model: str | None) -> bool:
    """Whether these runs of lattices have several sizes, and each has several betas."""
    kernels = (
        kernel_of(x, model) or recipes.build(run_file.read_header(x)["kernel"]) for x in paths
    )
    models = list(map(required_model, kernels))
    return len({x.lattice.size for x in models}) > 1 and all(x.beta.size > 1 for x in models)


def _loaded(path: str, model: str | None, discard: str) -> tuple[jaxmc.Run, int]:
    run = jaxmc.load(path, kernel_of(path, model))
    if discard == "auto" and run.steps and not records_of(run).are_independent:
        cut = run.bin_size * int(jaxmc.stats.thermalization_cut(run.trace["energy"]).max())
    else:
        cut = 0 if discard == "auto" else int(discard)
    return discarding(run, cut) if cut else run, cut


def analyze_scan(
    paths: Sequence[str], model: str | None, discard: str, ratio: str | None, outputs: Outputs
) -> None:
    runs = [_loaded(path, model, discard)[0] for path in paths]
    kept = next(filter(None, (own_note(run).get("ratio") for run in runs)), None)
    scan_summary.present(runs, ratio or kept, outputs)


def analyze_run(
    path: str, model: str | None, discard: str, betas: list[float] | None, outputs: Outputs
) -> None:
    run, cut = _loaded(path, model, discard)
    run, betas = summary.retargeted(run, betas)
    rungs = summary.reweighted(run, betas) if betas else summary.simulated(run)
    facts = {} if betas else method_summary.facts_of(run)
    with saving(outputs, lambda: jaxmc.plot.run(run), lambda: summary.rows(run, rungs)):
        if not outputs.as_json:
            print(f"{len(run.trace['energy'])} chains of {run.steps} steps, after discarding {cut}")
            for rung in rungs:
                rung.print()
            method_summary.show(facts)
            return
        results = [rung.document() for rung in rungs]
        observables = {
            name if len(results) == 1 else f"{name} at {result['beta']}": fields
            for result in results
            for name, fields in result["observables"].items()
        }
        document = {"observables": observables, "results": results, "discarded": cut}
        report.print_json(document | facts)
