"""The baseline in C, `multispin.c`, built for this processor."""

import ctypes
import os
import shlex
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.timing import CORES, Contender, on_every_core

SITES = 64 * 64


def compiled(source: Path, flags: str = "-O3 -march=native") -> ctypes.CDLL | None:
    """With the compiler that `CC` names, or `cc`. If that fails, it says why."""
    compiler = shlex.split(os.environ.get("CC", "cc"))
    with tempfile.TemporaryDirectory() as folder:
        target = Path(folder, f"{source.stem}.so")
        options = [*flags.split(), "-shared", "-fPIC", "-o", target]
        try:
            subprocess.run([*compiler, *options, source, "-lm"], check=True)
        except (OSError, subprocess.CalledProcessError) as error:
            print(f"The baseline in C is left out: {error}")
            return None
        return ctypes.CDLL(str(target))


def build() -> ctypes.CDLL | None:
    if (library := compiled(Path(__file__).with_suffix(".c"))) is None:
        return None
    library.simulate.restype = ctypes.c_double
    library.simulate.argtypes = [ctypes.c_double, ctypes.c_int, np.ctypeslib.ndpointer(np.uint32)]
    return library


def in_c(library: ctypes.CDLL, beta: float, updates: float) -> Contender:
    per_sweep = CORES * library.chain_count() * SITES
    sweeps = max(1, int(updates / per_sweep))

    def on_one(core: int) -> float:
        seeds = np.random.default_rng(core).integers(2**32, size=64, dtype=np.uint32)
        return library.simulate(beta, sweeps, seeds)

    return Contender(lambda: np.mean(on_every_core(on_one)), per_sweep * sweeps)
