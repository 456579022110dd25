"""The rate for each bond on unit cells, against the hypercubic lattice of as many dimensions."""

from collections.abc import Callable

import jaxmc
from benchmarks.timing import Contender, race
from jaxmc.lattice import HeatBath, Lattice, Metropolis
from jaxmc.models import ON, Ising

FAMILIES = [
    {"square": Lattice((64, 48)), "kagome": Lattice.kagome((32, 32))},
    {
        "cubic": Lattice((16, 16, 16)),
        "bcc": Lattice.bcc((16, 16, 8)),
        "fcc": Lattice.fcc((16, 8, 8)),
        "pyrochlore": Lattice.pyrochlore((16, 8, 8)),
    },
]
Update = Callable[[Lattice], jaxmc.mcmc.Kernel]
UPDATES: dict[str, tuple[Update, int, int]] = {
    "Ising Metropolis": (lambda grid: Metropolis(Ising(grid, beta=0.1)), 256, 4000),
    "O(3) heat bath": (lambda grid: HeatBath(ON(grid, beta=0.3)), 32, 500),
}


def ours(grid: Lattice, update: Update, chains: int, steps: int) -> Contender:
    options = {"chains": chains, "steps": steps, "warmup": 0, "check_start": False}

    def call(kernel: jaxmc.mcmc.Kernel = update(grid)) -> float:  # noqa: B008
        run = jaxmc.sample(kernel, seed=jaxmc.rng.Xoshiro(1), progress=False, **options)
        return run.trace["energy"][:, -1].mean()

    return Contender(call, chains * steps * grid.degrees().sum() / 2)


def run() -> None:
    for title, case in UPDATES.items():
        for family in FAMILIES:
            contenders = {name: ours(grid, *case) for name, grid in family.items()}
            race(
                f"{title}; the lead is how much slower each is",
                "bonds/ns",
                contenders,
                per=1e-9,
                rounds=3,
            )
