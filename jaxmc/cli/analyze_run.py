"""`jaxmc analyze` for the run file of a lattice model."""

from pathlib import Path

import jaxmc
from jaxmc.cli import method_summary, options, report, summary
from jaxmc.ensemble.run import discarding


def analyze_run(
    path: str, discard: str, betas: list[float] | None, plot: Path | None, as_json: bool
) -> None:
    run = jaxmc.load(path)
    is_annealed = isinstance(run.kernel, jaxmc.PopulationAnnealing)  # and so has no transient
    if discard == "auto" and run.steps and not is_annealed:
        cut = run.bin_size * int(jaxmc.stats.thermalization_cut(run.trace["energy"]).max())
    else:
        cut = 0 if discard == "auto" else int(discard)
    run = discarding(run, cut) if cut else run
    run, betas = summary.retargeted(run, betas)
    rungs = summary.reweighted(run, betas) if betas else summary.simulated(run)
    facts = {} if betas else method_summary.facts_of(run)
    with options.drawing(plot, lambda: jaxmc.plot.run(run)):
        if not as_json:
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
