"""When a run file is written: on a timer, and on Ctrl-C or SIGTERM."""

import contextlib
import signal
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax

from jaxmc._checks import real_array
from jaxmc.engine import hosts
from jaxmc.engine.job import Job
from jaxmc.io.run_files import atomic, run_file
from jaxmc.runs.options import Saving


class Interrupted(Exception):
    """A signal came, and the job is saved, but it has no run to return yet."""


class Checkpoints:
    def __init__(self, path: Path, seconds: float) -> None:
        self._path, self._seconds, self._saved_at = path, seconds, time.monotonic()
        self.signal: int | None = None

    def is_due(self) -> bool:
        return time.monotonic() - self._saved_at >= self._seconds

    def is_interrupted(self) -> bool:
        return self.signal is not None

    def save(self, job: Job) -> None:
        hosts.on_the_leader(lambda: run_file.save(self._path, job))
        self._saved_at = time.monotonic()

    def on_signal(self, number: int, _: Any) -> None:
        if self.signal == number == signal.SIGINT:  # a second Ctrl-C does not wait
            raise KeyboardInterrupt
        self.signal = number


@contextlib.contextmanager
def checkpoints(saving: Saving) -> Iterator[Checkpoints | None]:
    """Hold the run file. A signal is put off until the chains have been saved."""
    is_main = threading.current_thread() is threading.main_thread()
    if (out := saving.out) is None:
        if is_main and jax.distributed.is_initialized():
            # JAX's preemption service has put a handler of its own under Python's.
            signal.signal(signal.SIGTERM, signal.getsignal(signal.SIGTERM) or signal.SIG_DFL)
        yield None
        return
    path = Path(out).resolve()
    seconds = float(real_array("checkpoint_seconds", saving.checkpoint_seconds, least=0))
    keeper = Checkpoints(path, seconds)
    with contextlib.ExitStack() as stack:
        with hosts.together():
            if hosts.is_leader():
                stack.enter_context(atomic.locked(path))
                if path.is_dir() or (path.exists() and not saving.overwrite):
                    advice = "resume it, choose another name, or overwrite"
                    raise FileExistsError(f"{out} exists: {advice}")
        if is_main:
            for number in (signal.SIGINT, signal.SIGTERM):
                stack.callback(signal.signal, number, signal.signal(number, keeper.on_signal))
        with contextlib.suppress(Interrupted):
            yield keeper
    # A signal to one process has stopped them all.
    keeper.signal = -hosts.least(-(keeper.signal or 0))[0] or None
    if keeper.signal is not None:
        print(f"jaxmc: stopped, and saved in {out}", file=sys.stderr)
        if keeper.signal == signal.SIGINT:
            raise KeyboardInterrupt
        raise SystemExit(128 + keeper.signal)
