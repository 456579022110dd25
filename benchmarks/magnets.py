"""Iron with five shells near T_c, beside plain C and Spirit; and how the cost of dipoles grows."""

import ctypes
import importlib.util
import tempfile
import time
from pathlib import Path

import numpy as np

import jaxmc
from benchmarks.multispin import compiled
from benchmarks.timing import CORES, Contender, on_every_core, race
from jaxmc import lattice, mcmc, stats

SIZE, KELVIN, CHAINS, SPACING = 8, 1264, 128, 2.866
SHELLS = np.array([18.687, 9.921, 0.897, 0.041, -1.728])  # meV, as TB2J counts them
CELL = lattice.UnitCell(SPACING * np.eye(3), [[0, 0, 0], [SPACING / 2] * 3], len(SHELLS))
SITES, SPIRITS_STRIDE = 2 * SIZE**3, 10
SPIRIT = """
output_folder {folder}
log_to_console 0
log_to_file 0
save_input_initial 0
save_input_final 0
save_positions_initial 0
save_positions_final 0
save_neighbours_initial 0
save_neighbours_final 0
bravais_lattice sc
basis
2
0 0 0
0.5 0.5 0.5
n_basis_cells {size} {size} {size}
mu_s 2.3 2.3
hamiltonian heisenberg_neighbours
boundary_conditions 1 1 1
external_field_magnitude 0
anisotropy_magnitude 0
n_shells_exchange {count}
jij {shells}
n_shells_dmi 0
ddi_method none
mc_seed {seed}
mc_temperature {kelvin}
mc_output_any 0
"""

ORDERS: dict[str, np.ndarray] = {}
"""The last |m| of each contender, as `(chains, records)`."""


def iron(shells: np.ndarray = SHELLS) -> jaxmc.Magnet:
    return jaxmc.Magnet(CELL, shells, convention="TB2J", moments=2.3)


def ours(name: str, kernel: mcmc.Kernel, steps: int, chains: int = CHAINS) -> Contender:
    def call() -> float:
        options = {"warmup": 0, "check_start": False, "progress": False}
        run = jaxmc.sample(kernel, chains=chains, steps=steps, seed=jaxmc.rng.Xoshiro(1), **options)
        ORDERS[name] = np.asarray(run.trace["abs_magnetization"])
        return np.asarray(run.trace["energy"])[:, steps // 2 :].mean()

    return Contender(call, chains * steps * mcmc.description.describe(kernel).size)


def in_c(library: ctypes.CDLL, sweeps: int) -> Contender:
    grid = lattice.Lattice((SIZE,) * 3, cell=CELL)
    exists = grid.bonds()[..., 0] >= 0
    pairs = grid.bonds()[exists]
    each = 2 * SHELLS[np.broadcast_to(grid.bond_classes(), exists.shape)[exists]]
    order = np.argsort(pairs.ravel(), kind="stable")
    tables = pairs[:, ::-1].ravel()[order], np.repeat(each, 2)[order]
    beta = ctypes.c_double(1 / (jaxmc.Magnet.boltzmann * KELVIN))
    library.heat_bath.restype, ORDERS["plain C"] = ctypes.c_double, np.zeros((CORES, sweeps))

    def chain(core: int) -> float:
        neighbours, couplings, orders = (x.ctypes for x in (*tables, ORDERS["plain C"][core]))
        count = len(order) // SITES
        return library.heat_bath(SITES, count, neighbours, couplings, beta, sweeps, core, orders)

    return Contender(lambda: np.mean(on_every_core(chain)), CORES * sweeps * SITES)


def in_spirit(records: int) -> Contender:
    """Its own Metropolis, which has a cone that adapts."""
    from spirit import configuration, quantities, simulation, state, system

    ORDERS["Spirit"] = np.zeros((CORES, records))

    def chain(core: int) -> float:
        with tempfile.TemporaryDirectory() as folder:
            shells = " ".join(map(str, 2 * SHELLS))
            fields = {"size": SIZE, "count": len(SHELLS), "seed": 1 + core, "kelvin": KELVIN}
            (path := Path(folder, "iron.cfg")).write_text(
                SPIRIT.format(folder=folder, shells=shells, **fields)
            )
            with state.State(str(path), quiet=True) as own:
                configuration.plus_z(own)
                simulation.start(own, simulation.METHOD_MC, n_iterations=2**30, single_shot=True)
                energies = []
                for record in range(records):
                    simulation.n_shot(own, SPIRITS_STRIDE)
                    mean = quantities.get_magnetization(own)
                    ORDERS["Spirit"][core, record] = np.linalg.norm(mean)
                    system.update_data(own)
                    energies.append(system.get_energy(own) / SITES)
                simulation.stop(own)
                return np.mean(energies[records // 2 :])

    return Contender(
        lambda: np.mean(on_every_core(chain)), CORES * records * SPIRITS_STRIDE * SITES
    )


def hybrid(model: jaxmc.Hamiltonian) -> mcmc.Kernel:
    return mcmc.Cycle([lattice.HeatBath(model), mcmc.Repeat(lattice.Overrelaxation(model), 3)])


def beside_the_peers() -> None:
    model = iron().model(SIZE, temperature=KELVIN)
    contenders = {
        "heat bath": ours("heat bath", lattice.HeatBath(model), 2000),
        "hybrid, whose step is 4 sweeps": ours(
            "hybrid, whose step is 4 sweeps", hybrid(model), 600
        ),
    }
    if library := compiled(Path(__file__).with_suffix(".c")):
        contenders["plain C"] = in_c(library, 30_000)
    if importlib.util.find_spec("spirit"):
        contenders["Spirit"] = in_spirit(2000)
    rates = race("Iron, steps of a site", "updates/us", contenders, per=1e-6, rounds=2)
    print(f"\n  {'':40}{'samples of |m|/s':>16}{'tau_int':>16}")
    for name, rate in rates.items():
        orders = ORDERS[name]
        tau = float(stats.estimate(orders[:, orders.shape[1] // 8 :]).tau_int)
        records = rate * 1e6 * orders.size / contenders[name].work
        print(f"  {name:40}{records / (2 * tau):16.0f}{tau:16.1f}")


def by_shells() -> None:
    print(f"\nFrom constants to the first record\n  {'neighbours':>10}{'seconds':>10}")
    for count in (2, 4, 8, 12):
        began = time.perf_counter()
        model = iron(20 / np.arange(1, count + 1) ** 2).model(SIZE, temperature=KELVIN)
        ours("", hybrid(model), 1).call()
        cell = lattice.UnitCell(CELL.vectors, CELL.basis, count)
        print(f"  {len(cell.bonds):10}{time.perf_counter() - began:10.1f}", flush=True)


def with_dipoles() -> None:
    film = jaxmc.Magnet(lattice.UnitCell(3 * np.eye(2)), [10], convention="TB2J", moments=2)
    contenders = {}
    for size in (16, 32, 64, 128):
        kernel = lattice.HeatBath(film.model(size, temperature=100, dipolar=True))
        contenders[f"{size}x{size}"] = ours("", kernel, max(2, 2**15 // size**2), chains=64)
    race("A film with dipoles, heat bath", "updates/us", contenders, per=1e-6, rounds=2)


def run() -> None:
    beside_the_peers()
    by_shells()
    with_dipoles()
