"""What a run file knows against the estimates of its columns, without its kernel."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxmc import lattice
from jaxmc.ensemble import doubts
from jaxmc.ensemble.records import bin_size
from jaxmc.ensemble.start_verdict import StartVerdict
from jaxmc.io.run_files import netcdf, run_file
from jaxmc.io.tables.formats.run import columns_of
from jaxmc.io.tables.names import made_distinct
from jaxmc.stats import Estimate


def with_doubts(estimates: Mapping[str, Estimate], path: str, cut: int) -> dict[str, Estimate]:
    """As `Run.estimate` would judge them, once `cut` entries of each chain are discarded."""
    header, groups, betas = netcdf.read(path)
    settings, progress = run_file.settings_of(header), header["progress"]
    size = bin_size(settings.bins, progress["recorded"]) if settings.bins else 1
    is_on_lattice = header.get("on_lattice", header["kernel_classes"][0] in lattice.__all__)
    stalls = {} if size > 1 or is_on_lattice else _stalls(groups, betas, cut)
    verdict = None
    if watched := run_file.watched_of(header, groups):
        times = progress["warmed"], progress["recorded"] // size, settings.thin * size
        verdict = StartVerdict(*times, watched).discarding(cut)
        verdict = verdict.in_columns(groups["posterior"], _split)
    found = {}
    for name, estimate in estimates.items():
        estimate = doubts.flag_rounded_mean(estimate, header["x64"])
        if stalls:
            estimate = doubts.flag_stalled(estimate, stalls[name])
        if verdict:
            estimate = verdict.flag_remembered(estimate, name, estimates.__getitem__)
            estimate = verdict.flag_unforgotten(estimate, name)
        found[name] = doubts.flag_trapped(estimate, groups["traps"])
    return found


def _split(traces: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {column.name: column.chains for column in made_distinct(columns_of(traces))}


def _stalls(groups: Any, betas: int, cut: int) -> dict[str, doubts.Stalls]:
    """For each column, those at its beta."""
    trace = {name: x[:, cut:] for name, x in groups["posterior"].items()}
    accepted, proposed, *_ = run_file.recorded_counts(groups)
    with np.errstate(invalid="ignore"):
        stalls = doubts.find_stalls(trace, np.asarray(accepted / proposed), betas)
    records, chain = (
        _split({name: doubts.as_record(field, x) for name, x in trace.items()}) for field in stalls
    )
    return {name: doubts.Stalls(records[name][0], chain[name][0].astype(int)) for name in records}
