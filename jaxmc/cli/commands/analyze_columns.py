"""`jaxmc analyze` for the columns of any files."""

from collections.abc import Sequence
from typing import Any

import jaxmc
from jaxmc._checks import warn
from jaxmc.cli.output import report
from jaxmc.cli.output.files import Outputs, saving
from jaxmc.io.run_files.netcdf import is_run_file
from jaxmc.io.tables.column import Column, Role
from jaxmc.io.tables.pooling import read_pooled
from jaxmc.io.tables.run_checks import checked_columns
from jaxmc.io.tables.source import Source

_MOST_IN_A_FIGURE = 12


def analyze_columns(
    sources: list[Source],
    requests: list[str] | None,
    discard: str,
    outputs: Outputs,
) -> None:
    found, sources = read_pooled(sources, requests)
    columns = [column for column in found if column.role is Role.SAMPLES]
    cuts = _cuts(columns, discard, all_needed=bool(requests))
    columns = [c.discarding(cuts[c.name]) for c in columns if c.name in cuts]
    estimates = {column.name: column.estimate() for column in columns}
    cut, lengths = cuts[columns[0].name], columns[0].lengths
    for file in filter(is_run_file, (source.label for source in sources)):
        estimates = checked_columns(estimates, file, cut)

    notes = _notes(sources) + _other_lengths(columns, cuts)
    indices, weights = ([c.name for c in found if c.role is r] for r in (Role.INDEX, Role.WEIGHTS))
    observables = {name: report.estimate_fields(one) for name, one in estimates.items()}
    rows = [{"observable": name, **fields} for name, fields in observables.items()]
    with saving(outputs, lambda: _figure(columns), lambda: rows):
        if outputs.as_json:
            for note in notes:  # for whoever watches a program read the document
                report.say("note", note)
            about = {"chains": len(lengths), "samples": sum(lengths), "discarded": cut}
            reading = {"index_columns": indices, "weight_columns": weights, "notes": notes}
            report.print_json({"observables": observables, **about, **reading})
        else:
            skipped = f"; index, not analysed: {', '.join(map(repr, indices))}" * bool(indices)
            print(_describe(lengths, cut) + skipped, *notes, sep="\n", end="\n\n")
            report.print_estimates("column", estimates)


def _cuts(columns: Sequence[Column], discard: str, all_needed: bool) -> dict[str, int]:
    """The steps to drop from each column that has more. Columns that share rows share a cut."""
    if discard == "auto":
        shared: dict[tuple[int, ...], int] = {}
        for column in columns:
            own = int(jaxmc.stats.thermalization_cut(column.unwrapped()))
            shared[column.lengths] = max(own, shared.get(column.lengths, 0))
        return {column.name: shared[column.lengths] for column in columns}
    cut = int(discard)
    if short := [column for column in columns if min(column.lengths) <= cut]:
        leaves = f"--discard {cut} leaves nothing of a chain of {min(short[0].lengths)} steps"
        if all_needed or len(short) == len(columns):
            raise ValueError(leaves)
        warn(f"{leaves}, so {_some(short)} are left out")
    return {column.name: cut for column in columns if column not in short}


def _notes(sources: Sequence[Source]) -> list[str]:
    """Each once, and with the files' names unless it holds for all."""
    files: dict[str, list[str]] = {}
    for source in sources:
        for note in source.notes:
            files.setdefault(note, []).append(source.label)
    return [
        note if len(labels) == len(sources) else f"{', '.join(labels)}: {note}"
        for note, labels in files.items()
    ]


def _other_lengths(columns: Sequence[Column], cuts: dict[str, int]) -> list[str]:
    """The summary is of the first column; these are the others that it does not fit."""
    groups: dict[str, list[Column]] = {}
    for column in columns:
        groups.setdefault(_describe(column.lengths, cuts[column.name]), []).append(column)
    return [f"For {_some(group)}: {text}." for text, group in list(groups.items())[1:]]


def _describe(lengths: Sequence[int], cut: int) -> str:
    steps = " to ".join(map(str, sorted({min(lengths), max(lengths)})))
    text = f"{len(lengths)} chain{'s' * (len(lengths) > 1)} of {steps} steps"
    return text + (f", after discarding {cut}" if cut else "")


def _some(columns: Sequence[Column]) -> str:
    names = ", ".join(repr(column.name) for column in columns[:3])
    return names + (f" and {len(columns) - 3} more" if len(columns) > 3 else "")


def _figure(columns: Sequence[Column]) -> Any:
    from jaxmc.plot.columns import Row, rows_figure

    if len(columns) > _MOST_IN_A_FIGURE:
        warn(f"the figure shows the first {_MOST_IN_A_FIGURE} columns: use --columns")
    return rows_figure(
        [
            Row(c.name, c.unwrapped(), c.estimate(), c.log_weights)
            for c in columns[:_MOST_IN_A_FIGURE]
        ]
    )
