"""A progress bar on standard error."""

import contextlib
import sys
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def progress_bar(total: int, show: bool | None) -> Iterator[Callable[[str, int], None]]:
    """Yields a function of the phase and the steps just taken. None shows it on a terminal only."""
    if not (sys.stderr.isatty() if show is None else show):
        yield lambda phase, steps: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(
        console=Console(stderr=True), transient=show is None, redirect_stdout=False
    ) as bar:
        task = bar.add_task("compiling", total=total)
        yield lambda phase, steps: bar.update(task, description=phase, advance=steps)
