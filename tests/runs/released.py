"""Run files as a release wrote them, each beside the same run taken further by that release.

`python -m tests.runs.released ARCHIVE` writes one of `ARCHIVES` with whichever jaxmc it imports. An
archive is written once, by a version that writes its format, and never again.
"""

import contextlib
import functools
import math
import signal
import sys
import tarfile
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import jaxmc
from jaxmc import lattice, mcmc, models, particles, rng
from jaxmc.runs.checkpoints import Checkpoints
from tests.particles.helpers import moves
from tests.runs.kernels import KERNELS, OTHER_MODELS

SAVED, RESUMED = 3, 7
"""Few steps, since rounding on another processor would in time tip a continuous chain."""

_PLAIN = {"chains": 2, "warmup": 3, "seed": 1}
_FIELD = OTHER_MODELS["packed Ising in a field"]
UPDATES = {
    **{name: (kernel, {**_PLAIN, "init": start}) for name, (kernel, start) in KERNELS.items()},
    **{name: (kernel, {**_PLAIN, "init": "hot"}) for name, kernel in OTHER_MODELS.items()},
    "bins": (_FIELD, {**_PLAIN, "bins": 2}),
    "default warm-up": (_FIELD, {**_PLAIN, "warmup": None}),
    "stopped in the warm-up": (_FIELD, {**_PLAIN, "warmup": None, "max_seconds": 1e-9}),
}


_LADDER = lattice.Metropolis(models.Ising((4, 4), beta=[0.2, 0.5]))
_GLASS = lattice.Metropolis(models.SpinGlass((8, 8), beta=[0.3, 0.6]))
_FREE, _LINKS = models.Gaussian((4, 4), mass=0.5), models.Gauge((2, 2), beta=1, n=1, special=False)
_RING = lattice.Graph([(k, (k + 1) % 5) for k in range(5)])
_FAST = {**_PLAIN, "seed": rng.Xoshiro(1)}
METHODS = {
    "tempering in bins": (jaxmc.Tempering(_LADDER), {**_PLAIN, "bins": 2}),
    "tempering of replicas": (jaxmc.Tempering(lattice.Replicas(_GLASS)), _FAST),
    "Houdayer": (lattice.Houdayer(_GLASS), _FAST),
    "multicanonical": (jaxmc.Multicanonical(_LADDER), _FAST),
    "stopped while it adapts": (jaxmc.Multicanonical(_LADDER), _FAST),
    "population": (jaxmc.PopulationAnnealing(_LADDER, 8, sweeps=1), {**_FAST, "warmup": None}),
    "annealing": (jaxmc.Annealing(_LADDER.rung(0), [0.1, 1], curves=True), _FAST),
    "scouts that are out": (_LADDER, {**_FAST, "warmup": 4, "init": "hot"}),
    "tuned": (lattice.Metropolis(_FREE, mcmc.Walk(0.1)), {**_PLAIN, "tune": True}),
    "lattice HMC": (lattice.HMC(_FREE), _FAST),
    "multigrid": (lattice.Multigrid(_FREE), _FAST),
    "winding": (mcmc.Cycle([lattice.HeatBath(_LINKS), lattice.Winding(_LINKS)]), _FAST),
    "Kawasaki": (lattice.Kawasaki(_LADDER.model), _FAST),
    "graph": (lattice.Metropolis(models.Ising(_RING, beta=0.5)), _FAST),
    **{
        name: (_LADDER, {**_PLAIN, "seed": rng.named(name, 1)})
        for name in ("threefry", "pcg32", "r250")
    },
}
RUNS = UPDATES | METHODS

_LJ, _MIXED = particles.LennardJones(1.5, tail=True), particles.LennardJones(1.5, sigma=[1, 0.9])
_DISCS = functools.partial(particles.Fluid, particles.HardCore(), particles=64, dimensions=2)
PARTICLES = {
    "at fixed pressure": (
        moves(particles.Fluid(_LJ, particles=20, pressure=0.3, beta=0.5)),
        _PLAIN,
    ),
    "an open mixture": (
        moves(particles.Fluid(_MIXED, box=3, activity=[0.1, 0.2], beta=0.5)),
        _FAST,
    ),
    "discs in cells": (moves(_DISCS(packing=0.5, cells=True, measure="pair_correlation")), _PLAIN),
    "tempered packings": (jaxmc.Tempering(moves(jaxmc.over(_DISCS, packing=[0.2, 0.201]))), _PLAIN),
    "coexistence": (particles.Coexistence(_LJ, box=3, beta=0.8), {**_PLAIN, "chains": 32}),
}
_AUTO = mcmc.AutoHMC(lambda x: -(x**2).sum() - x[0] * x[1], constraints="ordered", beta=[0.5, 1])
SELF_TUNED = {
    "AutoHMC in groups": (
        jaxmc.Tempering(_AUTO),
        {**_PLAIN, "chains": 8, "groups": 2, "init": [0.0, 1.0]},
    ),
}
ARCHIVES = {
    "format1.tar.xz": UPDATES,  # by 313cca8
    "format1_methods.tar.xz": METHODS,  # by dcae7fd
    "format2.tar.xz": RUNS,
    "format2_particles.tar.xz": PARTICLES,
    "format2_self_tuned.tar.xz": SELF_TUNED,
}


def unpacked(name, folder, version=1):
    ending = "_methods" * (version == 1 and name.partition(".")[0] in METHODS)
    ending += "_particles" * (name.partition(".")[0] in PARTICLES)
    ending += "_self_tuned" * (name.partition(".")[0] in SELF_TUNED)
    with tarfile.open(Path(__file__).with_name(f"format{version}{ending}.tar.xz")) as archive:
        (folder / name).write_bytes(archive.extractfile(name).read())
    return folder / name


@contextlib.contextmanager
def signalled_after(saves):
    """As if SIGTERM came once the run file had been written so often."""
    save, done = Checkpoints.save, []

    def save_and_count(self, job):
        done.append(save(self, job))
        self.signal = signal.SIGTERM if len(done) >= saves else None

    with mock.patch.object(Checkpoints, "save", save_and_count):
        yield


def write_archive(path):
    with tempfile.TemporaryDirectory() as folder, tarfile.open(path, "w:xz") as archive:
        for name, (kernel, options) in ARCHIVES[Path(path).name].items():
            saved, resumed = (Path(folder, f"{name}{end}") for end in (".nc", ".resumed.nc"))
            saves = 1 if name == "stopped while it adapts" else math.inf
            with signalled_after(saves), contextlib.suppress(SystemExit):
                jaxmc.sample(kernel, steps=SAVED, out=saved, **options)
            jaxmc.sample(kernel, steps=RESUMED, out=resumed, **{**options, "max_seconds": None})
            for file in (saved, resumed):
                entry = tarfile.TarInfo(file.name)
                entry.size = file.stat().st_size
                with file.open("rb") as contents:
                    archive.addfile(entry, contents)


if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)
    write_archive(sys.argv[1])
