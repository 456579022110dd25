"""What each round of learning runs, and what it concludes, at one beta.

While the chains find the bulk of the target, each round fits the preconditioner anew. Once that has
settled it is held, and the last rounds check the step size and the length of a trajectory.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmc.mcmc.auto.dynamics import Dynamics
from jaxmc.mcmc.auto.learned import Learned
from jaxmc.tuning.auto import fisher
from jaxmc.tuning.auto.probe import MOST_STOPS, Probe
from jaxmc.tuning.auto.readings import Readings
from jaxmc.tuning.objectives import Decorrelation, standardised

MOST_ROUNDS, _MOST_CHECKS, _ROUNDS_TO_SPREAD = 64, 6, 8
_MOST_LEAPFROGS, _MOST_WATCHED = 1024, 32
_FEWEST_STEPS, _MOST_STEPS = 6, 64
_FIRST_SAMPLES, _ENOUGH_SAMPLES, _ENOUGH_OF_A_CHAIN = 48, 768, 96
_FOR_A_DIRECTION = 3  # samples
_LONGEST_STEP, _QUARTER_PERIOD = 1.3, 1.5
_FURTHER = 1.5  # than the best length so far, which a probe flies
_SETTLED_CHANGE = math.log(1.7)
_USUAL_SHARE = 0.8


class Progress(NamedTuple):
    """What is kept from round to round, beside `Learned`."""

    rounds: Any = 0
    checks: Any = 0
    """If the preconditioner is held, the number of the next round with it; else 0."""
    is_done: Any = False
    samples: Any = _FIRST_SAMPLES
    """How many the next round is to take."""
    time: Any = _QUARTER_PERIOD
    """Of a trajectory."""
    ceiling: Any = _LONGEST_STEP
    """The longest step at which divergences seem to be rare."""
    stiffness: Any = math.inf
    """Their rate over the step's square. Unless that falls, no step is small enough."""
    level: Any = -math.inf
    has_mixed: Any = False
    """Whether the chains have been moved by the whole kernel, of which this is a part."""


class Round(NamedTuple):
    probe: Probe
    warmup: int
    records: int


def first_guess(free: np.ndarray) -> Learned:
    """From one start."""
    size = len(free)
    parts: Any = _usual_step(size), fisher.unit(size), np.inf, free, np.ones(size), 1.0
    return jax.tree.map(np.asarray, Learned(*parts))


def _usual_step(coordinates: int) -> float:
    return min(1.2 * coordinates**-0.25, 1.0)


def planned(dynamics: Dynamics, learned: Any, progress: Progress, chains: int) -> Round:
    # Long trajectories wait, since a better preconditioner may make them needless.
    longest = min(2 ** (2 + 2 * progress.rounds // 3), _MOST_LEAPFROGS)
    leapfrogs = int(np.clip(np.ceil(_FURTHER * progress.time / learned.step_size), 2, longest))
    stride = -(-leapfrogs // MOST_STOPS)
    # A coordinate is slow if it is wider than the preconditioner takes it to be.
    watched = np.argsort(fisher.widths(learned.preconditioner) / learned.spread)[:_MOST_WATCHED]
    objective = standardised(Decorrelation(), learned.centre[watched], learned.spread[watched])
    learned, *own = narrowed((learned, stride, -(-leapfrogs // stride), watched, objective))
    probe = Probe(dataclasses.replace(dynamics, learned=learned), *own)

    times = min(learned.inefficiency, 4 + progress.rounds) * (4 if progress.checks else 1)
    records = max(math.ceil(progress.samples / chains), 2)
    steps = int(np.clip(np.ceil(times), _FEWEST_STEPS + progress.rounds // 4, _MOST_STEPS))
    steps = max(steps, records + records // 4)
    records = max(records, min(steps // 2, -(-2 * _ENOUGH_SAMPLES // chains)))
    return Round(probe, steps - records, records)


def narrowed(tree: Any) -> Any:
    """As NumPy's arrays of JAX's types."""
    with np.errstate(over="ignore"):
        return jax.tree.map(lambda x: np.asarray(x, jax.numpy.result_type(x)), tree)


class _Pace(NamedTuple):
    """What a round says of the step and the trajectory."""

    step: float
    time: float
    inefficiency: float = 1.0
    ceiling: float = _LONGEST_STEP
    stiffness: float = math.inf
    is_cut_off: bool = False
    """Whether a trajectory longer than the probe's might be better still."""


def _pace(step: float, progress: Progress, probe: Any, seen: Readings) -> _Pace:
    stop, inefficiency = seen.best_stop(probe)
    time = (stop + 1) * int(probe.stride) * step
    ceiling, stiffness = progress.ceiling, seen.divergent_share(stop) / (time * step**2)
    if progress.checks and 0 < stiffness < progress.stiffness:
        ceiling = step * seen.safe_factor(stop)
    else:
        stiffness = progress.stiffness
    step = min(step * seen.step_factor(probe, stop, is_stiff=stiffness < math.inf), ceiling)
    is_cut_off = stop == probe.stops - 1 and not _is_longest(probe)
    return _Pace(step, time, inefficiency, ceiling, stiffness, is_cut_off)


def _is_longest(probe: Any) -> bool:
    return probe.stride * probe.stops >= _MOST_LEAPFROGS


def concluded(
    learned: Any, progress: Progress, probe: Any, seen: Readings
) -> tuple[Learned, Progress]:
    old, pace = learned.preconditioner, _pace(learned.step_size, progress, probe, seen)
    free, force = fisher.typical(seen.free, seen.force, old)
    centre, spread = free.mean(0), np.where(free.std(0) > 0, free.std(0), learned.spread)
    drifts = abs(centre - learned.centre) / spread, abs(np.log2(spread / learned.spread))
    is_level = seen.is_level(progress.level, pace.inefficiency) and np.max(drifts) < 1

    is_spread = is_level and progress.rounds > _ROUNDS_TO_SPREAD
    fit = fisher.fitted(free, force, old, is_spread=is_spread)
    # Mere noise must not keep the rounds going.
    change = fisher.change(old, fit) / (_SETTLED_CHANGE * (1 + progress.rounds / 16))
    to_check = min(_ENOUGH_SAMPLES, _ENOUGH_OF_A_CHAIN * len(seen.brake))
    to_fit, samples = max(to_check, _FOR_A_DIRECTION * len(old.stretches)), seen.brake.size
    is_last = progress.rounds + 1 >= MOST_ROUNDS
    is_held = is_last or (progress.checks > 0 and change < (1 if samples >= to_fit else 2))
    is_ready = is_level and samples >= to_fit and change < 1
    checks = progress.checks + (is_level or _is_longest(probe)) if is_held else is_ready

    is_confirmed = is_level and 0.85 < pace.step / learned.step_size < 1.2 and not pace.is_cut_off
    is_done = is_last or (is_held and (is_confirmed or checks > _MOST_CHECKS))
    if change > 2 and not is_held:  # that pace was found in quite other coordinates
        pace = _Pace(max(pace.step, _usual_step(len(centre)) / 2), _QUARTER_PERIOD)
    elif not is_done:
        pace = pace._replace(time=max(pace.time * _FURTHER**pace.is_cut_off, progress.time / 2))

    fit, has_arrived = old if is_held else fit, is_level or progress.checks
    usual_push = np.quantile(fisher.pushes(fit, force), _USUAL_SHARE) if has_arrived else np.inf
    parts: Any = pace.step, fit, usual_push, centre, spread, pace.inefficiency
    return jax.tree.map(np.asarray, Learned(*parts)), progress._replace(
        rounds=progress.rounds + 1,
        checks=int(checks),
        is_done=bool(is_done),
        samples=to_check if checks else min(samples * (4 if is_level else 1.25), to_fit),
        time=pace.time,
        ceiling=pace.ceiling,
        stiffness=pace.stiffness,
        level=seen.level,
    )


def after_mixing(progress: Progress) -> Progress:
    return progress._replace(checks=1, is_done=progress.rounds >= MOST_ROUNDS, has_mixed=True)


def frozen(each: list[Any], times: list[float]) -> tuple[list[Learned], int]:
    """For all betas, with one number of leapfrogs and one rank."""
    counts = [time / learned.step_size for learned, time in zip(each, times, strict=True)]
    leapfrogs = int(np.clip(np.round(max(counts)), 1, _MOST_LEAPFROGS))
    rank = max(fisher.paying_rank(learned.preconditioner) for learned in each)
    return [
        dataclasses.replace(
            learned,
            step_size=np.minimum(learned.step_size, 1.1 * time / leapfrogs),
            preconditioner=fisher.cut(learned.preconditioner, rank),
        )
        for learned, time in zip(each, times, strict=True)
    ], leapfrogs
