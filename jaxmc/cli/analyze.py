"""`jaxmc analyze`: error bars for the columns of users' files."""

from typing import Annotated, Any

import typer

from jaxmc.cli import options, report


def analyze(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...", help="A run file, or chains of one run: text, .npy, .npz, .gz, or -."
        ),
    ],
    columns: Annotated[
        list[str] | None,
        typer.Option(
            "--columns", "--column", "-c", help="Names, or numbers from 1; join by commas."
        ),
    ] = None,
    discard: Annotated[
        str, typer.Option(metavar="N|auto", help="Steps to drop from the start of each chain.")
    ] = "0",
    decimal: Annotated[
        str | None, typer.Option(metavar=".|,", help="The decimal mark, if a file leaves doubt.")
    ] = None,
    encoding: Annotated[str | None, typer.Option(help="Of text that is not Unicode.")] = None,
    reweight: Annotated[
        list[float] | None, typer.Option(metavar="BETA...", help="Of a run file, to these betas.")
    ] = None,
    plot: options.PlotFile = None,
    as_json: options.AsJson = False,
) -> None:
    """Print each column's mean, with an error bar that accounts for autocorrelation."""
    if discard != "auto" and not discard.isdecimal():
        raise ValueError(f"--discard must be a number of steps or auto, not {discard!r}")
    options.check_plot_file(plot)

    import jaxmc
    from jaxmc.cli.analyze_run import analyze_run
    from jaxmc.cli.summary import is_lattice_run
    from jaxmc.io import pooling
    from jaxmc.io.column_doubts import with_doubts
    from jaxmc.io.table import is_run_file

    if len(files) == 1 and not columns and is_run_file(files[0]) and is_lattice_run(files[0]):
        analyze_run(files[0], discard, reweight, plot, as_json)
        return
    if reweight:
        raise ValueError(
            "--reweight needs one run file of a built-in lattice model, and no --columns"
        )
    tables = [jaxmc.io.read_table(file, decimal=decimal, encoding=encoding) for file in files]
    pooling.require_poolable(files, tables)
    names = _chosen(tables[0], columns)
    for file, table in zip(files[1:], tables[1:], strict=True):
        found = set(table.columns)
        if odd := set(names) - found if columns else found ^ set(tables[0].columns):
            raise ValueError(f"{files[0]} and {file} are not one run: only one has {min(odd)!r}")
    series = {name: [chain for table in tables for chain in table.columns[name]] for name in names}

    shortest = min(len(chain) for chains in series.values() for chain in chains)
    if discard == "auto":
        cut = max(int(jaxmc.stats.thermalization_cut(chains)) for chains in series.values())
    elif (cut := int(discard)) >= shortest:
        raise ValueError(f"--discard {cut} leaves nothing of a chain of {shortest} steps")
    series = {name: [chain[cut:] for chain in chains] for name, chains in series.items()}
    estimates = {name: jaxmc.stats.estimate(chains) for name, chains in series.items()}
    for file in filter(is_run_file, files):
        estimates = with_doubts(estimates, file, cut)

    lengths = [len(chain) for chain in series[names[0]]]
    skipped = [name for name in tables[0].indices if name not in names]
    with options.drawing(plot, lambda: _figure(series)):
        if as_json:
            observables = {name: report.estimate_fields(one) for name, one in estimates.items()}
            about = {"chains": len(lengths), "samples": sum(lengths), "discarded": cut}
            report.print_json({"observables": observables, **about, "index_columns": skipped})
        else:
            print(_describe(lengths, cut, skipped), end="\n\n")
            report.print_estimates("column", estimates)


def _chosen(table: Any, requests: list[str] | None) -> list[str]:
    names = list(table.columns)
    if not requests:
        return [name for name in names if name not in table.indices] or names
    chosen = []
    for request in requests:
        for word in [request] if request in names else map(str.strip, request.split(",")):
            if word not in names and not (word.isdecimal() and 1 <= int(word) <= len(names)):
                raise ValueError(f"unknown column {word!r}: choose from {', '.join(names[:40])}")
            chosen.append(word if word in names else names[int(word) - 1])
    return chosen


def _describe(lengths: list[int], cut: int, skipped: list[str]) -> str:
    steps = " to ".join(map(str, sorted({min(lengths), max(lengths)})))
    text = f"{len(lengths)} chain{'s' * (len(lengths) > 1)} of {steps} steps"
    text += f", after discarding {cut}" if cut else ""
    return text + (f"; index, not analysed: {', '.join(map(repr, skipped))}" if skipped else "")


def _figure(series: dict[str, Any]) -> Any:
    import jaxmc
    from jaxmc._checks import warn

    most = 12
    if len(series) > most:
        warn(f"the figure shows the first {most} columns: use --columns")
    return jaxmc.plot.series(dict(list(series.items())[:most]))
