"""The runs of a scan; for a phase diagram, a survey of the grid and then runs near each transition.

Each size takes its temperatures from where the size before it has ordered, and is run again with
more sweeps if it has not reached equilibrium. Behind a barrier it is multicanonical. These choices
are in its file, and so are kept.
"""

import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxmc.engine import hosts
from jaxmc.engine.records import widened
from jaxmc.io.run_files import run_file
from jaxmc.mcmc.capabilities import can_reverse, conserved_by, default_warmup
from jaxmc.mcmc.description import describe
from jaxmc.mcmc.parameters import betas_of
from jaxmc.mcmc.varied import as_equations
from jaxmc.methods.base import AdaptiveMethod, Method
from jaxmc.results.ensemble import records_of
from jaxmc.results.run import Run
from jaxmc.rng.catalogue import as_generator
from jaxmc.runs.folders import Clock, Task, checked_sizes, file_of, files_in, run_sizes
from jaxmc.runs.options import Resources, Saving
from jaxmc.scaling import family, kinds
from jaxmc.scaling.coexistence import find_coexistence
from jaxmc.scaling.diagram import Diagram, window
from jaxmc.scaling.line import Line
from jaxmc.stats import Estimate
from jaxmc.stats.result import has_status
from jaxmc.stats.status import Status

_SURVEY_SHARE, _RUNGS = 8, 6
_GROWTH, _MOST_EFFORT = 4, 16
_TAUS_IN_A_RUN = 50
_BARRIER, _SITES_A_STEP = 2.0, 8  # a flat walk crosses its range in some 50 steps for each site


class Near(NamedTuple):
    parameters: dict[str, float]
    temperatures: list[float]
    effort: int = 1
    """The factor of `thin`."""
    along: str | None = None
    """The record along which the run is multicanonical, if it is."""


TaskOf = Callable[[int, Near | None], Task]


def run_scan(
    task_of: TaskOf,
    sizes: Sequence[int],
    ratio: str | None,
    saving: Saving,
    resources: Resources,
) -> list[Run]:
    """`saving.out` is the folder. `resources.tell` also hears of each stage of a phase diagram."""
    sizes, clock, tell = checked_sizes(sizes), Clock(resources.max_seconds), resources.tell

    def whole(size: int) -> Task:
        task = _noting(task_of(size, None), ratio=ratio)
        return _as_a_survey(task) if family.is_grid(task.kernel) else task

    tasks = {size: whole(size) for size in sizes}
    if is_diagram := family.is_grid(tasks[sizes[0]].kernel):
        tell("surveying the whole grid")
    runs = run_sizes(lambda size: tasks.get(size) or whole(size), sizes, saving, resources, clock)
    if is_diagram and not clock.has_cut and sizes[1:]:
        runs += _Zoom(task_of, runs, ratio, saving, resources, clock).run(tell)
    clock.account()
    return runs


def all_files_in(folder: Path) -> list[Path]:
    """With those near the transitions of a phase diagram."""
    own = files_in(folder)
    return own + [x for inner in sorted(folder.glob("*=*")) if own for x in files_in(inner)]


def _noting(task: Task, **entries: Any) -> Task:
    notes = {**(task.sampling.notes or {}), family.NOTE: entries}
    return task._replace(sampling=dataclasses.replace(task.sampling, notes=notes))


def _as_a_survey(task: Task) -> Task:
    """A warm-up that grew until the slowest corner had settled would cost more than all else."""
    given = task.sampling
    steps = -(-given.steps // _SURVEY_SHARE)
    usual = min(default_warmup(task.kernel, given.init), steps * given.thin)
    warmup = usual if given.warmup is None else given.warmup
    rng = as_generator(given.seed).split(2)[0]
    own = dataclasses.replace(given, steps=steps, warmup=warmup, until_error=None, seed=rng)
    return task._replace(steps=task.steps and steps, sampling=own)


class _Zoom:
    def __init__(
        self,
        task_of: TaskOf,
        survey: list[Run],
        ratio: str | None,
        saving: Saving,
        resources: Resources,
        clock: Clock,
    ) -> None:
        self._task_of, self._ratio, self._clock = task_of, ratio, clock
        self._saving, self._resources = saving, resources
        self._diagram = Diagram(family.by_size(survey), [], ratio)

    def run(self, tell: Callable[[str], None]) -> list[Run]:
        diagram, found, plans = self._diagram, list[Run](), dict[int, Near]()
        for point in range(len(diagram.values)):
            largest = diagram.surveyed(point, slice(-2, None))
            if not kinds.shows_none(largest.curves, largest.order):
                smallest = diagram.surveyed(point, slice(1))
                plans[point] = self._after(Near(diagram.varied.at(point), []), smallest, point)
        for size in diagram.survey:
            tell(
                f"size {size}, near the transitions at {len(plans)} of {len(diagram.values)} values"
            )
            for point, near in plans.items():
                if (done := self._settled(size, point, near)) is None:
                    return found
                line, near = done
                plans[point] = self._after(near, line, point) if _is_settled(line) else near
                found.append(line.curves[0].run)
        return found

    def _after(self, near: Near, line: Line, point: int) -> Near:
        """For the next size."""
        survey = self._diagram.survey[line.curves[0].size]
        grid = widened(betas_of(survey.kernel))[self._diagram.varied.rungs_at(point)]
        grid = grid[grid > 0]
        ends = window(line, (grid.min(), grid.max()))
        betas = grid if ends is None else np.linspace(*ends, _RUNGS)
        temperatures = np.sort(1 / (describe(survey.kernel).boltzmann * betas))
        near = near._replace(temperatures=[float(f"{x:.7g}") for x in temperatures])
        return _flattened(near, line) or near

    def _settled(self, size: int, point: int, near: Near) -> tuple[Line, Near] | None:
        """Its last run, and how that was made. None if time is up."""
        saving = dataclasses.replace(self._saving, out=self._folder(point))
        saved = None if saving.overwrite else self._saved(size, point)
        near = saved or near
        resources = dataclasses.replace(self._resources, label=f"{as_equations(near.parameters)}, ")
        while saved or hosts.least(self._clock.left() > 0)[0]:
            task_of = {size: self._task(size, point, near)}.get
            (run,) = run_sizes(task_of, [size], saving, resources, self._clock)
            if self._clock.has_cut:
                return None
            line, most = Line({size: run}, self._ratio), _GROWTH if near.along else _MOST_EFFORT
            if _is_settled(line) or not (_flattened(near, line) or near.effort < most):
                return line, near
            effort = min(near.effort * (2 if _is_long(line) else _GROWTH), most)
            near = _flattened(near, line) or near._replace(effort=effort)
            saving, saved = dataclasses.replace(saving, overwrite=True), None
        self._clock.has_cut = True
        return None

    def _folder(self, point: int) -> Path | None:
        ((name, value),) = self._diagram.varied.at(point).items()
        return None if self._saving.out is None else Path(self._saving.out, f"{name}={value:.12g}")

    def _saved(self, size: int, point: int) -> Near | None:
        if (folder := self._folder(point)) is None or not file_of(folder, size).exists():
            return None
        note = run_file.read_header(file_of(folder, size))["settings"]["notes"].get(family.NOTE)
        return Near(**note["near"]) if isinstance(note, dict) and "near" in note else None

    def _task(self, size: int, point: int, near: Near) -> Task:
        task, digest = self._task_of(size, near), family.digest_of(self._diagram.survey[size])
        given, rng = task.sampling, as_generator(task.sampling.seed)
        thin = max(given.thin, describe(task.kernel).size // _SITES_A_STEP * bool(near.along))
        warmup, thin = given.warmup, thin * near.effort
        if warmup is None and not isinstance(task.kernel, AdaptiveMethod):
            warmup = given.steps * thin // 8  # if the run is long enough, that is over 6 times tau
        elif isinstance(warmup, int):
            warmup *= near.effort
        for index in (1, point, near.effort):
            rng = rng.split(index + 1)[index]
        sampling = dataclasses.replace(given, seed=rng, thin=thin, warmup=warmup)
        task = task._replace(sampling=sampling, request={**task.request, "its survey": digest})
        return _noting(task, ratio=self._ratio, near=near._asdict(), survey=digest)


def _flattened(near: Near, line: Line) -> Near | None:
    """A walk along the order, if there is a barrier in that, and one would be new and possible."""
    (curves,), kernel = line.curves, line.curves[0].run.kernel
    update = kernel.kernel if isinstance(kernel, Method) else kernel
    if near.along or not line.order or not can_reverse(update) or conserved_by(update):
        return None
    found = find_coexistence(curves, line.order.size)
    return (
        near._replace(along=line.order.size, effort=1)
        if found and found.depth[0] > _BARRIER
        else None
    )


def _estimates(line: Line) -> list[Estimate]:
    names = ("energy", *(line.order or ()), line.ratio)
    return [line.curves[0].estimate(name) for name in names if name]


def _is_long(line: Line) -> bool:
    longest = np.nan_to_num([found.tau_int for found in _estimates(line)]).max()
    return bool(longest * _TAUS_IN_A_RUN < max(line.curves[0].run.steps, 1000))


def _is_settled(line: Line) -> bool:
    harmless = [Status.OK, Status.CONSTANT, Status.ROUNDING]
    if records_of(line.curves[0].run).log_bias is not None:  # which need not cover all its betas
        harmless += [Status.NOT_COVERED, Status.HEAVY_TAILS]
    return _is_long(line) and all(has_status(x, *harmless).all() for x in _estimates(line))
