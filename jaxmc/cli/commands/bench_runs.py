"""How `jaxmc bench` checks a run against an exact result, and times it."""

import functools
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

import jaxmc
from jaxmc._machine import host_bytes
from jaxmc._memory import tree_bytes
from jaxmc._xla import default_platform
from jaxmc.lattice.updates.kernel import model_of
from jaxmc.mcmc import Kernel
from jaxmc.methods.base import Method
from jaxmc.rng import Xoshiro

_SECONDS, _LARGEST_PULL, _LONGER = 1, 4, 4
_MORE_CHAINS = 16  # on an accelerator


class Check(NamedTuple):
    found: str
    passed: bool


class Rate(NamedTuple):
    size: str
    updates_per_ns: float


Results = Iterator[Check | Rate]


class Solved(NamedTuple):
    """A run whose mean is known exactly."""

    build: Callable[[], Kernel]
    chains: int
    steps: int
    warmup: int
    exact: Any = None
    """By default the model's own value."""
    name: str = "energy"
    init: Any = None
    sweeps: Callable[[Any], int] = lambda kernel: 1
    """Of whole lattices, in a step of the kernel that the run ends with."""

    def __call__(self) -> Results:
        """One run compiles and meets the exact value; later ones, of the same shapes, are timed."""
        chains = self.chains * (
            1 if default_platform() == "cpu" or self.chains == 1 else _MORE_CHAINS
        )
        options = {"seed": Xoshiro(1), "init": self.init, "check_start": False, "progress": False}
        sample: Any = functools.partial(jaxmc.sample, chains=chains, **options)
        kernel = self.build()
        model: Any = model_of(kernel.kernel if isinstance(kernel, Method) else kernel)
        run = sample(kernel, steps=self.steps, warmup=self.warmup)
        if not np.all(run.estimate(self.name).reliable):  # which chance does to one of so many
            run = sample(kernel, steps=_LONGER * self.steps, warmup=_LONGER * self.warmup)
        yield self._check(run, model.exact()[self.name] if self.exact is None else self.exact)

        def seconds(steps: int) -> float:
            began = time.perf_counter()
            sample(run.kernel, steps=steps, warmup=0)
            return time.perf_counter() - began

        # Not a long run cut short, whose first records would wait for its whole trace's memory.
        taken, room = seconds(run.steps), min(2**30, host_bytes() / 16) // tree_bytes(run.trace)
        if (times := int(min(round(_SECONDS / taken), room))) > 1:
            taken = seconds(times * run.steps) / times
        sites = 1 if model is None else model.lattice.size
        updates = chains * sites * run.steps * self.sweeps(run.kernel)
        yield Rate(f"{chains}, {sites}", updates / taken / 1e9)

    def _check(self, run: jaxmc.Run, exact: Any) -> Check:
        found = run.estimate(self.name)
        pulls = np.asarray((found.value - exact) / found.error)
        worst, is_reliable = pulls.flat[abs(pulls).argmax()], bool(np.all(found.reliable))
        doubt = "" if is_reliable else ", but its error bar is in doubt"
        text = f"{self.name} is {worst:+.1f} errors from exact{doubt}"
        return Check(text, bool(abs(worst) < _LARGEST_PULL) and is_reliable)
