"""Options that several commands share, and their checks."""

import contextlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document, not a table.")]
PlotFile = Annotated[
    Path | None, typer.Option("--plot", metavar="FILE", help="Draw a figure: .png, .pdf or .svg.")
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


def check_plot_file(path: Path | None) -> None:
    """Fail now, not after the work is done."""
    if path is None:
        return
    if path.suffix.lower() not in _FIGURE_SUFFIXES:
        raise ValueError(
            f"--plot {path}: the name must end in one of {', '.join(_FIGURE_SUFFIXES)}"
        )
    if not path.parent.is_dir():
        raise ValueError(f"--plot {path}: the folder {path.parent} does not exist")
    if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise ValueError(f"--plot {path}: cannot write there")


@contextlib.contextmanager
def drawing(path: Path | None, draw: Callable[[], Any]) -> Iterator[None]:
    """Save a figure after the results are printed, even if the pipe they go to has closed."""
    try:
        yield
    finally:
        if path:
            draw().savefig(path)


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
