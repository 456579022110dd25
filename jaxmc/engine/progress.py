"""A progress bar on standard error, and a forecast in words."""

import contextlib
import math
import sys
import time
from collections.abc import Callable, Iterator

_TIMED_SECONDS, _LONG_SECONDS = 1.5, 30


class Forecast:
    """Tells of a long wait once, and again whenever that turns out to be twice as long."""

    def __init__(self, tell: Callable[[str], None], limit: float = math.inf) -> None:
        self._tell, self._limit, self._told = tell, limit, _LONG_SECONDS / 2
        self._first: tuple[float, int] | None = None

    def __call__(self, phase: str, taken: int, total: int) -> None:
        if phase not in ("warming up", "sampling"):
            return
        if self._first is None:  # that chunk has also compiled
            self._first = time.monotonic(), taken
        spent, steps = time.monotonic() - self._first[0], taken - self._first[1]
        if spent < _TIMED_SECONDS or not steps:
            return
        whole = min(spent + (total - taken) * spent / steps, self._limit)
        if whole > 2 * self._told and taken < total:
            self._told, left = whole, whole - spent
            length = f"{left:.0f} s" if left < 100 else f"{left / 60:,.0f} min"
            longer = ", or more if the warm-up has to grow" * (phase == "warming up")
            self._tell(f"{total - taken:,} steps are left, and will take about {length}{longer}")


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
