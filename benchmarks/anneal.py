"""Anneals a second that reach a given cut: the inverse of the mean time to reach it.

The graphs are G1 and G11 of the Gset if the folder `$GSET` holds them, and else random ones of the
same kinds. Each contender gets every core, and the best of several lengths of anneal. Then come
problems with large penalties or uneven weights, whose optimum is known.
"""

import functools
import multiprocessing
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import dimod
import numpy as np
from dwave.samplers import SimulatedAnnealingSampler

import jaxmc
from benchmarks.solved_problems import PROBLEMS
from benchmarks.timing import CORES, Contender, race
from jaxmc.io import Problem
from jaxmc.runs.searching import Annealer, lowest, search, sweeps_of

LENGTHS = (100, 400, 800, 3200)
SECONDS = 10
BEST_CUTS = {"G1": 11624, "G11": 564}
Anneal = Callable[[int], np.ndarray]
"""From a number of sweeps to the final energies of some anneals."""


def problems() -> Iterator[tuple[str, Problem, float]]:
    """Each with the energy to reach."""
    if "GSET" in os.environ:
        for name, cut in BEST_CUTS.items():
            if not (found := sorted(Path(os.environ["GSET"]).glob(f"*{name}.*"))):
                raise SystemExit(f"the folder $GSET has no file like {name}.txt")
            problem = jaxmc.io.read_problem(found[0])
            yield name, problem, problem.weights.sum() - 2 * cut
        return
    random, torus = np.random.default_rng(1), jaxmc.lattice.Lattice((100, 8)).bonds().reshape(-1, 2)
    dense = np.argwhere(np.triu(random.random((800, 800)) < 0.06, 1))
    for name, edges, signs in (("like G1", dense, [1.0]), ("like G11", torus, [-1.0, 1.0])):
        problem = Problem("maxcut", edges, random.choice(signs, len(edges)), np.zeros(800), 0, 0)
        yield name, problem, lowest([*search(problem, 1, 20)]).energies.min()


def ours(problem: Problem, replicas: int) -> Anneal:
    annealer = Annealer(problem)

    def anneal(sweeps: int) -> np.ndarray:
        repeats, chains = sweeps // sweeps_of(1), 128 * CORES * 6400 // sweeps
        ends = annealer.ends(jaxmc.rng.Xoshiro(sweeps), chains, repeats)
        return problem.energy(annealer.joined(ends, replicas, repeats))

    return anneal


def _dwave(
    problem: Problem, betas: tuple[float, float] | None, sweeps: int, seed: int
) -> np.ndarray:
    couplings = (*problem.edges.T, problem.weights)
    model = dimod.BQM.from_numpy_vectors(problem.biases, couplings, 0, "SPIN")
    options = {"num_reads": 200_000 // sweeps, "num_sweeps": sweeps, "seed": seed + sweeps}
    return SimulatedAnnealingSampler().sample(model, beta_range=betas, **options).record.energy


def with_dwave(
    problem: Problem, betas: tuple[float, float] | None, pool: ProcessPoolExecutor
) -> Anneal:
    job = functools.partial(_dwave, problem, betas)
    return lambda sweeps: np.concatenate(list(pool.map(job, [sweeps] * CORES, range(CORES))))


def at_its_best(anneal: Anneal, target: float) -> Contender:
    anneal(LENGTHS[0])
    trials = []
    for sweeps in LENGTHS:
        began, hits = time.perf_counter(), int((anneal(sweeps) <= target).sum())
        trials.append((hits / (time.perf_counter() - began), sweeps, hits))
    _, sweeps, hits = max(trials)
    return Contender(lambda: (anneal(sweeps) <= target).sum(), hits or np.nan)


def _shortfalls(pool: ProcessPoolExecutor) -> None:
    print(f"\nPercent above the exact optimum after {SECONDS} s, in which jaxmc also compiles")
    for name, solved in PROBLEMS.items():
        problem, exact = solved()
        own = [lowest([*search(problem, seed, SECONDS)]).energies.min() for seed in (1, 2, 3)]
        theirs, deadline = [], time.perf_counter() + SECONDS
        while time.perf_counter() < deadline:
            theirs.append(with_dwave(problem, None, pool)(3200 + len(theirs)).min())
        gaps = 100 * (np.array([*own, min(theirs) + problem.constant]) - exact) / abs(exact)
        print(f"  {name:20} jaxmc {gaps[:-1].round(3)}, dwave-samplers {gaps[-1]:.3g}", flush=True)


def run() -> None:
    with ProcessPoolExecutor(CORES, multiprocessing.get_context("spawn")) as pool:
        for name, problem, target in problems():
            annealer = Annealer(problem)
            betas = annealer.hot / annealer.unit, annealer.cold / annealer.unit
            anneals = {
                "jaxmc, 16 replicas joined": ours(problem, 16),
                "jaxmc, single replicas": ours(problem, 1),
                "dwave-samplers": with_dwave(problem, None, pool),
                "dwave-samplers with our range of beta": with_dwave(problem, betas, pool),
            }
            contenders = {who: at_its_best(anneal, target) for who, anneal in anneals.items()}
            cut = (problem.weights.sum() - target) / 2
            race(
                f"{name}, to the cut {cut:g}; the result counts the hits",
                "hits/s",
                contenders,
                rounds=1,
            )
        _shortfalls(pool)
