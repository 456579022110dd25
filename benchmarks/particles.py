"""Lennard-Jones particles beside plain C, hard discs beside HOOMD-blue, and the cost with cells.

HOOMD-blue is on conda-forge. `HOOMD_PYTHON` names a Python that has it.
"""

import contextlib
import ctypes
import os
import subprocess
from pathlib import Path

import numpy as np

import jaxmc
from benchmarks.multispin import compiled
from benchmarks.timing import CORES, Contender, on_every_core, race
from jaxmc.particles import Displace, Fluid, HardCore, LennardJones

DENSITY, PACKING, STEP = 0.75, 0.65, 0.15
BUILDS = {"C, -Ofast": "-Ofast -march=native -mprefer-vector-width=512", "C, -O2": "-O2"}


def ours(fluid: Fluid, sweeps: int, chains: int = 64 * CORES, thin: int = 1) -> Contender:
    """Its result is the energy, or for hard cores the acceptance."""

    def call() -> float:
        options = {"chains": chains, "seed": 1, "warmup": 0, "check_start": False}
        run = jaxmc.sample(Displace(fluid, STEP), steps=sweeps // thin, thin=thin, **options)
        moved.append(int(run.proposed))
        energies = np.asarray(run.trace["energy"])[:, run.steps // 2 :]
        return float(energies.mean() or run.acceptance)

    moved: list[int] = []
    call()
    return Contender(call, moved[0])


def liquid(count: int) -> Fluid:
    return Fluid(LennardJones(), particles=count, density=DENSITY, temperature=1)


def in_c(library: ctypes.CDLL, sweeps: int) -> Contender:
    library.simulate.restype = ctypes.c_double
    library.simulate.argtypes = [ctypes.c_double, ctypes.c_double, ctypes.c_int, ctypes.c_int]
    return Contender(
        lambda: np.mean(on_every_core(lambda core: library.simulate(DENSITY, STEP, sweeps, core))),
        CORES * sweeps * 256,
    )


def in_hoomd(stack: contextlib.ExitStack, count: int, at_once: int, measures: bool) -> Contender:
    """A process on each core."""
    script, sweeps = Path(__file__).with_name("hoomd_discs.py"), 2**22 // count >> 3 * measures
    words = [os.environ["HOOMD_PYTHON"], "-I", script, count, PACKING, STEP, at_once, int(measures)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    peers = [
        stack.enter_context(subprocess.Popen([*map(str, words), str(core)], **pipes))
        for core in range(CORES)
    ]

    def call() -> float:
        for peer in peers:
            print(sweeps, file=peer.stdin, flush=True)
        return np.mean([float(peer.stdout.readline()) for peer in peers])

    return Contender(call, CORES * sweeps * count)


def run() -> None:
    contenders = {"jaxmc": ours(liquid(256), 1000)}
    for (name, flags), sweeps in zip(BUILDS.items(), (20_000, 1500), strict=True):
        if library := compiled(Path(__file__).with_suffix(".c"), flags):
            contenders[name] = in_c(library, sweeps)
    race("256 Lennard-Jones particles; the energy", "moves/us", contenders, per=1e-6)

    for count in (64, 144, 256):
        discs = Fluid(HardCore(), particles=count, packing=PACKING, dimensions=2)
        sweeps = 2**19 // count
        contenders = {"jaxmc": ours(discs, sweeps)}
        contenders["jaxmc, measuring every 4 sweeps"] = ours(discs, sweeps, thin=4)
        with contextlib.ExitStack() as stack:
            if "HOOMD_PYTHON" in os.environ:
                contenders["HOOMD, not measuring"] = in_hoomd(stack, count, 4, False)
                contenders["HOOMD, not measuring, nselect 32"] = in_hoomd(stack, count, 32, False)
                contenders["HOOMD, measuring every 4 sweeps"] = in_hoomd(stack, count, 4, True)
            race(f"{count} hard discs; the acceptance", "moves/us", contenders, per=1e-6)

    sizes = {500: (100, 32), 5000: (60, 4), 50_000: (40, 1)}
    contenders = {
        f"{count:,}": ours(liquid(count), sweeps, chains * CORES)
        for count, (sweeps, chains) in sizes.items()
    }
    race("Lennard-Jones particles, by their number", "moves/us", contenders, per=1e-6, rounds=3)
