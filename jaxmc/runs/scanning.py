"""`scan`: a run for each size, of which a folder keeps those that are done."""

import dataclasses
import hashlib
import json
import os
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxmc._checks import real_array, whole_number
from jaxmc.engine import hosts
from jaxmc.engine.chunk import Observer
from jaxmc.engine.devices import Devices
from jaxmc.io.run_files import recipes, run_file
from jaxmc.lattice.updates.kernel import required_model
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.leaves import without_keys
from jaxmc.results.run import Run
from jaxmc.rng import Generator
from jaxmc.rng.catalogue import as_generator
from jaxmc.rng.seeds import Seed
from jaxmc.runs.options import Resources, Sampling, Saving, picked
from jaxmc.runs.resuming import load, resume
from jaxmc.runs.sampling import begin
from jaxmc.scaling import Scan, family

# With the kernel, the seed and the temperatures, these tell one scan from another.
_REQUESTED = ("chains", "warmup", "check_start", "thin", "init", "tune", "bins", "until_error")


def scan(
    kernel_of: Callable[[int, np.ndarray], Kernel],
    sizes: Sequence[int],
    *,
    temperature: ArrayLike | None = None,
    beta: ArrayLike | None = None,
    chains: int,
    steps: int,
    seed: Seed | Generator,
    ratio: str | None = None,
    warmup: int | str | None = None,
    check_start: bool = True,
    thin: int = 1,
    init: str | None = None,
    observe: Observer | None = None,
    tune: bool = False,
    bins: int | None = None,
    until_error: tuple[str, float] | None = None,
    max_seconds: float | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    checkpoint_seconds: float = 300,
    devices: Devices = None,
) -> Scan:
    """Simulate a lattice model at several sizes and temperatures, and find its critical point.

    To vary the options of a run with its size, call `sample` yourself, and hand the runs to `Scan`.

    Args:
        kernel_of: From a size and the array of betas to the kernel that samples that model.
        sizes: The linear sizes `L`.
        temperature: Two or more temperatures. Tables and figures then show the temperature.
        beta: The same, instead of `temperature`.
        chains, steps, warmup, check_start, thin: As for `sample`, for each size.
        observe, tune, bins, until_error, checkpoint_seconds, devices: Likewise.
        seed: As for `sample`. The numbers of a size depend on the seed and that size alone.
        ratio: The observable whose curves cross, if not the one that `Scan` would choose.
        init: "hot", "up", or "cold" (the default).
        max_seconds: Stop early after this time, of which each size gets an equal share.
        out: A folder for the run files, one for each size. The same call then goes on where it
            stopped, and simulates only the sizes and the steps that are missing. A folder with
            another scan is refused.
        overwrite: Whether to replace the files of these sizes instead.

    Returns:
        A `Scan`, with the runs, their crossings, the critical temperature and the exponents.
    """
    given = dict(locals())
    if not callable(kernel_of) or isinstance(kernel_of, Kernel):
        raise TypeError("kernel_of must be a function from a size and the betas to a kernel")
    betas, rng = family.as_betas(beta, temperature), as_generator(seed)
    notes = {} if temperature is None else {"temperatures": np.asarray(temperature, float).tolist()}

    def task(size: int) -> Task:
        kernel = kernel_of(size, betas)
        family.check_kernel(kernel)
        if not np.allclose(required_model(kernel).beta, betas, rtol=1e-6, atol=0):
            raise ValueError("kernel_of must give its model the betas that it is handed")
        if observe is None:
            family.check_ratio(kernel, ratio)

        own = picked(Sampling, given | {"seed": generator_of(rng, size), "notes": notes})
        options = {name: given[name] for name in _REQUESTED}
        request = json.loads(json.dumps(options, default=lambda x: np.asarray(x).tolist()))
        request |= {
            "temperatures": betas.tolist(),
            "generator": recipes.recipe(rng),
            "seed": _digest(rng),
        }
        known, code = identified(kernel)
        code |= {"seed": rng} if recipes.recipe(rng) is None else {}
        code |= {"observe": observe} if observe else {}
        return Task(size, request | known, steps, kernel, own, code)

    runs = run_sizes(task, sizes, ratio, picked(Saving, given), picked(Resources, given))
    return Scan(runs, ratio=ratio)


def identified(kernel: Kernel) -> tuple[dict[str, Any], dict[str, Any]]:
    """Its parts of a task's `request` and `code`."""
    recipe = recipes.recipe(kernel)
    return {"kernel": recipe or _digest(kernel)}, {} if recipe else {"kernel": kernel}


def _checked_sizes(sizes: Any) -> list[int]:
    if np.ndim(sizes) != 1 or not len(sizes):
        raise TypeError(f"sizes must be a list of linear sizes, such as [8, 16, 32], not {sizes!r}")
    found = sorted(whole_number("each size", size, least=2) for size in sizes)
    if len(set(found)) < len(found):
        raise ValueError(f"give each size once, not {found}")
    return found


def generator_of(seed: Seed | Generator, size: int) -> Generator:
    return as_generator(seed).split(size + 1)[size]


def _digest(value: Kernel | Generator) -> str:
    """Of its arrays, which are all that is known of a user's code."""
    arrays = jax.tree.leaves(eqx.filter(without_keys(value), eqx.is_array))
    return hashlib.sha256(b"".join(np.asarray(x).tobytes() for x in arrays)).hexdigest()[:16]


class Task(NamedTuple):
    """One size of a scan."""

    size: int
    request: Mapping[str, Any]
    """All that sets its records but `steps`, in JSON's types. A missing entry counts as None."""
    steps: int | None
    """None to keep a file's own number."""
    kernel: Kernel
    sampling: Sampling
    code: Mapping[str, Any]
    """What a file cannot hold, as arguments of `resume`."""


def run_sizes(
    task_of: Callable[[int], Task],
    sizes: Sequence[int],
    ratio: str | None,
    saving: Saving,
    resources: Resources,
) -> list[Run]:
    """`saving.out` is the folder."""
    out, overwrite, max_seconds = saving.out, saving.overwrite, resources.max_seconds
    if max_seconds is not None:
        real_array("max_seconds", max_seconds, above=0)
    tasks = list(map(task_of, _checked_sizes(sizes)))
    if tasks[0].steps is not None:
        whole_number("steps", tasks[0].steps, least=1)
    paths = {task.size: None if out is None else Path(out, f"L{task.size}.nc") for task in tasks}
    with hosts.together():
        headers = {} if out is None else _opened(Path(out), task_of, paths.keys(), overwrite)
    began, runs = time.monotonic(), []
    left = [task.size for task in tasks if not _is_done(task, headers.get(task.size))]
    for task in tasks:
        path, seconds = paths[task.size], None
        if max_seconds is not None and task.size in left:
            shares = len(left) - left.index(task.size)
            seconds = max(max_seconds - (time.monotonic() - began), 1e-3) / shares
        own = dataclasses.replace(resources, max_seconds=seconds)
        if path is None or task.size not in headers:
            note = {family.NOTE: {"size": task.size, "request": task.request, "ratio": ratio}}
            sampling = dataclasses.replace(
                task.sampling, notes={**(task.sampling.notes or {}), **note}
            )
            runs.append(begin(task.kernel, sampling, dataclasses.replace(saving, out=path), own))
        elif task.size in left or task.code:  # only `resume` recognises a user's code
            planned = headers[task.size]["settings"]["steps"]
            more = task.steps if task.steps != planned and task.size in left else None
            further = {**task.code, **vars(own), "checkpoint_seconds": saving.checkpoint_seconds}
            runs.append(resume(path, steps=more, **further))
        else:
            runs.append(load(path))
    return runs


def _is_done(task: Task, header: Any) -> bool:
    if not (header and header["progress"]):
        return False
    return header["progress"]["recorded"] >= (task.steps or header["settings"]["steps"])


def files_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("L*.nc") if path.stem[1:].isdecimal())


def _opened(
    folder: Path, task_of: Callable[[int], Task], sizes: Collection[int], overwrite: bool
) -> dict[int, Any]:
    """The headers of the files to go on with. Those of other sizes must be of this scan too."""
    if folder.exists() and not folder.is_dir():
        raise FileExistsError(f"{folder} is a file, and a scan keeps its runs in a folder")
    found = {}
    for path in files_in(folder):
        if (size := int(path.stem[1:])) in sizes and overwrite:
            continue
        header = run_file.read_header(path)
        advice = "choose another folder" + ", or overwrite" * (size in sizes)
        note = header["settings"]["notes"].get(family.NOTE)
        if not isinstance(note, dict) or note.get("size") != size:
            raise FileExistsError(f"{path} is not a part of a scan: {advice}")
        if name := _difference(task_of(size).request, note["request"]):
            raise FileExistsError(f"{path} is of a scan that differs in {name}: {advice}")
        found[size] = header
    folder.mkdir(parents=True, exist_ok=True)
    return found


def _difference(wanted: Mapping[str, Any], saved: Mapping[str, Any]) -> str | None:
    for name, value in json.loads(json.dumps(dict.fromkeys(saved) | dict(wanted))).items():
        old = saved.get(name)
        if isinstance(old, dict):  # built again, since a later release may save more arguments
            old = json.loads(json.dumps(recipes.recipe(recipes.build(old))))
        if value != old:
            return name
    return None
