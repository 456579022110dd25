"""What checkpoints cost, memory against steps, and a second device."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import jaxmc
from jaxmc.runs.checkpoints import Checkpoints

CHILD = """
import os, sys, time
devices, steps, extent = map(int, sys.argv[1:])
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:devices])
import jax, jaxmc
jax.config.update("jax_num_cpu_devices", devices)
kernel = jaxmc.lattice.Metropolis(jaxmc.models.Ising((extent, extent), beta=0.44))
for n in (10, steps):
    began = time.perf_counter()
    jaxmc.sample(kernel, chains=512, steps=n, warmup=0, bins=64, seed=1, progress=False)
# Not getrusage, whose peak a child inherits from its parent.
peak = open("/proc/self/status").read().split("VmHWM:")[1].split()[0]
print(time.perf_counter() - began, int(peak) / 1024)
"""


SPLIT = """
import sys, time
split = int(sys.argv[1])
import jax, jaxmc
from jaxmc.engine import driver
from jaxmc.engine.blocks import Blocks
jax.config.update("jax_num_cpu_devices", split)
advance, seconds = Blocks.advance, []
def timed(self, records, *rest):
    began = time.perf_counter()
    advance(self, records, *rest)
    seconds.append((time.perf_counter() - began) / records)
Blocks.advance = timed
driver._CHUNK_SECONDS = 1
kernel = jaxmc.lattice.Metropolis(jaxmc.models.Ising((16384, 16384), beta=0.44))
jaxmc.sample(kernel, chains=1, steps=60, warmup=0, init="hot", check_start=False, seed=1,
             split=split)
print(min(seconds), int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 2**20)
"""


def _split_lattice() -> None:
    """In turns, and by the best chunk, so that starting and compiling are left out."""
    rounds = [
        [subprocess.check_output([sys.executable, "-c", SPLIT, n]).split() for n in "12"]
        for _ in range(3)
    ]
    seconds, peaks = np.array(rounds, float).T
    rates = 16384**2 / seconds.min(1) / 1e9
    for split, rate, peak in zip((1, 2), rates, peaks.max(1), strict=True):
        print(f"16384x16384 with split={split}: {rate:.2f} updates/ns, at most {peak:.2f} GiB")
    print(f"Two devices are {rates[1] / rates[0]:.2f} times as fast as one")


def _child(devices: int, steps: int, extent: int) -> tuple[float, ...]:
    command = [sys.executable, "-c", CHILD, str(devices), str(steps), str(extent)]
    return tuple(map(float, subprocess.check_output(command).split()))


def _checkpoint_cost() -> None:
    """Timed directly: two such runs differ by more than this from noise alone."""
    save, spent = Checkpoints.save, []

    def timed(self: Checkpoints, job: object) -> None:
        began = time.perf_counter()
        save(self, job)
        spent.append(time.perf_counter() - began)

    Checkpoints.save = timed
    kernel = jaxmc.lattice.Metropolis(jaxmc.models.Ising((64, 64), beta=0.44))
    with tempfile.TemporaryDirectory() as folder:
        path, began, own = Path(folder) / "run.nc", time.perf_counter(), time.thread_time()
        jaxmc.sample(
            kernel, chains=512, steps=200_000, max_seconds=60, seed=1, out=path, progress=True
        )
        total, size = time.perf_counter() - began, os.path.getsize(path) / 2**20
    Checkpoints.save = save
    print(
        f"\nA run of {total:.0f} s: {len(spent)} checkpoints, the last of {size:.0f} MiB, take",
        end=" ",
    )
    print(
        f"{100 * sum(spent) / total:.1f}%; the main thread's CPU time, with them and the bar,",
        end=" ",
    )
    print(f"{100 * (time.thread_time() - own) / total:.1f}%")


def run() -> None:
    _checkpoint_cost()
    short, long = (_child(2, steps, 16)[1] for steps in (5000, 50_000))
    print(f"Peak memory with bins: {short:.0f} MiB at 5,000 steps, {long:.0f} MiB at 50,000")
    one, two = (_child(devices, 6000, 64)[0] for devices in (1, 2))
    print(f"Two CPU devices are {one / two:.2f} times as fast as one held to one core")
    _split_lattice()
