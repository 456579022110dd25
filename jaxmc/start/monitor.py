"""The test of a run's start while it runs: when to look, and whether to warm up longer.

Looks come at doublings of time, whatever the chunks and the number of records, so a resumed run
decides as an unbroken one does. Time is in ticks: the steps of the warm-up, and then the records.
"""

import functools

import equinox as eqx
import jax
import numpy as np

from jaxmc.engine import hosts
from jaxmc.engine.blocks import Blocks, Sink
from jaxmc.engine.job import Job, Monitored
from jaxmc.engine.ladder import TRAFFIC
from jaxmc.engine.plan import Plan
from jaxmc.engine.records import Arrays
from jaxmc.mcmc.capabilities import default_warmup
from jaxmc.mcmc.description import describe
from jaxmc.mcmc.parameters import ladder_size
from jaxmc.mcmc.varied import ANCHORS
from jaxmc.rng import Generator
from jaxmc.start import decay
from jaxmc.start.scouts import Scouts, as_samples, disagreement, find_landmarks
from jaxmc.start.snapshots import Snapshots, as_real

_MOST_CHAINS = 128
_FIRST_LOOK, _EARLY_LOOKS = 8, 4
_MOST_GROWTH, _LONGEST = 32, 200_000
_LEAD_A_TICK = 16
_FALSE_ALARMS = 5e-4  # for each of the chains' own tests


class StartMonitor:
    """`own` are this process's chains."""

    def __init__(self, job: Job, plan: Plan, own: np.ndarray) -> None:
        kernel = job.stepped()[0]
        self._kernel, self._job, self._scouting = kernel, job, describe(kernel).scouting()
        self.warmup = self._planned = job.settings.warmup or 0
        self._count = min(job.settings.chains, _MOST_CHAINS)
        self._everyone = functools.partial(hosts.all_chains, chains=self._count, span=plan.span)
        self._own = np.minimum(own[: self._count], self._count - 1)
        unwatched = (*TRAFFIC, ANCHORS)
        self._record = {k: one for k, one in plan.record.items() if k not in unwatched and one.size}
        self._vital = [name for name in self._record if self._scouting.is_vital(name)]
        self._betas = ladder_size(kernel) or 1
        self._snapshots = Snapshots(self._record, self._betas, len(self._own))
        self._new_scouts = functools.partial(Scouts, job, plan, self._record, self._betas)
        self._scouts = self._new_scouts(self._scouting.phase_count())
        self._forgotten: Arrays = {}
        self._look: int | None = None

    def begin(self, rngs: Generator) -> None:
        job, names = self._job, self._vital
        if job.observe is not None:
            state, _ = eqx.filter_eval_shape(job.starts.begin, self._kernel, job.rng, np.int32(0))
            standard = eqx.filter_eval_shape(self._kernel.observe, state)
            names = [name for name in self._record if name in names or name not in standard]
        if self._scouting.phase_count():  # two phases may differ in all but their energy
            ignored = describe(self._kernel).auxiliary_records(lambda: self._record)
            names = [name for name in self._record if name in names or name not in ignored]
        if names and self._scouting.has_scouts(job.starts.value):
            self._scouts.begin(rngs)
        never = np.inf if self._scouts.are_out else 0.0
        self._forgotten = {name: np.full(self._betas, never) for name in names}
        self._aim(0)
        self._catch_up(0)

    def restore(self, saved: Monitored, tick: int) -> None:
        self.warmup, self._forgotten = saved.warmup, dict(saved.forgotten)
        if saved.scouts is not None:
            # The run's own number, since a later release may know of more phases.
            self._scouts = self._new_scouts(len(saved.scouts.counts[0].low) - self._scouts.usual)
            self._scouts.restore(saved.scouts)
        self._aim(tick)
        own = jax.tree.map(lambda held: held[self._own], (saved.snapshots, saved.first))
        self._snapshots.restore(*own)
        self._scouts.snapshots.restore(saved.scout_snapshots, {})

    def saved(self) -> Monitored:
        scouts = self._scouts
        return Monitored(
            self.warmup,
            self._vital,
            dict(self._forgotten),
            self._everyone(self._snapshots.first),
            self._everyone(self._snapshots.window),
            scouts.gather() if scouts.are_out else None,
            scouts.snapshots.window if scouts.are_out else {},
        )

    def room(self, tick: int) -> int:
        """The most ticks that a chunk may take."""
        return 2**31 if self._look is None else self._look - tick

    def sink(self, tick: int, count: int) -> Sink | None:
        return self._snapshots.sink(tick, count)

    def follow(self, chains: Blocks, tick: int, count: int, stride: int, steps: int) -> None:
        """After `chains` took `count` ticks of `stride` steps from `tick`, and `steps` in all."""
        if self._scouts.are_out:
            self._scouts.advance(tick, count, stride)
        if (tick := tick + count) != self._look:
            return
        chains.settle()
        seen = self._everyone(self._snapshots.window)
        with np.errstate(all="ignore"):
            if self._scouts.are_out:
                self._compare(seen, chains, tick, steps)
            if tick == self.warmup:
                self._end_warmup(as_real(seen))
        self._aim(tick)
        self._catch_up(tick)

    def _catch_up(self, tick: int) -> None:
        """Chains that go on from another run have had a warm-up, which the scouts now make good.

        That run may have had another Hamiltonian, so they are tested like any others. The scouts
        gain by stages, lest a short run pay for a long warm-up.
        """
        starts = self._job.starts
        if self._scouts.are_out and self._look and starts.each and not self._planned:
            whole = default_warmup(self._job.kernel, starts.value)
            before, after = (min(whole, _LEAD_A_TICK * at) for at in (tick, self._look))
            self._scouts.run_ahead(after - before)

    def _compare(self, seen: Arrays, chains: Blocks, tick: int, steps: int) -> None:
        marks = jax.tree.map(lambda x: x[: len(self._own)], chains.look(find_landmarks))
        seen = {name: seen[name] for name in self._forgotten}
        own = as_samples(self._snapshots, seen, *self._everyone(marks))
        scouts = self._scouts
        differ = disagreement(self._kernel, own, scouts.samples(), self._vital, scouts.usual)
        is_final, was_final = (at >= self._scouting.patience() for at in (tick, tick // 2))
        for name, differs in self._spread(differ).items():
            earlier = self._forgotten[name]
            # The look saw the second half of the time, and a gap that has only just sunk into the
            # noise needs as long again to vanish.
            self._forgotten[name] = np.where(
                differs, earlier if was_final else np.inf, np.minimum(earlier, 2 * steps)
            )
        joined = np.isfinite(list(self._forgotten.values())).all()
        if (joined and is_final) or tick >= _LONGEST:
            self._scouts.dismiss()

    def _end_warmup(self, seen: Arrays) -> None:
        first = as_real(self._snapshots.as_samples(self._everyone(self._snapshots.first)))
        level = _FALSE_ALARMS / sum(seen[name][0, 0].size for name in self._forgotten)
        unsettled = {name: decay.still_drift(seen[name], level) for name in self._forgotten}
        if not describe(self._kernel).is_quenched:  # disorder is remembered for ever
            for name in unsettled:
                unsettled[name] |= decay.still_remember(seen[name], first[name][:, 0], level)
        needed = {
            name: np.maximum(self._forgotten[name], 4 * self.warmup * where)
            for name, where in self._spread(unsettled).items()
        }
        budget = min(_MOST_GROWTH * self._planned, _LONGEST) * self._job.settings.extend_warmup
        if np.max(list(needed.values())) > self.warmup and 2 * self.warmup <= budget:
            self.warmup *= 2
        else:
            self._forgotten = needed

    def _spread(self, alarms: Arrays) -> Arrays:
        """For each monitored observable, its own alarm or that of a vital one."""
        common = np.any([alarms[name] for name in self._vital if name in alarms], 0)
        return {name: alarms[name] | common for name in self._forgotten}

    def _aim(self, tick: int) -> None:
        base = max(self._planned, _FIRST_LOOK)
        looks = [base >> halvings for halvings in range(_EARLY_LOOKS, 0, -1)]
        looks += [base << doublings for doublings in range(63)]
        looks = looks if self._scouts.are_out else [self.warmup] * bool(self._forgotten)
        self._look = next((at for at in looks if at > tick and at >= _FIRST_LOOK), None)
        self._snapshots.aim(self._look)
        self._scouts.snapshots.aim(self._look if self._scouts.are_out else None)
