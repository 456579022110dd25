"""Options that several commands share, and their checks."""

import contextlib
import io
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from jaxmc.cli.output import spreadsheet

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document, not a table.")]
PlotFile = Annotated[
    Path | None, typer.Option("--plot", metavar="FILE", help="Draw a figure: .png, .pdf or .svg.")
]
CsvFile = Annotated[
    Path | None, typer.Option("--csv", metavar="FILE", help="Write the results for a spreadsheet.")
]
Ratio = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Of a scan, the observable that crosses.  [default: binder]"),
]
DeviceCount = Annotated[
    int | None,
    typer.Option("--devices", min=1, max=1024, help="How many devices to use.  [default: all]"),
]

Distributed = Annotated[
    bool, typer.Option("--distributed", help="Share the chains between the tasks of a cluster job.")
]
Split = Annotated[
    int, typer.Option(min=1, max=1024, help="Cut each lattice into slabs, on this many devices.")
]
MaxSeconds = Annotated[float | None, typer.Option(help="Stop early after this time.")]
CheckpointSeconds = Annotated[float, typer.Option(help="The time between checkpoints.")]

_FIGURE_SUFFIXES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")


class Outputs(NamedTuple):
    as_json: bool
    plot: Path | None
    csv: Path | None = None


def checked_outputs(
    as_json: bool,
    plot: Path | None,
    csv: Path | None = None,
    others: Sequence[Path | str | None] = (),
    overwrite: bool = False,
    made: Path | None = None,
) -> Outputs:
    """Fail now, not after the work is done.

    `others` are the command's other files, and `made` is a folder that it will make.
    """
    if plot and plot.suffix.lower() not in _FIGURE_SUFFIXES:
        raise ValueError(
            f"--plot {plot}: the name must end in one of {', '.join(_FIGURE_SUFFIXES)}"
        )
    taken = [Path(other).resolve() for other in others if other]
    for flag, path in (("--plot", plot), ("--csv", csv)):
        if path is None:
            continue
        if path.resolve() in taken:
            raise ValueError(f"{flag} {path}: the command has another use for that file")
        taken.append(path.resolve())
        if not path.parent.is_dir():
            if made and path.parent.resolve() == made.resolve():
                continue
            raise ValueError(f"{flag} {path}: the folder {path.parent} does not exist")
        needed = [path] * path.exists()
        needed += [path.resolve().parent] * (path.is_file() or not path.exists())  # to replace it
        if path.is_dir() or not all(os.access(one, os.W_OK) for one in needed):
            raise ValueError(f"{flag} {path}: cannot write there")
    if csv and not (overwrite or spreadsheet.may_replace(csv)):
        raise ValueError(f"--csv {csv}: it holds other data than results: choose another name")
    return Outputs(as_json, plot, csv)


def check_out(out: Path | None, what: str) -> None:
    if out and out.suffix.lower() == ".csv":
        raise ValueError(f"--out writes {what}, and not a table: use --csv {out}")


@contextlib.contextmanager
def saving(
    outputs: Outputs, draw: Callable[[], Any], rows: Callable[[], Any] = list
) -> Iterator[None]:
    """Write the files after the results are printed, even if the pipe they go to has closed."""
    from jaxmc.io.run_files.atomic import write_output

    def save_figure(path: Path) -> None:
        draw().savefig(content := io.BytesIO(), format=path.suffix[1:].lower())
        write_output(path, content.getvalue(), "the figure")

    def save_table(path: Path) -> None:
        write_output(path, spreadsheet.encoded(rows()), "the table")

    with contextlib.ExitStack() as stack:  # which tries each, whatever has failed before
        for save, path in ((save_figure, outputs.plot), (save_table, outputs.csv)):
            if path:
                stack.callback(save, path)
        yield


def provide_devices(count: int | None, split: int, distributed: bool) -> None:
    """Let a CPU stand in for `count` devices. This must come before JAX's first computation."""
    import jax

    count = count or (1 if distributed else split)
    if count > 1:
        with contextlib.suppress(RuntimeError):  # too late: the driver then counts what there is
            jax.config.update("jax_num_cpu_devices", count)
    if distributed:
        # That service would catch SIGTERM, and wait for us to ask about it.
        jax.config.update("jax_enable_preemption_service", False)
        jax.distributed.initialize()
