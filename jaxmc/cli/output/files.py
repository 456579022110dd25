"""Where a command's results go: checked before the work, and written after it."""

import contextlib
import io
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from jaxmc.cli.output import spreadsheet

_FIGURE_SUFFIXES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")


class Outputs(NamedTuple):
    as_json: bool
    plot: Path | None
    csv: Path | None = None
    xyz: Path | None = None


def checked_outputs(
    as_json: bool,
    plot: Path | None,
    csv: Path | None = None,
    others: Sequence[Path | str | None] = (),
    overwrite: bool = False,
    made: Path | None = None,
    xyz: Path | None = None,
) -> Outputs:
    """Fail now, not after the work is done.

    `others` are the command's other files, and `made` is a folder that it will make.
    """
    if plot and plot.suffix.lower() not in _FIGURE_SUFFIXES:
        raise ValueError(
            f"--plot {plot}: the name must end in one of {', '.join(_FIGURE_SUFFIXES)}"
        )
    taken = [Path(other).resolve() for other in others if other]
    for flag, path in (("--plot", plot), ("--csv", csv), ("--xyz", xyz)):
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
    if xyz and xyz.is_file() and not overwrite:
        raise ValueError(f"--xyz {xyz}: it exists: choose another name")
    return Outputs(as_json, plot, csv, xyz)


def check_out(out: Path | None, what: str) -> None:
    if out and out.suffix.lower() == ".csv":
        raise ValueError(f"--out writes {what}, and not a table: use --csv {out}")


@contextlib.contextmanager
def saving(
    outputs: Outputs,
    draw: Callable[[], Any],
    rows: Callable[[], Any] = list,
    boxes: Callable[[], Any] = list,
) -> Iterator[None]:
    """Write the files after the results are printed, even if the pipe they go to has closed."""
    from jaxmc.io.run_files.atomic import write_output

    def save_figure(path: Path) -> None:
        draw().savefig(content := io.BytesIO(), format=path.suffix[1:].lower())
        write_output(path, content.getvalue(), "the figure")

    def save_table(path: Path) -> None:
        write_output(path, spreadsheet.encoded(rows()), "the table")

    def save_boxes(path: Path) -> None:
        from jaxmc.io.xyz import encoded

        write_output(path, encoded(boxes()), "the boxes")

    saves = (save_figure, outputs.plot), (save_table, outputs.csv), (save_boxes, outputs.xyz)
    with contextlib.ExitStack() as stack:  # which tries each, whatever has failed before
        for save, path in saves:
            if path:
                stack.callback(save, path)
        yield
