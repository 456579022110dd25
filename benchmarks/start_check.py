"""What the test of the start costs a default run.

Its parts are timed directly, since two runs differ by more than this from noise alone.
"""

import contextlib
import functools
import io
import time
from collections.abc import Callable
from typing import Any
from unittest import mock

import jax
import numpy as np

import jaxmc
from jaxmc.cli import main
from jaxmc.cli.options import catalogue
from jaxmc.start.monitor import StartMonitor


def _shares(work: Callable[[], Any]) -> list[float]:
    """Of a first run, which compiles, and of a second."""
    spent = []

    def timed(method: Callable[..., None]) -> Callable[..., None]:
        def call(*arguments: Any) -> None:
            began = time.perf_counter()
            method(*arguments)
            spent.append(time.perf_counter() - began)

        return call

    shares = []
    jax.clear_caches()
    methods = {"begin": timed(StartMonitor.begin), "follow": timed(StartMonitor.follow)}
    with mock.patch.multiple(StartMonitor, **methods), contextlib.redirect_stdout(io.StringIO()):
        for _ in range(2):
            spent.clear()
            began = time.perf_counter()
            work()
            shares.append(sum(spent) / (time.perf_counter() - began - sum(spent)))
    return shares


def _walk() -> jaxmc.Estimate:
    kernel = jaxmc.mcmc.RandomWalk(_normal, 0.7)
    run = jaxmc.sample(kernel, chains=1024, steps=2000, init=np.zeros(10), seed=1)
    return run.estimate("position")


def _normal(x: jax.Array) -> jax.Array:
    return -(x**2).sum() / 2


def run() -> None:
    print(f"\nThe time that the test of the start adds\n  {'':16}{'compiling':>10}{'compiled':>10}")
    runs = {f"run {model}": functools.partial(main, ["run", model]) for model in catalogue.MODELS}
    for name, work in {**runs, "random walk": _walk}.items():
        print("  {:16}{:10.1%}{:10.1%}".format(name, *_shares(work)), flush=True)
