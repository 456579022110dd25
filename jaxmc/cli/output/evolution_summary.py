"""An ensemble in time, as `jaxmc evolve` reports it."""

from collections.abc import Mapping
from typing import Any

import jaxmc
from jaxmc.cli.output import report, spreadsheet, summary
from jaxmc.cli.output.files import Outputs, saving
from jaxmc.engine import hosts
from jaxmc.mcmc.description import describe
from jaxmc.results.evolution import single_curves


def present(evolution: jaxmc.Evolution, facts: Mapping[str, Any], outputs: Outputs) -> None:
    hosts.on_the_leader(lambda: _present(evolution, facts, outputs))


def _present(evolution: jaxmc.Evolution, facts: Mapping[str, Any], outputs: Outputs) -> None:
    with saving(
        outputs,
        lambda: jaxmc.plot.evolution(evolution),
        lambda: _rows(evolution),
        lambda: evolution.positions,
    ):
        if not outputs.as_json:
            print(evolution)
            return
        singles = single_curves(evolution)
        curves = {
            x: report.array_fields(evolution.at, evolution.estimate(x)) for x in evolution.names
        }
        for name in singles:
            curves[name]["covariance"] = evolution.curve(name).matrix.tolist()
        schedule = {name: x.tolist() for name, x in evolution.schedule.items()}
        model = summary.of_the_model(evolution.kernel, evolution.names)
        report.print_json(
            {
                "curves": curves,
                "schedule": schedule,
                **facts,
                **model,
                "version": jaxmc.__version__,
            }
        )


def _rows(evolution: jaxmc.Evolution) -> list[dict[str, Any]]:
    return [
        spreadsheet.with_parameters(
            {"steps": int(time), "observable": name, **report.estimate_fields(found[k])}
            | spreadsheet.unit_of(name, describe(evolution.kernel).units()),
            {key: float(x[k]) for key, x in evolution.schedule.items()},
        )
        for name, found in single_curves(evolution).items()
        for k, time in enumerate(evolution.at)
    ]
