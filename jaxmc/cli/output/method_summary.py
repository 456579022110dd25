"""What the commands report of a run's method, which concerns all its betas together."""

import contextlib
from typing import Any

import numpy as np

import jaxmc
from jaxmc.cli.output.report import array_fields, shortest
from jaxmc.lattice.updates.kernel import required_model
from jaxmc.mcmc import parameters
from jaxmc.mcmc.varied import as_equations
from jaxmc.methods.base import Method
from jaxmc.results.tables import featured


def betas_of(run: jaxmc.Run) -> list[float]:
    """The user's own numbers if they are known, which the model has rounded."""
    betas, given = np.ravel(parameters.betas_of(run.kernel)), run.notes.get("betas")
    with contextlib.suppress(TypeError, ValueError):  # the notes may be a user's own, or damaged
        given = list(given) * (len(betas) // max(len(given), 1))  # type: ignore[arg-type]
        if np.array_equal(np.array(given, betas.dtype), betas):
            return given
    return list(map(shortest, betas))


def facts_of(run: jaxmc.Run) -> dict[str, Any]:
    kernel = run.kernel
    facts: dict[str, Any] = {}
    if isinstance(kernel, Method) and "log_partition" in featured(run):
        is_absolute = "entropy" in kernel.thermodynamics()
        facts["log_partition_from"] = None if is_absolute else min(betas_of(run))
        if varied := parameters.varied_in(kernel):
            facts["log_partition_from"] = varied.at(varied.anchors[0])
    if "round_trips" in run.trace:
        facts["round_trips"] = np.ptp(np.asarray(run.trace["round_trips"], float), 1).mean()
    if "swap_rate" in run.trace:
        facts["swap_rates"] = np.asarray(run.trace["swap_rate"], float).mean((0, 1)).tolist()
    if isinstance(kernel, jaxmc.PopulationAnnealing):
        facts["stages"] = len(kernel.learned.taken())
    if isinstance(kernel, jaxmc.Multicanonical):
        facts["span"] = None if run.parameters else list(map(shortest, kernel.span))
        facts["acceptance"] = float(np.ravel(run.acceptance)[0])
    if (
        isinstance(kernel, jaxmc.Multicanonical)
        and facts["span"]
        and run.steps > 1
        and run.bin_size == 1
    ):
        energies, logs = jaxmc.density_of_states(run)
        per_site = energies / required_model(kernel).lattice.size
        facts["density_of_states"] = array_fields(per_site, logs)
    return facts


def show(facts: dict[str, Any]) -> None:
    lines = []
    if "swap_rates" in facts:
        rates = ", ".join(f"{rate:.2f}" for rate in facts["swap_rates"])
        lines.append(f"swap rates {rates}; {facts['round_trips']:.1f} round trips a chain")
    if "coexistence" in facts and "round_trips" in facts:
        lines.append(f"{facts['round_trips']:.1f} round trips a chain, between gas and liquid")
    if "stages" in facts:
        lines.append(f"{facts['stages']} steps in beta")
    if "acceptance" in facts:
        ends = "the ends of the parameter's range"
        if facts["span"]:
            ends = "the energies of beta = {:.5g} and {:.5g}".format(*facts["span"])
        lines.append(
            f"{facts['round_trips']:.1f} round trips a chain, between {ends}; "
            f"acceptance {facts['acceptance']:.3f}"
        )
    if "density_of_states" in facts:
        lines.append("--json has the density of states, and --plot draws it and the histogram")
    if (first := facts.get("log_partition_from")) is not None:
        where = as_equations(first if isinstance(first, dict) else {"beta": first})
        lines.append(f"log_partition is less its value at {where}")
    if lines:
        print("", *lines, sep="\n")
