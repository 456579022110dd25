"""A progress bar on standard error."""

import contextlib
import sys
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def progress_bar(show: bool | None) -> Iterator[Callable[[str, int, int], None]]:
    """Yields a function of the phase, the steps taken and their total. None: on a terminal only."""
    if not (sys.stderr.isatty() if show is None else show):
        yield lambda phase, taken, total: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(
        console=Console(stderr=True), transient=show is None, redirect_stdout=False
    ) as bar:
        task = bar.add_task("compiling", total=None)
        yield lambda phase, taken, total: bar.update(
            task, description=phase, completed=taken, total=total
        )
