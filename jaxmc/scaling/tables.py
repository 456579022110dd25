"""The report of a scan."""

from collections.abc import Mapping, Sequence

import numpy as np

from jaxmc._tables import Rows, with_remedy
from jaxmc.mcmc.description import describe
from jaxmc.results.tables import given_temperatures, peak_of
from jaxmc.scaling.crossings import HELICITY, Crossing
from jaxmc.scaling.curves import Curves
from jaxmc.scaling.family import has_vortex_transition
from jaxmc.stats import Estimate

Page = list[str | Rows]

CAVEAT = (
    "These errors are statistical only. A critical point is ok once the last two\n"
    "crossings show that corrections to scaling have sunk to the size of its error."
)


def is_in_temperature(sizes: Sequence[Curves]) -> bool:
    return all(given_temperatures(curves.run) for curves in sizes)


def scan_page(
    sizes: Sequence[Curves],
    names: Sequence[str],
    ratio: str | None,
    crossings: Sequence[Crossing],
    critical: Crossing | str,
) -> Page:
    """`critical` may instead be the reason why there are no crossings."""
    page: Page = []
    for curves in sizes:
        page += [*_of_a_size(curves, names), ""]
    if ratio is None or isinstance(critical, str):
        return [*page, f"There are no crossings, since {critical}."]
    page += [*_of_crossings(sizes, ratio, crossings), "", *_of_the_last(critical)]
    if "gamma_over_nu" not in critical.exponents and ratio != HELICITY:
        page.append(f"gamma_over_nu needs a `susceptibility` of the order parameter in {ratio}.")
    if ratio != HELICITY and has_vortex_transition(sizes[0].run.kernel):
        page.append("The XY transition has no nu, and its helicity locates it better than this.")
    return [*page, CAVEAT]


def _table(first: str, rows: Mapping[str, Mapping[str, Estimate]]) -> Page:
    """A row has room for the first words of one status, so the whole ones stand beneath."""
    lines = [[first, *next(iter(rows.values())), "status"]]
    statuses: dict[str, tuple[float, str]] = {}
    for label, row in rows.items():
        flagged = {name: one.status for name, one in row.items() if not one.reliable}
        heads = {name: status.split(":")[0] for name, status in flagged.items()}
        brief = next(iter(heads.values()), "ok")
        if flagged and (len(flagged) < len(row) or len(set(heads.values())) > 1):
            groups = {head: [k for k in heads if heads[k] == head] for head in heads.values()}
            brief = "; ".join(f"{head} ({', '.join(group)})" for head, group in groups.items())
        cells = ["-" if np.isnan(one.value) else str(one) for one in row.values()]
        lines.append([label, *cells, brief])
        for name, head in heads.items():
            needed = np.nan_to_num(float(row[name].steps_needed))
            statuses[head] = max(statuses.get(head, (0, "")), (needed, flagged[name]))
    return [lines, *(with_remedy(status) for _, status in statuses.values())]


def _of_a_size(curves: Curves, names: Sequence[str]) -> Page:
    run, temperatures = curves.run, given_temperatures(curves.run)
    places = temperatures or curves.betas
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
    return [head, *_table("T" if temperatures else "beta", rows)]


def _of_crossings(sizes: Sequence[Curves], ratio: str, crossings: Sequence[Crossing]) -> Page:
    rows = {
        "{}, {}".format(*one.sizes): {"T": one.temperature, "beta": one.beta, ratio: one.value}
        | one.exponents
        for one in crossings
    }
    interpolated = [str(curves.size) for curves in sizes if not curves.is_reweighted]
    how = "interpolated" if len(interpolated) == len(sizes) else "reweighted"
    if 0 < len(interpolated) < len(sizes):
        how += f" (interpolated for {', '.join(interpolated)})"
    what = "helicity, by the law of its universal jump" if ratio == HELICITY else ratio
    return [f"Crossings of the {how} {what}", *_table("sizes", rows)]


def _of_the_last(last: Crossing) -> Page:
    if np.isnan(last.beta.value):
        return ["The two largest sizes do not cross, so there is no critical point to report."]
    found = {"critical temperature": last.temperature, "critical beta": last.beta}
    rows = [
        [name, str(one), one.status.split(":")[0]] for name, one in (found | last.exponents).items()
    ]
    statuses = (one.status for one in (found | last.exponents).values() if not one.reliable)
    heading = ["from sizes {} and {}".format(*last.sizes), "value", "status"]
    return [[heading, *rows], *dict.fromkeys(statuses)]
