"""The runs of a scan; for a phase diagram, a survey of the grid and then runs near each transition.

Each size takes its temperatures from where the size before it has ordered, and is run again with
more sweeps if it has not reached equilibrium. Both choices are in its file, and so are kept.
"""

import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxmc.engine import hosts
from jaxmc.io.run_files import run_file
from jaxmc.mcmc.capabilities import default_warmup
from jaxmc.results.run import Run
from jaxmc.rng.catalogue import as_generator
from jaxmc.runs.folders import Clock, Task, checked_sizes, file_of, files_in, run_sizes
from jaxmc.runs.options import Resources, Saving
from jaxmc.scaling import family, kinds
from jaxmc.scaling.diagram import Diagram, window
from jaxmc.scaling.line import Line
from jaxmc.stats.result import has_status
from jaxmc.stats.status import Status

_SURVEY_SHARE, _RUNGS = 8, 6
_GROWTH, _MOST_EFFORT = 4, 16
_TAUS_IN_A_RUN = 100


class Near(NamedTuple):
    parameters: dict[str, float]
    temperatures: list[float]
    effort: int = 1
    """The factor of `thin`."""


TaskOf = Callable[[int, Near | None], Task]


def run_scan(
    task_of: TaskOf,
    sizes: Sequence[int],
    ratio: str | None,
    saving: Saving,
    resources: Resources,
    tell: Callable[[str], None] = lambda _: None,
) -> list[Run]:
    """`saving.out` is the folder. `tell` hears of each stage of a phase diagram."""
    sizes, clock = checked_sizes(sizes), Clock(resources.max_seconds)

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
        diagram, found = self._diagram, list[Run]()
        lines = {
            point: diagram.surveyed(point, slice(1))
            for point in range(len(diagram.values))
            if not _has_none(diagram.surveyed(point, slice(-2, None)))
        }
        grids = {point: line.curves[0].places for point, line in lines.items()}
        efforts = dict.fromkeys(lines, 1)
        for size in diagram.survey:
            tell(
                f"size {size}, near the transitions at {len(lines)} of {len(diagram.values)} values"
            )
            for point, line in lines.items():
                near = Near(
                    diagram.varied.at(point), _temperatures(line, grids[point]), efforts[point]
                )
                if (done := self._settled(size, point, near)) is None:
                    return found
                lines[point], efforts[point] = done
                found.append(lines[point].curves[0].run)
        return found

    def _settled(self, size: int, point: int, near: Near) -> tuple[Line, int] | None:
        """With its effort. None if time is up."""
        saving = dataclasses.replace(self._saving, out=self._folder(point))
        near = (not saving.overwrite and self._saved(size, point)) or near
        while hosts.least(self._clock.left() > 0 or bool(self._saved(size, point)))[0]:
            label = f"{next(iter(near.parameters))} = {next(iter(near.parameters.values())):g}, "

            def task(other: int, near: Near = near) -> Task:
                return self._task(
                    other, point, near if other == size else self._saved(other, point) or near
                )

            resources = dataclasses.replace(self._resources, label=label)
            (run,) = run_sizes(task, [size], saving, resources, self._clock)
            if self._clock.has_cut:
                return None
            line = Line({size: run}, self._ratio)
            if near.effort >= _MOST_EFFORT or _is_settled(line):
                return line, near.effort
            if not hosts.least(self._clock.left() > 0)[0]:
                break
            near = near._replace(effort=near.effort * _GROWTH)
            saving = dataclasses.replace(saving, overwrite=True)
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
        task, survey = self._task_of(size, near), self._diagram.survey.get(size)
        given, digest = task.sampling, survey and family.digest_of(survey)
        warmup, thin = given.warmup, given.thin * near.effort
        if warmup is None:
            warmup = max(default_warmup(task.kernel, given.init), given.steps * thin // 8)
        elif warmup != "auto":
            warmup *= near.effort
        rng = as_generator(given.seed)
        for index in (1, point, near.effort):
            rng = rng.split(index + 1)[index]
        sampling = dataclasses.replace(given, seed=rng, thin=thin, warmup=warmup)
        task = task._replace(sampling=sampling, request={**task.request, "near": list(near[1:])})
        return _noting(task, ratio=self._ratio, near=near._asdict(), survey=digest)


def _has_none(line: Line) -> bool:
    return kinds.shows_none(line.curves, line.order)


def _temperatures(line: Line, grid: np.ndarray) -> list[float]:
    ends = window(line, (grid[grid > 0].min(), grid.max()))
    betas = grid[grid > 0] if ends is None else np.linspace(*ends, _RUNGS)
    return [float(f"{x:.7g}") for x in np.sort(1 / betas)]


def _is_settled(line: Line) -> bool:
    (curves,) = line.curves
    found = [curves.estimate(name) for name in ("energy", *(line.order or ()), line.ratio) if name]
    is_sound = all(has_status(x, Status.OK, Status.CONSTANT, Status.ROUNDING).all() for x in found)
    longest = np.nan_to_num([x.tau_int for x in found]).max()
    return is_sound and longest * _TAUS_IN_A_RUN < max(curves.run.steps, 1000)
