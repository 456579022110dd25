"""The keywords of `sample` in groups, and the job that they describe."""

import dataclasses
import json
import os
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from jaxmc._checks import real_array, whole_number
from jaxmc.engine.chunk import Observer
from jaxmc.engine.devices import Devices
from jaxmc.engine.job import Job, Settings
from jaxmc.engine.ladder import Ladder, over_betas
from jaxmc.engine.starts import checked_starts, of_chains
from jaxmc.mcmc import AutoHMC, Kernel
from jaxmc.mcmc.auto.kernel import require_tuned
from jaxmc.mcmc.capabilities import conserved_by, default_warmup, innermost
from jaxmc.mcmc.composition import Composite
from jaxmc.mcmc.description import describe
from jaxmc.mcmc.gradients import refuse_tracing
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.nesting import buried_method, require_outermost
from jaxmc.methods.base import Method
from jaxmc.rng import Generator
from jaxmc.rng.catalogue import as_generator
from jaxmc.rng.seeds import Seed

G = TypeVar("G")


@dataclasses.dataclass(frozen=True)
class Sampling:
    """What sets a run's records."""

    chains: int
    steps: int
    seed: Seed | Generator
    warmup: int | str | None = None
    check_start: bool = True
    thin: int = 1
    init: PyTree = None
    init_each: PyTree = None
    observe: Observer | None = None
    tune: bool = False
    bins: int | None = None
    until_error: tuple[str, float] | None = None
    notes: Mapping[str, Any] | None = None
    groups: int | None = None


@dataclasses.dataclass(frozen=True)
class Saving:
    out: str | os.PathLike[str] | None = None
    overwrite: bool = False
    checkpoint_seconds: float = 300


@dataclasses.dataclass(frozen=True)
class Resources:
    """Where a run goes on, and for how long. They may change when it is resumed."""

    devices: Devices = None
    split: int = 1
    max_seconds: float | None = None
    progress: bool | None = None
    label: str = ""
    """Before the phase, on the progress bar."""
    tell: Callable[[str], None] = lambda message: None
    """Hears of a long wait."""
    listener: Callable[[str], None] = lambda phase: None


def picked(group: type[G], arguments: Mapping[str, Any]) -> G:
    """The group's fields from among the `locals()` of a function that spells them out."""
    names = {field.name for field in dataclasses.fields(group)}  # type: ignore[arg-type]
    return group(**{name: arguments[name] for name in names & arguments.keys()})


def checked_wish(wish: Any) -> tuple[str, float] | None:
    if wish is None:
        return None
    if not isinstance(wish, tuple) or len(wish) != 2:
        raise TypeError('until_error must be a name and an error, such as ("energy", 1e-4)')
    return wish[0], float(real_array("until_error", wish[1], above=0))


def _checked_groups(kernel: Kernel, chains: int, given: Any) -> int:
    groups = whole_number("groups", given, least=2)
    if chains % groups or chains == groups:
        raise ValueError(f"{chains} chains cannot be cut into {groups} equal groups of two or more")
    if isinstance(kernel, Method) and not isinstance(kernel, Ladder):
        raise ValueError(f"{type(kernel).__name__} cannot run in groups: only Tempering can")
    if describe(kernel).is_quenched:
        raise ValueError(
            "with disorder, groups would differ for ever: use lattice.Replicas instead"
        )
    return groups


def _require_tunable(kernel: Kernel) -> None:
    if isinstance(kernel, Composite | Ladder):
        for part in kernel.inner_kernels():
            _require_tunable(part)
    elif not isinstance(kernel, AutoHMC):
        require_tuned(kernel, f"inside {type(kernel).__name__}")


def new_job(kernel: Kernel, given: Sampling) -> Job:
    """This checks the kernel and the options."""
    over_betas(kernel)
    require_outermost(kernel, buried_method(kernel))  # in a kernel of the user's own
    _require_tunable(kernel)
    refuse_tracing((kernel, given.init, given.init_each, given.seed))
    rng, chains = as_generator(given.seed), whole_number("chains", given.chains, least=1)
    for part in innermost(kernel):
        describe(part).check_kernel(rng)
    if given.observe is not None and not callable(given.observe):
        raise TypeError("observe must be a function from a position to a dictionary of arrays")
    groups = None if given.groups is None else _checked_groups(kernel, chains, given.groups)
    starts = checked_starts(kernel, chains, given.init, of_chains(given.init_each, chains, groups))
    describe(kernel).check_whole(starts.value)
    warmup = default_warmup(kernel, starts.value) if given.warmup is None else given.warmup
    settings = Settings(
        chains=chains,
        steps=whole_number("steps", given.steps, least=1),
        warmup=None if warmup == "auto" else whole_number("warmup", warmup, least=0),
        thin=whole_number("thin", given.thin, least=1, most=2**31 - 1),
        bins=None if given.bins is None else whole_number("bins", given.bins, least=2),
        until_error=checked_wish(given.until_error),
        tune=given.tune,
        notes=json.loads(json.dumps(dict(given.notes or {}))),
        check_start=bool(given.check_start) and not conserved_by(kernel),
        extend_warmup=given.warmup is None or bool(warmup == "auto"),
        groups=groups,
    )
    job = Job(kernel, given.observe, rng, starts, settings)
    return kernel.prepared(job) if isinstance(kernel, Method) else job
