"""What a run file knows against the estimates of its columns, without its kernel."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxmc.io.run_files import netcdf, run_file
from jaxmc.io.tables.formats.run import columns_of
from jaxmc.io.tables.names import made_distinct
from jaxmc.mcmc.kernel import Faults
from jaxmc.mcmc.parameters import in_every_column
from jaxmc.results import checks
from jaxmc.results import groups as grouping
from jaxmc.start.verdict import StartVerdict
from jaxmc.stats import Estimate
from jaxmc.stats.result import flag
from jaxmc.stats.status import Status


def checked_columns(estimates: Mapping[str, Estimate], path: str, cut: int) -> dict[str, Estimate]:
    """As `Run.estimate` would judge them, once `cut` entries of each chain are discarded."""
    header, groups, betas = netcdf.read(path)
    settings, progress = run_file.settings_of(header), header["progress"]
    size = settings.bin_size(progress["recorded"])
    accepted, proposed, _, _, *faults = run_file.recorded_counts(groups)
    trace, stalls = {name: x[:, cut:] for name, x in groups["posterior"].items()}, {}
    if size == 1 and not run_file.sweeps(header):
        with np.errstate(invalid="ignore"):
            acceptance = np.asarray(accepted / proposed)
        stalls = _by_column(trace, checks.find_stalls(trace, acceptance, betas))
    faults_of = _by_column(trace, [np.reshape(x, (betas, -1)).sum(1) for x in faults])
    weighed = (faults[0], proposed) if "tuned" in groups else ()
    shares_of = _by_column(trace, [np.reshape(x, (betas, -1)).max(1) for x in weighed])
    limits = {name: Status[x] for name, x in header.get("limits", {}).items() if name in trace}
    has_met = _by_column(trace, [np.asarray(trace[name].any((0, 1))) for name in limits])
    verdict = None
    if monitored := run_file.monitored_of(header, groups):
        times = progress["warmed"], progress["recorded"] // size, settings.thin * size
        verdict = StartVerdict(*times, monitored).discarding(cut)
        verdict = verdict.in_columns(groups["posterior"], _split)
    if members := settings.group_size:
        is_brief = grouping.is_brief(progress["recorded"], settings.thin, progress["warmed"])
        columns = _split(trace)
        estimates = {
            name: grouping.judged(x, columns[name], members, is_brief=is_brief)
            for name, x in estimates.items()
        }
    found = {}
    for name, estimate in estimates.items():
        estimate = checks.flag_rounded_mean(estimate, header["x64"])
        if stalls:
            estimate = checks.flag_stalled(estimate, checks.Stalls(*stalls[name]))
        if verdict:
            estimate = verdict.flag_remembered(estimate, name, estimates.__getitem__)
            estimate = verdict.flag_unforgotten(estimate, name)
        if shares_of:
            divergent, tried = shares_of[name]
            estimate = checks.flag_divergent_share(estimate, divergent, tried, 1)
        estimate = checks.flag_faults(estimate, Faults(*faults_of[name]), 1)
        for status, where in zip(limits.values(), has_met.get(name, ()), strict=True):
            estimate = flag(estimate, where.any(), status)
        estimate = checks.flag_trapped(estimate, groups["traps"])
        found[name] = checks.hint_at_divergences(estimate, header.get("divergences_gather", ""))
    return found


def _split(traces: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {column.name: column.chains for column in made_distinct(columns_of(traces))}


def _by_column(trace: Mapping[str, np.ndarray], fields: Sequence[np.ndarray]) -> dict[str, Any]:
    """Of each field, which has a whole number for each beta, the one at each column's beta."""
    split = [_split({k: in_every_column(x, own) for k, own in trace.items()}) for x in fields]
    return {name: [one[name][0].astype(int) for one in split] for name in (split or [{}])[0]}
