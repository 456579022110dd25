"""Error analysis, and reading tables."""

import contextlib
import io
import logging
import tempfile
import time
import tracemalloc
from pathlib import Path

import arviz
import emcee
import jax
import numpy as np
import pyerrors
from scipy.signal import lfilter

import jaxmc
from benchmarks.timing import Contender, race


def _series(chains: int, steps: int) -> np.ndarray:
    return lfilter([1], [1, -0.9], np.random.default_rng(1).normal(size=(chains, steps)))


def _with_emcee(x: np.ndarray) -> float:
    logging.getLogger("emcee").setLevel(logging.ERROR)
    return np.sqrt(emcee.autocorr.integrated_time(x.T, quiet=True)[0] * x.var() / x.size)


def _with_pyerrors(x: np.ndarray) -> float:
    observable = pyerrors.Obs(list(x), [f"run|{chain}" for chain in range(len(x))])
    with contextlib.redirect_stdout(io.StringIO()):
        observable.gamma_method()
    return observable.dvalue


def run() -> None:
    x = _series(256, 40_000)
    on_device = jax.numpy.asarray(x)
    calls = {
        "jaxmc, NumPy float64": lambda: jaxmc.stats.estimate(x).error,
        "jaxmc, device float32": lambda: jaxmc.stats.estimate(on_device).error,
        "emcee": lambda: _with_emcee(x),
        "pyerrors": lambda: _with_pyerrors(x),
        "ArviZ": lambda: np.ravel(arviz.mcse(x, method="mean"))[0],
    }
    contenders = {name: Contender(call, x.size) for name, call in calls.items()}
    race("The error of the mean of 256 x 40,000", "samples/us", contenders, per=1e-6)

    print("\nestimate at ten times the size\n  samples    ns a sample    work bytes a sample")
    for chains, steps in [(25, 40_000), (250, 40_000), (25, 400_000)]:
        data = jax.numpy.asarray(_series(chains, steps))
        program = jax.jit(jaxmc.stats.estimate).lower(data).compile()
        seconds = []
        for _ in range(4):
            began = time.perf_counter()
            jax.block_until_ready(program(data))
            seconds.append(time.perf_counter() - began)
        work = program.memory_analysis().temp_size_in_bytes / data.size
        print(f"  {chains} x {steps:<8}{1e9 * min(seconds) / data.size:8.1f}{work:16.1f}")

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.dat"
        for rows, columns in (
            (10_000, 5),
            (100_000, 5),
            (1_000_000, 5),
            (1_000_000, 1),
            (1000, 1000),
        ):
            names = " ".join(f"x{column}" for column in range(columns))
            np.savetxt(path, _series(columns, rows).T, fmt="%.8e", header=names)
            readers = {
                "jaxmc.io.read_table": lambda: jaxmc.io.read_table(path).columns["x0"].mean(),
                "numpy.loadtxt": lambda: np.loadtxt(path, ndmin=2)[:, 0].mean(),
            }
            contenders = {name: Contender(call, rows * columns) for name, call in readers.items()}
            race(f"Reading {rows:,} rows of {columns} columns", "values/us", contenders, per=1e-6)
            tracemalloc.start()
            jaxmc.io.read_table(path)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            print(f"  our peak memory: {peak / path.stat().st_size:.1f} times the file")
