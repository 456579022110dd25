"""Every built-in model with its updates, beside `grid.c` on each core. `CELLS=regex` picks some."""

import ctypes
import functools
import os
import re
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import jaxmc
from benchmarks.multispin import compiled
from benchmarks.timing import CORES, Contender, on_every_core, race
from jaxmc import lattice, models
from jaxmc.lattice.updates.kernel import model_of

SHAPE, SITES, SECONDS = (32, 32), 1024, 1
RANDOM = np.random.default_rng(1)
FIELDS, COUPLINGS = RANDOM.normal(size=SHAPE), RANDOM.normal(size=(2, *SHAPE))
GIVEN = {"field": SHAPE, "coupling": (2, *SHAPE), "spin": SHAPE, "mass_squared": 1, "quartic": 1}
UPDATES = {
    "metropolis": [lattice.Metropolis],
    "heat_bath": [lattice.HeatBath],
    "overrelaxation": [lattice.Overrelaxation],
    "swendsen_wang": [lattice.SwendsenWang],
    "wolff": [lattice.Wolff],
    "exchange": [lattice.Kawasaki],
    "reflections": [lattice.Reflections],
    "rotations": [lattice.PlaneRotations],
    "winding": [lattice.Winding],
}


def hmc(model: lattice.Model) -> lattice.HMC:
    return lattice.HMC(model, 0.05, leapfrogs=10)


def houdayer(model: lattice.Model) -> lattice.Houdayer:
    return lattice.Houdayer(lattice.Metropolis(model))


class Cell(NamedTuple):
    title: str
    model: lattice.Model
    updates: list[Callable]
    in_c: str
    given: tuple = ()
    """Pairs of a name in `GIVEN` and its value."""


def cells() -> Iterator[Cell]:
    def each(title: str, model: lattice.Model, pattern: str, names: str) -> Iterator[Cell]:
        for name in names.split():
            yield Cell(title, model, UPDATES[name], pattern.format(name))

    ising, signs = models.Ising(SHAPE, beta=0.44), [("spin", 1)]
    yield from each("Ising", ising, "potts {} 2", "metropolis heat_bath swendsen_wang wolff")
    both = [lattice.Kawasaki, lattice.PackedKawasaki]
    yield Cell("Ising", models.Ising(SHAPE, beta=0.4), both, "potts exchange 2", _dealt(2))
    graph = lattice.Graph(lattice.Lattice(SHAPE).bonds().reshape(-1, 2))
    title, on_graph = "Ising on a graph", models.Ising(graph, beta=0.44)
    yield from each(title, on_graph, "potts {} 2", "metropolis heat_bath swendsen_wang wolff")
    yield Cell(title, models.Ising(graph, beta=0.4), both[:1], "potts exchange 2", _dealt(2))
    local = UPDATES["metropolis"]
    in_fields = models.Ising(SHAPE, beta=0.4, field=FIELDS)
    yield Cell("random fields", in_fields, local, "signs metropolis 0", (*signs, ("field", FIELDS)))
    for title, bonds in (("±J glass", np.sign(COUPLINGS)), ("normal glass", COUPLINGS)):
        glass = models.Ising(SHAPE, beta=0.5, coupling=bonds)
        yield Cell(title, glass, local, "signs metropolis 1", (*signs, ("coupling", bonds)))
    yield Cell(title, glass, [houdayer], "signs houdayer 1", (*signs, ("coupling", bonds)))
    potts, critical = models.Potts(SHAPE, beta=0.9), models.Potts(SHAPE, beta=1.005)
    yield from each("Potts 3", potts, "potts {} 3", "metropolis")
    yield from each("Potts 3, 31x31", models.Potts((31, 31), beta=0.9), "potts {} 3", "metropolis")
    yield from each("Potts 3", critical, "potts {} 3", "swendsen_wang wolff")
    yield Cell("Potts 3", potts, UPDATES["exchange"], "potts exchange 3", _dealt(3))
    both, ten = [lattice.HeatBath, lattice.PottsHeatBath], models.Potts(SHAPE, beta=1.3, states=10)
    yield Cell("Potts 3", potts, both, "potts heat_bath 3")
    yield Cell("Potts 10", ten, both, "potts heat_bath 10")
    yield from each("Potts 10", ten, "potts {} 10", "metropolis swendsen_wang")
    for n, beta in ((2, 0.9), (3, 1.4)):
        vectors = models.ON(SHAPE, beta=beta, components=n)
        yield from each(f"O({n})", vectors, f"vectors {{}} {n}", " ".join(list(UPDATES)[:5]))
    yield from each("O(3)", vectors, "vectors {} 3", "reflections rotations")
    odd = models.ON((31, 31), beta=0.9, components=2)
    yield from each("O(2), 31x31", odd, "vectors {} 2", "heat_bath overrelaxation")
    free, mass = models.Gaussian(SHAPE, mass=0.5), (("mass_squared", 0.25),)
    yield Cell("Gaussian", free, local, "field metropolis 0", mass)
    yield Cell("Gaussian", free, UPDATES["heat_bath"], "field relaxation 0", mass)
    yield Cell("Gaussian", free, UPDATES["overrelaxation"], "field relaxation 1", mass)
    yield Cell("Gaussian", free, [hmc], "field hmc 10", mass)
    yield Cell("Gaussian", free, [lattice.Multigrid], "field multigrid 0", mass)
    quartic = {"mass_squared": -1, "quartic": 0.5}
    phi4, given = models.Phi4(SHAPE, **quartic), (*quartic.items(),)
    yield Cell("phi4", phi4, local, "field metropolis 0", given)
    yield Cell("phi4", phi4, [hmc], "field hmc 10", given)
    for title, n, beta in (("U(1)", 1, 2), ("SU(2)", 2, 2), ("SU(3)", 3, 6)):
        links = models.Gauge(SHAPE, beta=beta, n=n, special=n > 1)
        yield from each(title, links, f"gauge {{}} {n}", " ".join(list(UPDATES)[:3]))
    yield from each(
        "U(1)", models.Gauge(SHAPE, beta=2, n=1, special=False), "gauge {} 1", "winding"
    )


def _dealt(states: int) -> tuple:
    return (("spin", RANDOM.permutation(SITES).reshape(SHAPE) % states),)


def _as_given(cell: Cell) -> np.ndarray:
    given = dict(cell.given)
    return np.concatenate([np.broadcast_to(given.get(k, 0.0), x).flat for k, x in GIVEN.items()])


def lasting(call: Callable[[int], float], sites: int) -> Contender:
    """With as many steps, of so many `sites` in all chains, as take about `SECONDS`."""
    call(steps := 32)
    while True:
        began = time.perf_counter()
        call(steps)
        if (seconds := time.perf_counter() - began) > SECONDS / 4:
            steps = max(32, round(steps * SECONDS / seconds))
            return Contender(functools.partial(call, steps), steps * sites)
        steps *= 4


def ours(kernel: jaxmc.mcmc.Kernel) -> Contender:
    is_gauge = isinstance(model_of(kernel), models.Gauge)
    options = {"warmup": 0, "check_start": False, "progress": False, "seed": jaxmc.rng.Xoshiro(1)}

    if isinstance(kernel, lattice.Wolff):  # whose cost follows the size of its clusters
        warm = jaxmc.sample(lattice.SwendsenWang(kernel.model), chains=256, steps=200, **options)
        options["init_each"] = warm.positions
    elif isinstance(kernel, lattice.Kawasaki):
        options["init_each"] = jaxmc.sample(
            kernel, chains=256, steps=1, init="hot", **options
        ).positions

    def call(steps: int) -> float:
        run = jaxmc.sample(kernel, chains=chains, steps=steps, **options)
        return np.asarray(run.trace["plaquette" if is_gauge else "energy"])[:, -16:].mean()

    chains = 16 if is_gauge else 256
    return lasting(call, chains * model_of(kernel).lattice.size)


def in_c(library: ctypes.CDLL, cell: Cell) -> Contender:
    given, name = _as_given(cell).astype(float), cell.in_c.encode()
    beta = float(cell.model.beta) * (1 + cell.title.startswith("Ising"))  # as two Potts states

    def on_one(sweeps: int, core: int) -> float:
        memory = np.zeros(library.chain_bytes(), np.uint8)
        return library.simulate(memory, name, beta, sweeps, core, given)

    return lasting(
        lambda sweeps: np.mean(on_every_core(lambda k: on_one(sweeps, k))), CORES * SITES
    )


def run() -> None:
    if (library := compiled(Path(__file__).with_suffix(".c"))) is None:
        return
    array, whole = np.ctypeslib.ndpointer(), ctypes.c_int
    library.simulate.restype = ctypes.c_double
    library.simulate.argtypes = [array, ctypes.c_char_p, ctypes.c_double, whole, whole, array]
    warnings.filterwarnings("ignore", ".*not ergodic")
    behind = []
    for cell in cells():
        if not re.search(os.environ.get("CELLS", ""), f"{cell.title} {cell.in_c}"):
            continue
        contenders = {x.__name__: ours(x(cell.model)) for x in reversed(cell.updates)}
        contenders["plain C"] = in_c(library, cell)
        rates = race(cell.title, "sites/ns", contenders, per=1e-9, rounds=3)
        behind += [f"{cell.title}, {k}" for k, rate in rates.items() if rate < rates["plain C"]]
    print(f"\nSlower than plain C: {'; '.join(behind) or 'none'}")
