"""`jaxmc analyze`: error bars for the columns of users' files."""

from pathlib import Path
from typing import Annotated

import typer

from jaxmc.cli.options import common
from jaxmc.cli.options.parsing import parse_over
from jaxmc.cli.output.files import checked_outputs
from jaxmc.cli.output.report import say


def analyze(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...",
            help="A run file, a scan's folder or files, or chains: text, NumPy, HDF5, .gz, or -.",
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
    weights: Annotated[
        str, typer.Option(metavar="COLUMN|none", help="Multiplicities or importance weights.")
    ] = "auto",
    chain_column: Annotated[
        str,
        typer.Option(metavar="COLUMN|none", help="The column that says which chain a row is of."),
    ] = "auto",
    axes: Annotated[
        str | None, typer.Option(help="The order of a NumPy array, such as steps,chains,columns.")
    ] = None,
    decimal: Annotated[
        str | None, typer.Option(metavar=".|,", help="The decimal mark, if a file leaves doubt.")
    ] = None,
    encoding: Annotated[str | None, typer.Option(help="Of text that is not Unicode.")] = None,
    reweight: Annotated[
        list[float] | None, typer.Option(metavar="BETA...", help="Of a run file, to these betas.")
    ] = None,
    over: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="Reweight to these values of the run's parameter."),
    ] = None,
    ratio: common.Ratio = None,
    model: common.ModelFile = None,
    csv: common.CsvFile = None,
    plot: common.PlotFile = None,
    as_json: common.AsJson = False,
) -> None:
    """Print each column's mean, with an error bar that accounts for autocorrelation."""
    if discard != "auto" and not discard.isdecimal():
        raise ValueError(f"--discard must be a number of steps or auto, not {discard!r}")
    values = parse_over(over or ())
    moves = bool(reweight or values)
    outputs = checked_outputs(as_json, plot, csv, files)

    from jaxmc.cli.commands.analyze_columns import analyze_columns
    from jaxmc.cli.commands.analyze_run import analyze_run, analyze_scan, form_a_scan
    from jaxmc.cli.output.summary import is_model_run, missing_code
    from jaxmc.io.run_files.netcdf import is_run_file
    from jaxmc.io.tables.reading import source_of
    from jaxmc.runs.zooming import all_files_in

    in_folders = {file: list(map(str, all_files_in(Path(file)))) for file in files}
    files = [path for file in files for path in in_folders[file] or [file]]
    sources = [source_of(file, decimal, encoding, weights, chain_column, axes) for file in files]
    is_whole = not (columns or axes) and {weights, chain_column} <= {"auto", "none"}
    are_runs = is_whole and all(is_run_file(x) and (model or is_model_run(x)) for x in files)
    need = missing_code(files[0]) if is_whole and not are_runs and is_run_file(files[0]) else None
    if need and (moves or any(in_folders.values())):
        raise ValueError(need)
    if moves and not (are_runs and len(files) == 1):
        raise ValueError(
            "--reweight needs one run file of a built-in lattice model, and no --columns"
        )
    is_scan = (
        any(in_folders.values())
        if len(in_folders) == 1 or not are_runs
        else form_a_scan(files, model)
    )
    if are_runs and is_scan and not moves:
        analyze_scan(files, model, discard, ratio, outputs)
    elif is_scan and is_whole and len(files) > 1 and not moves:
        raise ValueError(
            "these sizes are of a model of your own, whose code a file cannot hold: in Python, "
            "give jaxmc.Scan the runs from jaxmc.load(path, kernel), or call jaxmc.scan again"
        )
    elif ratio:
        raise ValueError("--ratio needs the run files of a scan, of two or more sizes")
    elif are_runs and len(files) == 1:
        analyze_run(files[0], model, discard, reweight, values, outputs)
    elif model:
        raise ValueError("--model is for one run file, or those of a scan, and no --columns")
    else:
        if need:
            say(
                "warning", f"these are the records alone, without what is derived from them: {need}"
            )
        analyze_columns(sources, columns, discard, outputs)
