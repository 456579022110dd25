"""`scan`: from a function that gives each size's kernel to a critical point or a phase diagram."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxmc._checks import is_built_in
from jaxmc._xla import compiled
from jaxmc.engine.chunk import Observer
from jaxmc.engine.devices import Devices
from jaxmc.io.run_files import recipes
from jaxmc.lattice import Auto
from jaxmc.lattice.updates.kernel import LatticeKernel, required_model
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.description import describe
from jaxmc.mcmc.leaves import digest_of_arrays
from jaxmc.mcmc.parameters import each_point, given_betas
from jaxmc.methods.base import Method
from jaxmc.methods.multicanonical.kernel import Multicanonical
from jaxmc.methods.tempering import Tempering
from jaxmc.models.over import as_points, joined
from jaxmc.rng import Generator
from jaxmc.rng.catalogue import as_generator
from jaxmc.rng.seeds import Seed
from jaxmc.runs.folders import Task, checked_sizes
from jaxmc.runs.locating import find_temperatures
from jaxmc.runs.options import Resources, Sampling, Saving, picked
from jaxmc.runs.resuming import Code
from jaxmc.runs.zooming import Near, run_scan
from jaxmc.scaling import Scan, family

# With the kernel, the seed and the temperatures, these tell one scan from another.
_REQUESTED = ("chains", "warmup", "check_start", "thin", "init", "tune", "bins", "until_error")
_TRIAL_BETAS = np.array([1.0, 2.0])


def scan(
    kernel_of: Callable[..., Kernel],
    sizes: Sequence[int],
    *,
    temperature: ArrayLike | None = None,
    beta: ArrayLike | None = None,
    over: Mapping[str, ArrayLike] | None = None,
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
    progress: bool | None = None,
) -> Scan:
    """Simulate a lattice model at several sizes and temperatures, and find its critical point.

    With `over` at one temperature, it finds the critical value of that parameter instead. With
    `over` and several temperatures, it gives a phase diagram: a survey of the grid takes an eighth
    of the `steps`, and each transition then gets runs of its own, at temperatures close to it.

    To vary the options of a run with its size, call `sample` yourself, and hand the runs to `Scan`.

    Args:
        kernel_of: From a size and the array of betas to the kernel that samples that model. With
            `over`, it also gets one value of the parameter, by name.
        sizes: The linear sizes `L`.
        temperature: Two or more, or with `over` one. Tables and figures then show the temperature.
            For the model of a `Magnet` they are in kelvin, and by default short runs find them.
        beta: The same, instead of `temperature`.
        over: The name of a parameter, and a list of its values.
        chains, steps, warmup, check_start, thin: As for `sample`, for each size.
        observe, tune, bins, until_error, checkpoint_seconds, devices, progress: Likewise.
        seed: As for `sample`. The numbers of a size depend on the seed and that size alone.
        ratio: The observable whose curves cross, if not the one that `Scan` would choose.
        init: "hot", "up", or "cold" (the default).
        max_seconds: Stop early after this time, of which each size gets an equal share.
        out: A folder for the run files, one for each size. The same call then goes on where it
            stopped, and simulates only the sizes and the steps that are missing. A folder with
            another scan is refused.
        overwrite: Whether to replace the files of these sizes instead.

    Returns:
        A `Scan`, with the runs, their crossings, the critical point and the exponents; or with the
        `boundary` of a phase diagram.
    """
    given = dict(locals())
    if not callable(kernel_of) or isinstance(kernel_of, Kernel):
        raise TypeError("kernel_of must be a function from a size and the betas to a kernel")
    if over is not None and (not isinstance(over, Mapping) or len(over) != 1):
        raise TypeError('over must name one parameter and its values, as in {"D": [0, 0.5, 1]}')
    points, rng = None if over is None else as_points(over), as_generator(seed)
    saving, resources = picked(Saving, given), picked(Resources, given)
    boltzmann, mean_field = 1.0, None
    if beta is None:  # what a temperature means is the model's to say
        trial = _TRIAL_BETAS if temperature is None else given_betas(None, temperature)
        first = kernel_of(checked_sizes(sizes)[0], trial, **(points[0] if points else {}))
        mean_field, boltzmann = family.mean_field_of(first), describe(first).boltzmann

    def task(size: int, near: Near | None, usual: Any = None) -> Task:
        temperatures = near.temperatures if near else usual or temperature
        betas = given_betas(None if near else beta, temperatures, boltzmann)
        if near or points is None:
            kernel = _checked(kernel_of(size, betas, **(near.parameters if near else {})), betas)
        else:
            kernel = _joined([_checked(kernel_of(size, betas, **x), betas) for x in points], points)
        if near and near.along:
            kernel = Multicanonical(
                kernel.kernel if isinstance(kernel, Method) else kernel, along=near.along
            )
        family.check_kernel(kernel)
        if points is None and family.is_grid(kernel):
            raise ValueError("for a phase diagram, give the parameter as scan(..., over={...})")
        if observe is None:
            family.check_ratio(kernel, ratio)

        notes = (
            {}
            if temperatures is None
            else {"temperatures": np.ravel(temperatures).astype(float).tolist()}
        )
        own = picked(Sampling, given | {"seed": generator_of(rng, size), "notes": notes})
        options = {name: given[name] for name in _REQUESTED}
        request = json.loads(json.dumps(options, default=lambda x: np.asarray(x).tolist()))
        request |= {
            "temperatures": betas.tolist(),
            "over": None if points is None else [list(x.items()) for x in points],
            "generator": recipes.recipe(rng),
            "seed": digest_of_arrays(rng),
        }
        known, code = identified(kernel)
        code = code._replace(seed=None if recipes.recipe(rng) else rng, observe=observe)
        return Task(size, request | known, steps, kernel, own, code)

    if temperature is None and mean_field and not points:
        temperature = find_temperatures(
            lambda size, own: task(size, None, own), sizes, mean_field, saving, resources
        )
    runs = run_scan(task, sizes, ratio, saving, resources)
    return Scan(runs, ratio=ratio)


def _checked(kernel: Any, betas: np.ndarray) -> Kernel:
    for model in each_point(family.scanned_model(kernel)):
        if model.beta.size != betas.size or not np.allclose(model.beta, betas, rtol=1e-6, atol=0):
            raise ValueError("kernel_of must give its model the betas that it is handed")
    return kernel


def _joined(kernels: Sequence[Kernel], points: Sequence[Mapping[str, float]]) -> Kernel:
    """The first, built again on the models of all. Of the methods, only tempering takes a grid."""
    model, first = joined(list(map(required_model, kernels)), points), kernels[0]

    def is_update(node: Any) -> bool:
        return isinstance(node, LatticeKernel | Auto)

    def rebuilt(node: Any) -> Any:
        if not is_update(node):
            return node
        if is_built_in(type(node)):
            return type(node)(**recipes.arguments_of(node) | {"model": model})
        return eqx.tree_at(lambda update: update.model, node, model)

    update = jax.tree.map(
        rebuilt, first.kernel if isinstance(first, Method) else first, is_leaf=is_update
    )
    if not isinstance(first, Method):
        return update
    return Tempering(update) if family.is_grid(update) else type(first)(update)  # type: ignore[call-arg]


def identified(kernel: Kernel) -> tuple[dict[str, Any], Code]:
    """Its parts of a task's `request` and `code`."""
    recipe = recipes.recipe(kernel)
    return {"kernel": recipe or digest_of_arrays(kernel)}, Code(None if recipe else kernel)


def generator_of(seed: Seed | Generator, size: int) -> Generator:
    return compiled(_last_child, runs_once=True)(as_generator(seed), size + 1)


def _last_child(rng: Generator, children: int) -> Generator:
    return rng.split(children)[children - 1]
