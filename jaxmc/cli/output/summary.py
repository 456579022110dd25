"""A run of a lattice model or a fluid, as the commands report it."""

import dataclasses
import itertools
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

import jaxmc
from jaxmc._checks import real_array
from jaxmc._tables import with_unit
from jaxmc.cli.options import model_file
from jaxmc.cli.output import fluid_summary, method_summary, report, spreadsheet
from jaxmc.cli.output.files import Outputs, saving
from jaxmc.engine import hosts
from jaxmc.io.run_files import run_file
from jaxmc.lattice.contract.hints import IsMagnet
from jaxmc.lattice.contract.model import reported
from jaxmc.lattice.geometry.names import cells_of, kind_of
from jaxmc.lattice.updates.kernel import model_of, required_model
from jaxmc.mcmc.description import describe
from jaxmc.mcmc.parameters import betas_of, temperatures_at, with_betas
from jaxmc.mcmc.varied import as_equations
from jaxmc.particles.description import fluid_of
from jaxmc.results import tables
from jaxmc.results.ensemble import exact_values
from jaxmc.results.run import reweighting_of
from jaxmc.scaling.family import size_of


class Rung(NamedTuple):
    """The results at one beta."""

    beta: float
    acceptance: float
    estimates: dict[str, jaxmc.Estimate]
    exact: dict[str, float]
    shown: list[str]
    """The estimates that the table has."""
    arrays: dict[str, tuple[np.ndarray, jaxmc.Estimate]]
    """Each with the places of its entries."""
    temperature: float | None = None
    """If that is what the user gave."""
    failures: Mapping[str, int] = MappingProxyType({})
    parameters: Mapping[str, float] = MappingProxyType({})
    units: Mapping[str, str] = MappingProxyType({})

    def document(self) -> dict[str, Any]:
        estimates, peak = self.estimates, {}
        if found := self._peak():
            estimates, peak = estimates | {"structure_factor": found[1]}, {"peak": found[0]}
        arrays = {name: report.array_fields(*found) for name, found in self.arrays.items()}
        return {
            "beta": self.beta,
            "temperature": self.temperature or (1 / self.beta if self.beta else None),
            **({"parameters": dict(self.parameters)} if self.parameters else {}),
            "acceptance": self.acceptance,
            "observables": {name: report.estimate_fields(x) for name, x in estimates.items()},
            "exact": self.exact,
            **peak,
            **self.failures,
            **({"arrays": arrays} if arrays else {}),
        }

    def print(self) -> None:
        how = "reweighted" if np.isnan(self.acceptance) else f"acceptance {self.acceptance:.3f}"
        given = (
            f"{tables.as_temperature(self.temperature, self.units)}, " if self.temperature else ""
        )
        where = as_equations(self.parameters, self.units) + ", " * bool(self.parameters) + given
        where += as_equations({"beta": self.beta}, self.units)
        print(f"\n{where}, {how}{tables.in_words(self.failures)}")
        rows, peak = {name: self.estimates[name] for name in self.shown}, self._peak()
        rows |= self._sublattices() | ({"structure_factor": peak[1]} if peak else {})
        report.print_estimates("observable", rows, self.exact, self.units)
        if peak:
            wave = ", ".join(f"{q:.4f}" for q in peak[0])
            print(f"structure_factor is at its peak, q = ({wave})")
        if drawn := [name for name in self.arrays if name not in self.units]:
            print(f"--json and --plot have all of {' and '.join(drawn)}")

    def _sublattices(self) -> dict[str, jaxmc.Estimate]:
        """The rows of a magnet that has several."""
        atoms, moments = self.arrays.get("sublattice_moments", ([], []))
        labels = (with_unit("moment", self.units, f"moment of {atom}") for atom in atoms)
        return {label: moments[k] for k, label in enumerate(labels)} if len(atoms) > 1 else {}

    def _peak(self) -> tuple[list[float], jaxmc.Estimate] | None:
        if "structure_factor" not in self.arrays:
            return None
        at, estimate = self.arrays["structure_factor"]
        index = tables.peak_of(estimate)
        return np.atleast_1d(at[index].round(12) + 0).tolist(), estimate[index]


def is_model_run(path: Path | str) -> bool:
    header = run_file.read_header(path)
    return header["kernel"] is not None and run_file.sweeps(header)


def require_model_run(path: Path) -> None:
    if not is_model_run(path):
        need = missing_code(path) or "use jaxmc.resume in Python"
        raise ValueError(f"{path} is not a run of a built-in lattice model or fluid: {need}")


def missing_code(path: Path | str) -> str | None:
    """What to do, if a run file lacks the code of its model, and that is known."""
    header = run_file.read_header(path)
    model, parts = str(header["settings"]["notes"].get("model")), header.get("unsaved")
    if header["kernel"] is not None or not (parts or model_file.is_one(model)):
        return None
    remedy = f"give --model {model}" if model_file.is_one(model) else "pass the kernel in Python"
    return f"a run file cannot hold the code of {' or '.join(parts or ['your model'])}, so {remedy}"


def _rungs(
    betas: Sequence[float],
    acceptance: Any,
    estimates: dict[str, Any],
    exact: dict[str, Any],
    run: jaxmc.Run,
) -> list[Rung]:
    indices = range(len(betas)) if next(iter(estimates.values())).shape else [()]
    estimates = {name: jax.device_get(x) for name, x in estimates.items()}
    description = describe(run.kernel)
    places, headlines, units = description.arrays(), tables.headlines(run), description.units()
    return [
        Rung(
            beta,
            float(np.ravel(acceptance[index])[0]),
            {name: estimates[name][index] for name in estimates if name not in places},
            tables.exact_at(exact, index, estimates),
            [name for name in headlines if name in estimates and name not in places],
            {
                name: (at, estimates[name][index])
                for name, at in places.items()
                if name in estimates
            },
            temperatures_at(beta, description.boltzmann)[0] if units and beta else None,
            units=units,
        )
        for beta, index in zip(betas, indices, strict=True)
    ]


def simulated(run: jaxmc.Run) -> list[Rung]:
    shape = betas_of(run.kernel).shape
    estimates = {name: run.estimate(name) for name in tables.reported(run)}
    is_flat = isinstance(run.kernel, jaxmc.Multicanonical)
    acceptance = np.full(shape, np.nan) if is_flat else run.acceptance
    rungs = _rungs(method_summary.betas_of(run), acceptance, estimates, exact_values(run), run)
    given: Any = tables.given_temperatures(run) or [None] * len(rungs)
    return [
        rung._replace(
            temperature=temperature,
            failures=tables.failures(run, index),
            parameters={name: float(x[index]) for name, x in run.parameters.items()},
        )
        for rung, temperature, index in zip(rungs, given, np.ndindex(shape), strict=True)
    ]


def retargeted(run: jaxmc.Run, betas: list[float] | None) -> tuple[jaxmc.Run, list[float] | None]:
    """A multicanonical run takes `betas` as its own, so that none are left to reweight to."""
    is_free = betas and run.bin_size == 1 and not run.parameters
    if not (is_free and isinstance(flat := run.kernel, jaxmc.Multicanonical)):
        return run, betas
    inner = with_betas(flat.kernel.rung(0), real_array("--reweight", betas, least=0))
    flat = eqx.tree_at(lambda kernel: kernel.kernel, flat, inner)
    return dataclasses.replace(run, kernel=flat, notes={"betas": betas}), None


def reweighted(
    run: jaxmc.Run, betas: Sequence[float] | None, over: Mapping[str, list[float]]
) -> list[Rung]:
    """Without `betas`, at the run's own."""
    if fluid_of(run.kernel):
        raise ValueError("a run of particles cannot be reweighted: simulate those values too")
    if list(over) != list(run.parameters):
        name = " and ".join(run.parameters)
        raise ValueError(
            f"this run varies {name}: say where to with --over {name}=VALUE"
            if name
            else "this run varies no parameter"
        )
    reweighting, rungs = reweighting_of(run), []
    names = [name for name in reported(required_model(run.kernel)) if not reweighting.why_not(name)]
    betas = betas or list(dict.fromkeys(method_summary.betas_of(run)))
    for *values, beta in itertools.product(*over.values(), betas):
        target = dict(zip(over, values, strict=True))
        estimates = {name: run.reweight(name, beta=beta, **target) for name in names}
        exact = describe(reweighting.kernel_at(beta, *values)).exact()
        (rung,) = _rungs([beta], np.array(np.nan), estimates, exact, run)
        rungs.append(rung._replace(parameters=target))
    return rungs


def chains_in(run: jaxmc.Run) -> int:
    return len(next(iter(run.trace.values())))


def facts_of(run: jaxmc.Run) -> dict[str, Any]:
    facts = {"model": _class_name(run.kernel)}
    if model := model_of(run.kernel):
        facts["shape"] = model.lattice.shape
    facts |= {**run.notes, "chains": chains_in(run), "steps": run.steps, "warmup": run.warmup}
    facts |= of_the_model(run.kernel, run.names)
    return facts | {"thin": run.thin, "bin_size": run.bin_size, **method_summary.facts_of(run)}


def _class_name(kernel: jaxmc.mcmc.Kernel) -> Any:
    fluid = fluid_of(kernel)
    return type(fluid.potential if fluid else required_model(kernel)).__name__


def of_the_model(kernel: jaxmc.mcmc.Kernel, names: Iterable[str]) -> dict[str, Any]:
    """What the documents of a magnet or a fluid have beyond others. `names` are the observables."""
    if fluid := fluid_of(kernel):
        return fluid_summary.facts_of(fluid)
    if not isinstance(model := required_model(kernel), IsMagnet):
        return {}
    return {"magnet": model.facts(), "units": tables.units_of(kernel, names)}


def rows(run: jaxmc.Run, rungs: Sequence[Rung]) -> list[dict[str, Any]]:
    """For a spreadsheet."""
    where: dict[str, Any] = {"model": str(run.notes.get("model", _class_name(run.kernel)))}
    if model := model_of(run.kernel):
        where["lattice"] = kind_of(model.lattice).removesuffix(" lattice")
        where |= {"shape": "x".join(map(str, cells_of(model.lattice))), "size": size_of(run)}
    else:
        where["system"] = describe(run.kernel).title
    return [
        spreadsheet.with_parameters(
            {**where, **{key: result[key] for key in ("beta", "temperature")}, "observable": name}
            | fields
            | {"exact": result["exact"].get(name)}
            | spreadsheet.unit_of(name, describe(run.kernel).units()),
            result.get("parameters", {}),
        )
        for result in (rung.document() for rung in rungs)
        for name, fields in result["observables"].items()
    ]


def present(run: jaxmc.Run, outputs: Outputs, seconds: float) -> None:
    hosts.on_the_leader(lambda: _present(run, outputs, seconds))


def _present(run: jaxmc.Run, outputs: Outputs, seconds: float) -> None:
    rungs, facts = simulated(run), facts_of(run)
    facts["seconds"] = seconds
    with saving(
        outputs, lambda: jaxmc.plot.run(run), lambda: rows(run, rungs), lambda: run.positions
    ):
        if outputs.as_json:
            report.print_json(
                {"results": [r.document() for r in rungs], **facts, "version": jaxmc.__version__}
            )
            return
        what = describe(run.kernel).title
        if "shape" in facts:
            what = f"{facts['model']} {'x'.join(map(str, facts['shape']))}"
        if facts.get("lattice", "hypercubic") != "hypercubic":
            what += f" {facts['lattice']}"
        update = facts.get("update", type(run.kernel).__name__)
        if "blend" in facts:
            update += f" ({' + '.join(f'{n} {name}' for name, n in facts['blend'].items())})"
        if "replicas" in facts:
            update += f", {facts['replicas']} replicas"
        if "multicanonical" in facts:
            update += ", multicanonical"
        if "population" in facts:
            update += f", populations of {facts['population']}"
        print(
            f"{what}, {update}: {facts['chains']} "
            f"chains x {run.steps} steps after {run.warmup} of warm-up ({seconds:.1f} s)"
        )
        for remark in describe(run.kernel).remarks():
            print(remark)
        for rung in rungs:
            rung.print()
        method_summary.show(facts)
