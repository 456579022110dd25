"""RANDU's planes, the spectral table, and the cycles of the middle square."""

import numpy as np

import jaxmc
from experiments.report import Report
from jaxmc.rng import named, theory

KNOWN = {("minstd", 2): 282475250, ("minstd", 3): 408197, ("randu", 3): 118, ("vax", 3): 2072544}


def run(report: Report) -> None:
    planes, cycles = report.panels(2)
    x = np.asarray(named("randu", 1).raw(report.size(10**5, 10**6))[0], np.int64)
    heights = (9 * x[:-2] - 6 * x[1:-1] + x[2:]) / 2**31
    report.between("RANDU: planes that hold all triples", len(np.unique(heights)), 15, 15)
    planes.plot((6 * x[:4000] + 9 * x[1:4001]) / 2**31, heights[:4000], ".", markersize=1)
    planes.set(xlabel="6x + 9y", ylabel="9x - 6y + z")

    for name in ("eniac", "minstd", "randu", "vax", "ansi_c", "drand48", "ranf"):
        rng = named(name, 1)
        row = {n: theory.spectral_test(rng.a, rng.m, n) for n in range(2, 9)}
        report.note(f"{name}: nu² in 2 to 8 dimensions", " ".join(map(str, row.values())))
        for n in (n for known, n in KNOWN if known == name):
            report.between(f"    in {n}", row[n], KNOWN[name, n], KNOWN[name, n])

    found = [theory.find_cycle(lambda x: x * x // 100 % 10_000, seed) for seed in range(10_000)]
    periods = sorted({cycle.period for cycle in found})
    report.check(
        "middle square, 4 digits: periods", f"{periods}, expected [1, 4]", periods == [1, 4]
    )
    ends = jaxmc.rng.MiddleSquare(6239, digits=4).raw(120)[0][-8:].tolist()
    report.check("    seed 6239 ends in", f"{ends[:4]}, expected to repeat", ends[:4] == ends[4:])
    cycles.hist([cycle.tail for cycle in found], 56)
    cycles.set(xlabel="steps before the cycle", ylabel="seeds")
