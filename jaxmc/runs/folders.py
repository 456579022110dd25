"""The runs of a scan, one size after another, of which a folder keeps those that are done."""

import dataclasses
import json
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxmc._checks import Notice, real_array, warn, whole_number
from jaxmc.engine import hosts
from jaxmc.io.run_files import recipes, run_file
from jaxmc.mcmc import Kernel
from jaxmc.results.ensemble import has_reached
from jaxmc.results.run import Run
from jaxmc.runs.ahead import compiling_ahead
from jaxmc.runs.options import Resources, Sampling, Saving
from jaxmc.runs.resuming import Code, go_on, load
from jaxmc.runs.sampling import begin
from jaxmc.scaling import family


class Task(NamedTuple):
    """One size of a scan."""

    size: int
    request: Mapping[str, Any]
    """All that sets its records but `steps`, in JSON's types. A missing entry counts as None."""
    steps: int | None
    """None to keep a file's own number."""
    kernel: Kernel
    sampling: Sampling
    code: Code = Code()


class Clock:
    """The time that a scan has left, and what it has spent before its chains could move."""

    def __init__(self, limit: float | None) -> None:
        if limit is not None:
            real_array("max_seconds", limit, above=0)
        self._limit, self._began, self._lost = limit, time.monotonic(), 0.0
        self.has_cut = False

    def left(self) -> float:
        return np.inf if self._limit is None else self._limit - (time.monotonic() - self._began)

    def share(self, resources: Resources, shares: int, label: str) -> Resources:
        """For a run that begins now."""
        began: list[float] = [time.monotonic()]

        def listen(phase: str) -> None:
            if began and phase in ("warming up", "sampling"):
                self._lost += time.monotonic() - began.pop()

        seconds = None if self._limit is None else max(self.left(), 1e-3) / shares
        return dataclasses.replace(resources, max_seconds=seconds, label=label, listener=listen)

    def account(self) -> None:
        if self.has_cut and self._limit and self._lost > self._limit / 4:
            warn(
                f"compiling and preparing the runs took {self._lost:.1f} s, against a limit of "
                f"{self._limit:g} s in all, and the scan is unfinished: allow it more time",
                Notice,
            )


def checked_sizes(sizes: Any) -> list[int]:
    if np.ndim(sizes) != 1 or not len(sizes):
        raise TypeError(f"sizes must be a list of linear sizes, such as [8, 16, 32], not {sizes!r}")
    found = sorted(whole_number("each size", size, least=2) for size in sizes)
    if len(set(found)) < len(found):
        raise ValueError(f"give each size once, not {found}")
    return found


def run_sizes(
    task_of: Callable[[int], Any],
    sizes: Sequence[int],
    saving: Saving,
    resources: Resources,
    clock: Clock,
) -> list[Run]:
    """`saving.out` is the folder. `task_of` gives a `Task`, or None for a size to leave alone."""
    out, tasks = saving.out, list(map(task_of, sizes))
    if tasks[0].steps is not None:
        whole_number("steps", tasks[0].steps, least=1)
    with hosts.together():
        headers = {} if out is None else _opened(Path(out), task_of, sizes, saving.overwrite)
    left = [task.size for task in tasks if not _is_done(task, headers.get(task.size))]

    def run_of(task: Task) -> Run:
        path = None if out is None else file_of(Path(out), task.size)
        shares = len(left) - left.index(task.size) if task.size in left else 1
        own = clock.share(resources, shares, f"{resources.label}L = {task.size}, ")
        planned = task.sampling.steps
        wait_for(task.size)
        if path is None or task.size not in headers:
            run = begin(task.kernel, _noted(task), dataclasses.replace(saving, out=path), own)
        # Only going on recognises a user's code.
        elif task.size in left or any(x is not None for x in task.code):
            planned = headers[task.size]["settings"]["steps"]
            more = task.steps if task.steps != planned and task.size in left else None
            run = go_on(path, task.code, own, saving.checkpoint_seconds, more)
            planned = more or planned
        else:
            run = load(path)
        clock.has_cut |= (
            task.size in left and run.steps < planned and not has_met_its_error(run, task)
        )
        return run

    later = {x.size: (x.kernel, x.sampling) for x in tasks[1:] if x.size not in headers}
    with compiling_ahead(later, resources) as wait_for:
        return list(map(run_of, tasks))


def _noted(task: Task) -> Sampling:
    notes = dict(task.sampling.notes or {})
    notes[family.NOTE] = {**notes.get(family.NOTE, {}), "size": task.size, "request": task.request}
    return dataclasses.replace(task.sampling, notes=notes)


def has_met_its_error(run: Run, task: Task) -> bool:
    wish = task.sampling.until_error
    return bool(wish and run.steps and has_reached(run, *wish))


def _is_done(task: Task, header: Any) -> bool:
    if not (header and header["progress"]):
        return False
    return header["progress"]["recorded"] >= (task.steps or header["settings"]["steps"])


def file_of(folder: Path, size: int) -> Path:
    return folder / f"L{size}.nc"


def files_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("L*.nc") if path.stem[1:].isdecimal())


def _opened(
    folder: Path, task_of: Callable[[int], Any], sizes: Collection[int], overwrite: bool
) -> dict[int, Any]:
    """The headers of the files to go on with. Those of other sizes must be of this scan too."""
    if folder.exists() and not folder.is_dir():
        raise FileExistsError(f"{folder} is a file, and a scan keeps its runs in a folder")
    found = {}
    for path in files_in(folder):
        size = int(path.stem[1:])
        if (size in sizes and overwrite) or (task := task_of(size)) is None:
            continue
        header = run_file.read_header(path)
        advice = "choose another folder" + ", or overwrite" * (size in sizes)
        note = header["settings"]["notes"].get(family.NOTE)
        if not isinstance(note, dict) or note.get("size") != size:
            raise FileExistsError(f"{path} is not a part of a scan: {advice}")
        if name := _difference(task.request, note["request"]):
            raise FileExistsError(f"{path} is of a scan that differs in {name}: {advice}")
        found[size] = header
    folder.mkdir(parents=True, exist_ok=True)
    return found


def _difference(wanted: Mapping[str, Any], saved: Mapping[str, Any]) -> str | None:
    for name, value in json.loads(json.dumps(dict.fromkeys(saved) | dict(wanted))).items():
        old = saved.get(name)
        if isinstance(old, dict) and "class" in old:  # a later release may save more arguments
            old = json.loads(json.dumps(recipes.recipe(recipes.build(old))))
        if _essentials(value) != _essentials(old):
            return name
    return None


def _essentials(recipe: Any) -> Any:
    """Without what a magnet works out for itself, which a later release may improve."""
    if isinstance(recipe, list):
        return list(map(_essentials, recipe))
    if not isinstance(recipe, dict):
        return recipe
    found = ("facts", "phases", "can_order") if recipe.get("class") == "MagnetModel" else ()
    return {name: _essentials(x) for name, x in recipe.items() if name not in found}
