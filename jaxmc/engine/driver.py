"""The one driver: a host loop over compiled chunks, between which everything else happens."""

import dataclasses
import math
import time
from collections.abc import Callable
from typing import Any, Protocol

import jax
import numpy as np

from jaxmc._checks import warn
from jaxmc._memory import require_memory, tree_bytes
from jaxmc.engine import hosts
from jaxmc.engine.blocks import Blocks, Sink
from jaxmc.engine.buffers import Bins, EveryonesTrace, FullTrace
from jaxmc.engine.chunk import split, total_counts
from jaxmc.engine.devices import DeviceGroup
from jaxmc.engine.job import Job, Monitored, Progress
from jaxmc.engine.plan import Plan, make_plan, trace_bytes
from jaxmc.engine.records import Arrays
from jaxmc.mcmc.capabilities import HasPopulation
from jaxmc.rng import Generator
from jaxmc.rng.generator import HasShare

_CHUNK_SECONDS = 0.25  # short enough for a progress bar and Ctrl-C, long enough to cost nothing
_MOST_CALLS, _MOST_STRETCH = 16, 12  # each call for a block costs about a millisecond
_MOST_GROWTH = 4
_FIRST_ERROR_CHECK = 256
_PREVIEWED_CHAINS = 16


class Keeper(Protocol):
    """Saves a job between chunks."""

    def is_due(self) -> bool: ...

    def is_interrupted(self) -> bool: ...

    def save(self, job: Job) -> None: ...


class Monitor(Protocol):
    """Follows the chains, and may lengthen their warm-up. A tick is a step of that, or a record."""

    warmup: int

    def begin(self, rngs: Generator) -> None: ...

    def restore(self, saved: Monitored, tick: int) -> None: ...

    def saved(self) -> Monitored: ...

    def room(self, tick: int) -> int: ...

    def sink(self, tick: int, count: int) -> Sink | None: ...

    def follow(self, chains: Blocks, tick: int, count: int, stride: int, steps: int) -> None: ...


class _Pacer:
    """How many steps fit in a chunk. Where the host `lags`, it waits for the chunk before."""

    def __init__(self, *, lags: bool, calls: int = 1) -> None:
        """A worker makes `calls`, one for each of its blocks."""
        self._lags, self._last = lags, 0
        self._seconds = _CHUNK_SECONDS * min(max(calls / _MOST_CALLS, 1), _MOST_STRETCH)

    def fitting(self, steps: int, seconds: float) -> float:
        if not self._lags:
            return self._seconds * steps / seconds
        waited_for, self._last = self._last, steps
        # After a look, there was none to wait for, and the time says nothing.
        return min(self._seconds * waited_for / seconds, _MOST_GROWTH * steps)


class Driver:
    def __init__(
        self,
        job: Job,
        groups: list[DeviceGroup],
        monitor: Callable[[Job, Plan, np.ndarray], Monitor],
        is_precise: Callable[[Job], bool],
    ) -> None:
        """Checks that the job fits, and runs nothing. `is_precise` judges its `until_error`."""
        self._job, self._settings, settings = job, job.settings, job.settings
        self._judge = is_precise
        plan = self._plan = make_plan(job, groups)
        require_memory(
            trace_bytes(settings.chains * tree_bytes(plan.record), settings.steps, settings.bins),
            f"the trace of {settings.chains:,} chains and {settings.steps:,} steps",
            "use bins, thin, or fewer chains",
        )
        self._own = hosts.own_chains(settings.chains, plan.span)
        self._blocks = Blocks(*job.stepped(), plan, self._own, settings.thin)
        self._records: FullTrace | Bins
        self._all_records: Callable[[Any], Any] = self._everyone
        if settings.bins:
            self._records = Bins(plan.record, len(self._own), settings.bins, job.kernel)
        else:
            self._records = FullTrace(plan.record, len(self._own), settings.steps)
            if jax.process_count() > 1:
                whole = FullTrace(plan.record, settings.chains, settings.steps)
                self._all_records = EveryonesTrace(whole, self._everyone)
        self._warmed = self._recorded = 0
        self._warmup_counts: np.ndarray | None = None
        self._traps: dict[str, np.ndarray] = {}
        is_monitored = job.progress.monitored is not None if job.progress else settings.check_start
        self._monitor = monitor(job, plan, self._own) if is_monitored else None

    def run(
        self,
        report: Callable[[str, int, int], None],
        keeper: Keeper | None = None,
        seconds: float = math.inf,
    ) -> tuple[Job, Arrays]:
        """The job as far as it has come, and the traps that its chains are in now."""
        deadline, settings = time.monotonic() + seconds, self._settings
        self._plan = self._plan.in_common()
        self._start()
        begun_at = self._taken()
        report("compiling", begun_at, self._total())
        pace = goes_on = 1  # pace: the steps that fit in a chunk
        calls = self._plan.blocks // self._plan.workers
        pacer = _Pacer(lags=not self._plan.groups[0].is_cpu, calls=calls)
        while True:
            warming = self._warmed < self._warmup
            if not warming and self._warmup_counts is None:
                self._end_warmup()
            if not goes_on or self._recorded >= settings.steps or self._is_precise():
                break
            began, before = time.perf_counter(), self._taken()
            length = self._length(pace, 1 if warming else settings.thin)
            if self._monitor:
                length = min(length, self._monitor.room(self._ticks()))
            if warming:
                self._warm_up(min(length, self._warmup - self._warmed))
            else:
                self._record(length)
            fitting = pacer.fitting(self._taken() - before, time.perf_counter() - began)
            report("warming up" if warming else "sampling", self._taken(), self._total())
            if before == begun_at:
                self._warn_of_exhaustion(self._total() / self._taken())
            stops = time.monotonic() > deadline or (keeper is not None and keeper.is_interrupted())
            pace, goes_on, waits = hosts.least(
                int(min(fitting, 2**31 - 1)), not stops, not (keeper and keeper.is_due())
            )
            if keeper and goes_on and not waits:
                keeper.save(self._with_progress(preview=True))
        job = self._with_progress(preview=keeper is not None)
        if keeper and self._taken() > begun_at:  # a finished run's file is only read
            keeper.save(job)
        return job, self._everyone(self._blocks.traps())

    def _start(self) -> None:
        job, progress = self._job, self._job.progress
        if progress is None:
            rngs = split(job.rng, job.settings.chains)
            self._blocks.begin(job.starts, rngs)
            if self._monitor:
                self._monitor.begin(rngs)
            return
        self._blocks.restore(progress.chains)
        self._records.restore(jax.tree.map(lambda held: held[self._own], progress.records))
        self._warmed, self._recorded = progress.warmed, progress.recorded
        self._warmup_counts, self._traps = progress.warmup_counts, progress.traps
        if self._monitor and progress.monitored:
            self._monitor.restore(progress.monitored, self._ticks())
        if progress.preview and not _alike(self._preview(), progress.preview):
            raise ValueError("this kernel, or observe, does not do what the run's did")

    @property
    def _warmup(self) -> int:
        return self._monitor.warmup if self._monitor else self._settings.warmup or 0

    def _total(self) -> int:
        return self._warmup + self._settings.steps * self._settings.thin

    def _ticks(self) -> int:
        return self._warmed + self._recorded

    def _taken(self) -> int:
        """Steps so far, of each chain."""
        return self._warmed + self._recorded * self._settings.thin

    def _length(self, pace: int, stride: int) -> int:
        """In whole calls, so that the clock never decides which program takes a step."""
        unit = self._plan.fixed_records(stride)
        return int(np.clip(pace // stride, unit, self._plan.capacity)) // unit * unit

    def _advance(self, count: int, stride: int, sink: Sink | None) -> None:
        monitor, tick = self._monitor, self._ticks()
        self._blocks.advance(count, stride, sink, monitor.sink(tick, count) if monitor else None)
        if monitor:
            monitor.follow(self._blocks, tick, count, stride, self._taken() + count * stride)

    def _warm_up(self, steps: int) -> None:
        self._advance(steps, 1, None)
        self._warmed += steps

    def _end_warmup(self) -> None:
        counts = self._blocks.gather(lambda chains: chains.counts)
        self._warmup_counts = total_counts(self._everyone(counts))
        self._traps = self._everyone(self._blocks.traps())
        if not self._warmed and isinstance(start := self._job.starts.value, str) and start == "hot":
            self._traps = jax.tree.map(np.zeros_like, self._traps)  # nothing has caught them yet

    def _record(self, most: int) -> None:
        settings, done = self._settings, self._recorded
        count = min(most, settings.steps - done, self._records.room(done))
        if settings.until_error:
            count = min(count, max(self._first_error_check(), 1 << done.bit_length()) - done)
        self._advance(count, settings.thin, lambda rows, new: self._records.add(rows, done, new))
        self._recorded += count

    def _first_error_check(self) -> int:
        return 1 if isinstance(self._job.kernel, HasPopulation) else _FIRST_ERROR_CHECK

    def _is_precise(self) -> bool:
        """Asked only at doublings: the more often one looks, the more luck counts."""
        done, wish = self._recorded, self._settings.until_error
        if not wish or done < self._first_error_check() or done & (done - 1):
            return False
        return bool(hosts.least(self._judge(self._with_progress(preview=False)))[0])

    def _with_progress(self, *, preview: bool) -> Job:
        self._blocks.settle()
        progress = Progress(
            self._warmed,
            self._recorded,
            self._everyone(self._blocks.gather()),
            self._all_records(self._records.held(self._recorded)),
            self._warmup_counts,
            self._traps,
            self._preview() if preview else {},
            self._monitor.saved() if self._monitor else None,
            self._plan.block_size if self._plan.groups[0].is_cpu else None,
        )
        return dataclasses.replace(self._job, progress=progress)

    def _preview(self) -> Arrays:
        leaves = {k: x.reshape(len(x), -1)[:, :256] for k, x in self._blocks.preview().items()}
        return {name: leaf[:_PREVIEWED_CHAINS] for name, leaf in self._everyone(leaves).items()}

    def _everyone(self, own: Any) -> Any:
        return hosts.all_chains(own, self._settings.chains, self._plan.span)

    def _warn_of_exhaustion(self, times_longer: float) -> None:
        if not isinstance(self._job.rng, HasShare):
            return
        nodes = jax.tree.leaves(self._blocks.gather(), is_leaf=lambda x: isinstance(x, HasShare))
        spent = max(float(np.max(x.share_spent())) for x in nodes if isinstance(x, HasShare))
        if spent * times_longer > 1:
            warn(
                f"a chain would draw {spent * times_longer:.2g} times its share of the generator's "
                "period, and repeat the numbers of others: use a generator with a longer period"
            )


def _alike(found: Arrays, saved: Arrays) -> bool:
    if jax.tree.map(np.shape, found) != jax.tree.map(np.shape, saved):
        return False
    close = [np.isclose(x, saved[k], 1e-4, 1e-4, equal_nan=True).all(1) for k, x in found.items()]
    differs = ~np.all(close, 0)
    # On other hardware, rounding may tip one chain's decision.
    return bool(differs.sum() <= (differs.size == _PREVIEWED_CHAINS))
