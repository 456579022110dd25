"""The temperatures of a magnet's scan, where none are given: short runs close in on its T_c."""

import dataclasses
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxmc.engine import hosts
from jaxmc.io.run_files import run_file
from jaxmc.lattice.updates.kernel import required_model
from jaxmc.rng.catalogue import as_generator
from jaxmc.runs.folders import Task, checked_sizes, files_in
from jaxmc.runs.options import Resources, Saving
from jaxmc.runs.sampling import begin
from jaxmc.scaling.diagram import window
from jaxmc.scaling.line import Line

_RUNGS = 8
_LOWEST, _HIGHEST = 0.1, 1.2  # of the mean-field temperature
_PILOT_STEPS, _PILOT_WARMUP = 160, 60
_WIDTHS, _NARROWEST, _WIDEST = 2.0, 0.03, 0.15  # of the range on each side of a crossing


def find_temperatures(
    task_of: Callable[[int, list[float]], Task],
    sizes: Sequence[int],
    mean_field: float,
    saving: Saving,
    resources: Resources,
) -> list[float]:
    """Around the crossing of the two largest sizes; or without one, where the largest orders.

    The pilots have as many temperatures as the scan, and so compile its programs.
    """
    if (kept := _of_the_folder(saving)) is not None:
        return kept
    sizes, limits = checked_sizes(sizes), np.array([_LOWEST, _HIGHEST]) * mean_field
    resources.tell("finding the range of temperatures")

    def piloted(some: Sequence[int], ends: np.ndarray, turn: int) -> Line:
        runs = {}
        for size in some:
            task = task_of(size, _rounded(np.geomspace(ends[0], ends[1], _RUNGS)))
            short: Any = {"steps": _PILOT_STEPS, "warmup": _PILOT_WARMUP * task.sampling.thin}
            rng = as_generator(task.sampling.seed).split(turn + 1)[turn].split(1)[0]
            sampling = dataclasses.replace(
                task.sampling, **short, seed=rng, check_start=False, until_error=None, bins=None
            )
            own = dataclasses.replace(resources, max_seconds=None, label=f"pilot, L = {size}, ")
            with warnings.catch_warnings():  # which are about errors that nobody will see
                warnings.simplefilter("ignore")
                runs[size] = begin(task.kernel, sampling, Saving(), own)
        return Line(runs, None)

    def narrowed(line: Line, ends: np.ndarray) -> np.ndarray:
        scale = line.curves[-1].places.max() * ends[0]  # beta times T
        betas = window(line, tuple(scale / limits[::-1]))
        return ends if betas is None else _agreed(scale / np.array(betas[::-1]))

    ends = narrowed(piloted(sizes[:1], limits, 0), limits)
    ends = narrowed(piloted(sizes[-2:][:1], ends, 1), ends)
    line = piloted(sizes[-2:], ends, 2)
    middle = float(line.crossings[-1].temperature.value) if line.crossings else np.nan
    if not np.isfinite(middle):
        return _evenly(narrowed(line, ends))
    # Energies overlap within about 1 / sqrt(sites) of the temperature.
    width = _WIDTHS / np.sqrt(required_model(line.curves[-1].run.kernel).lattice.size)
    width = np.clip(width, _NARROWEST, _WIDEST)
    return _evenly(_agreed(middle * np.array([1 - width, 1 + width])))


def _agreed(ends: np.ndarray) -> np.ndarray:
    """The same in all processes, whose machines may round otherwise."""
    return np.array(hosts.least(*(round(1e4 * x) for x in ends))) / 1e4


def _evenly(ends: np.ndarray) -> list[float]:
    return _rounded(np.linspace(ends[0], ends[1], _RUNGS))


def _rounded(temperatures: np.ndarray) -> list[float]:
    digits = 1 + int(np.ceil(np.log10(temperatures[-1] / np.diff(temperatures).min()) + 0.5))
    return [float(f"{x:.{digits}g}") for x in temperatures]


def _of_the_folder(saving: Saving) -> list[float] | None:
    """Those of a scan that has begun there."""
    files = [] if saving.out is None or saving.overwrite else files_in(Path(saving.out))
    notes = (run_file.read_header(path)["settings"]["notes"] for path in files)
    return next((x["temperatures"] for x in notes if "temperatures" in x), None)
