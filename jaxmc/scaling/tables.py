"""The report of a scan."""

from collections.abc import Mapping, Sequence

import numpy as np

from jaxmc._tables import Rows, with_remedy, with_unit
from jaxmc.lattice.updates.description import name_of
from jaxmc.lattice.updates.kernel import required_model
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.description import describe
from jaxmc.results.tables import as_temperature, given_temperatures, peak_of
from jaxmc.scaling import kinds
from jaxmc.scaling.critical import Critical
from jaxmc.scaling.crossings import HELICITY
from jaxmc.scaling.curves import Curves
from jaxmc.scaling.diagram import Diagram, Transition
from jaxmc.scaling.family import mean_field_of
from jaxmc.scaling.line import Line
from jaxmc.stats import Estimate

Page = list[str | Rows]

CAVEAT = (
    "The errors of a crossing are statistical only. Those of an extrapolation also\n"
    "hold its systematic part, from the smallest size and the law of the corrections."
)
_KINDS = {
    kinds.CONTINUOUS: "The transition is continuous.",
    kinds.FIRST_ORDER: "The transition is of first order, and lies where its phases weigh alike.",
    kinds.NONE: "The evidence is against a transition in this range.",
    kinds.UNKNOWN: "These sizes cannot tell what kind of transition there is, if any.",
}


def is_in_temperature(sizes: Sequence[Curves]) -> bool:
    return all(given_temperatures(curves.run) for curves in sizes)


def line_page(line: Line) -> Page:
    kernel = line.curves[0].run.kernel
    page: Page = [*(remarks := describe(kernel).remarks()), *[""] * bool(remarks)]
    for curves in line.curves:
        page += [*_of_a_size(curves, line.names), ""]
    if line.crossings:
        page += [*_of_crossings(line), ""]
    else:
        page.append(f"There are no crossings, since {line.why_no_crossing()}.")
    if line.critical is None:
        return page
    page += _of_the_limit(line.critical, line.latent_heat, kernel)
    if line.has_vortices and line.ratio != HELICITY:
        page.append("The XY transition has no nu, and its helicity locates it better than this.")
    elif line.ratio not in (None, HELICITY) and "gamma_over_nu" not in line.crossings[0].exponents:
        page.append(
            f"gamma_over_nu needs a `susceptibility` of the order parameter in {line.ratio}."
        )
    return [*page, _KINDS[line.kind], CAVEAT]


def diagram_page(diagram: Diagram, boundary: Sequence[Transition]) -> Page:
    (name,), largest = diagram.varied.names, diagram.survey[max(diagram.survey)]
    has_heat = any(one.latent_heat is not None for one in boundary)
    headings = _headings([name, "kind", "T", *["latent heat"] * has_heat], largest.kernel)
    rows, beneath = [[*headings, "status"]], []
    for one in boundary:
        found = [one.temperature, *[one.latent_heat] * has_heat]
        statuses = [x.status for x in found if x is not None]
        faults = [status for status in statuses if status != "ok"]
        brief = [*faults, *statuses, "-"][0].split(":")[0]
        rows.append([f"{one.parameters[name]:.6g}", one.kind, *map(_cell, found), brief])
        beneath += faults
    sizes = ", ".join(map(str, diagram.survey))
    head = f"Phase boundary of {name_of(required_model(largest.kernel))}, from the sizes {sizes}"
    doubt = "unknown: these sizes cannot tell; add a larger one, sample longer, or widen the range"
    beneath += [doubt] * any(one.kind == kinds.UNKNOWN for one in boundary)
    return [head, rows, *dict.fromkeys(beneath)]


def _cell(estimate: Estimate | None) -> str:
    return "-" if estimate is None or np.isnan(estimate.value) else str(estimate)


def _headings(names: Sequence[str], kernel: Kernel) -> list[str]:
    """With their units."""
    keys = ("temperature" if x == "T" else x.removeprefix("critical ") for x in names)
    units = describe(kernel).units()
    return [with_unit(k.replace(" ", "_"), units, x) for k, x in zip(keys, names, strict=True)]


def _table(first: str, rows: Mapping[str, Mapping[str, Estimate]], kernel: Kernel) -> Page:
    """A row has room for the first words of one status, so the whole ones stand beneath."""
    lines = [[*_headings([first, *next(iter(rows.values()))], kernel), "status"]]
    statuses: dict[str, tuple[float, str]] = {}
    for label, row in rows.items():
        flagged = {name: one.status for name, one in row.items() if not one.reliable}
        heads = {name: status.split(":")[0] for name, status in flagged.items()}
        brief = next(iter(heads.values()), "ok")
        if flagged and (len(flagged) < len(row) or len(set(heads.values())) > 1):
            groups = {head: [k for k in heads if heads[k] == head] for head in heads.values()}
            brief = "; ".join(f"{head} ({', '.join(group)})" for head, group in groups.items())
        lines.append([label, *map(_cell, row.values()), brief])
        for name, head in heads.items():
            needed = np.nan_to_num(float(row[name].steps_needed))
            statuses[head] = max(statuses.get(head, (0, "")), (needed, flagged[name]))
    return [lines, *(with_remedy(status) for _, status in statuses.values())]


def _of_a_size(curves: Curves, names: Sequence[str]) -> Page:
    run, temperatures = curves.run, given_temperatures(curves.run)
    is_in_beta = curves.axis.parameter or not temperatures
    places = curves.places if is_in_beta else np.array(temperatures)[curves.axis.rungs]
    digits = next(n for n in range(5, 17) if len({f"{x:.{n}g}" for x in places}) == len(places))
    rows = {
        f"{place:.{digits}g}": {name: curves.estimate(name)[k] for name in names}
        for k, place in enumerate(places)
    }
    if "structure_factor" in run.trace:
        for row, found in zip(rows.values(), curves.estimate("structure_factor"), strict=True):
            row["peak of S(q)"] = found[peak_of(found)]
    head = f"{describe(run.kernel).title}: {len(run.trace['energy'])} chains x {run.steps} steps"
    head += f", thinned by {run.thin}" * (run.thin > 1)
    if curves.axis.parameter:
        head += (
            f", at {as_temperature(temperatures[0], describe(run.kernel).units())}"
            if temperatures
            else f", at beta = {curves.axis.betas(0):.7g}"
        )
    return [
        head,
        *_table(curves.axis.parameter or ("T" if temperatures else "beta"), rows, run.kernel),
    ]


def _of_crossings(line: Line) -> Page:
    sizes, ratio = line.curves, str(line.ratio)
    rows = {
        "{}, {}".format(*one.sizes): {
            **(one.parameters or {"T": one.temperature, "beta": one.beta}),
            ratio: one.value,
            **one.exponents,
        }
        for one in line.crossings
    }
    interpolated = [str(curves.size) for curves in sizes if not curves.is_reweighted]
    how = "interpolated" if len(interpolated) == len(sizes) else "reweighted"
    if 0 < len(interpolated) < len(sizes):
        how += f" (interpolated for {', '.join(interpolated)})"
    what = "helicity, by the law of its universal jump" if ratio == HELICITY else ratio
    return [f"Crossings of the {how} {what}", *_table("sizes", rows, sizes[0].run.kernel)]


def _of_the_limit(critical: Critical, latent_heat: Estimate | None, kernel: Kernel) -> Page:
    last = critical.crossing
    if np.isnan(last.place.value):
        return ["The two largest sizes do not cross, so there is no critical point to report."]
    places = last.parameters or {"temperature": last.temperature, "beta": last.beta}
    found = {f"critical {name}": one for name, one in places.items()}
    found |= last.exponents if latent_heat is None else {"latent heat": latent_heat}
    labelled = zip(_headings([*found], kernel), found.values(), strict=True)
    rows = [[name, _cell(one), one.status.split(":")[0]] for name, one in labelled]
    if (mean_field := mean_field_of(kernel)) and not last.parameters:
        label = with_unit("temperature", describe(kernel).units(), "mean-field estimate")
        rows.insert(1, [label, f"{mean_field:.4g}", "-"])
    statuses = (one.status for one in found.values() if not one.reliable)
    source = "from sizes {} and {}".format(*last.sizes)
    if critical.sizes:
        source = f"limit of sizes {critical.sizes[0]} to {critical.sizes[-1]}"
    return [[[source, "value", "status"], *rows], *dict.fromkeys(statuses)]
