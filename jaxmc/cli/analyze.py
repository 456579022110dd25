"""`jaxmc analyze`: error bars for the columns of users' files."""

from typing import Annotated

import typer

from jaxmc.cli import options


def analyze(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...",
            help="A run file, or chains of one run: text, .npy, .npz, HDF5, .gz, or -.",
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
    plot: options.PlotFile = None,
    as_json: options.AsJson = False,
) -> None:
    """Print each column's mean, with an error bar that accounts for autocorrelation."""
    if discard != "auto" and not discard.isdecimal():
        raise ValueError(f"--discard must be a number of steps or auto, not {discard!r}")
    options.check_plot_file(plot)

    from jaxmc.cli.analyze_columns import analyze_columns
    from jaxmc.cli.analyze_run import analyze_run
    from jaxmc.cli.summary import is_lattice_run
    from jaxmc.io.run_files.netcdf import is_run_file
    from jaxmc.io.tables.reading import source_of

    sources = [source_of(file, decimal, encoding, weights, chain_column, axes) for file in files]
    is_whole = not (columns or axes) and {weights, chain_column} <= {"auto", "none"}
    if len(files) == 1 and is_whole and is_run_file(files[0]) and is_lattice_run(files[0]):
        analyze_run(files[0], discard, reweight, plot, as_json)
    elif reweight:
        raise ValueError(
            "--reweight needs one run file of a built-in lattice model, and no --columns"
        )
    else:
        analyze_columns(sources, columns, discard, plot, as_json)
