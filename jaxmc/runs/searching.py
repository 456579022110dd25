"""The search for a problem's lowest energy, by rounds of ever longer anneals."""

import dataclasses
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxmc.io.problems.problem import Problem
from jaxmc.lattice import Metropolis
from jaxmc.methods.annealing import Annealing
from jaxmc.rng import Xoshiro
from jaxmc.runs.sampling import sample

_COOLING, _QUENCHING = 96, 4
_SURE_SHARE, _SURE_ROUNDS, _FEWEST_ROUNDS = 1 / 8, 3, 6
_LONGEST, _MOST_ROUNDS = 2**22, 64


class Round(NamedTuple):
    sweeps: int
    """Of each anneal."""
    energies: NDArray[np.float64]
    spins: NDArray[np.int8]
    """Of the lowest."""


def annealer(problem: Problem) -> tuple[Metropolis, NDArray[np.float64]]:
    """An update and a schedule, in units in which the weights fit single precision."""
    largest = max(abs(problem.weights).max(initial=0), abs(problem.biases).max()) or 1.0
    # A QUBO of whole numbers has weights in quarters, and sums of whole numbers are the fastest.
    is_whole = 4 * abs(problem.weights).max(initial=0) >= 1 and not (4 * problem.weights % 1).any()
    unit = 0.25 if is_whole and largest < 2**20 else largest
    weights, biases = problem.weights / unit, problem.biases / unit
    squares = np.bincount(problem.edges.ravel(), np.repeat(weights**2, 2), len(biases)) + biases**2
    # From where even the most tightly held spin is loose, to where a weak bond is frozen.
    hot = 1 / (np.sqrt(squares.max()) or 1)
    weak = np.quantile(abs(weights[weights != 0]), 0.25) if weights.any() else 1
    cold = np.clip(2.5 / weak, 2 * hot, 1e4 * hot)
    schedule = [*np.geomspace(hot, cold, _COOLING), *cold * 10.0 ** np.arange(1, _QUENCHING + 1)]
    scaled = dataclasses.replace(problem, weights=weights, biases=biases)
    return Metropolis(scaled.model()), np.array(schedule)


def search(problem: Problem, seed: int, seconds: float) -> Iterator[Round]:
    """Each round doubles the anneals' length, until time is short or they have long agreed."""
    deadline, (kernel, schedule) = time.perf_counter() + seconds, annealer(problem)
    size, rngs = len(problem.biases), Xoshiro(seed).split(_MOST_ROUNDS)
    chains, repeats = int(np.clip(2**20 // size // 32 * 32, 32, 256)), 1
    rounds: list[Round] = []
    while repeats and len(rounds) < _MOST_ROUNDS:
        began, annealing = time.perf_counter(), Annealing(kernel, schedule, sweeps=repeats)
        rng = rngs[len(rounds)]
        run = sample(annealing, chains=chains, steps=1, seed=rng, check_start=False, progress=False)
        ends = np.asarray(run.positions)[:, :size]
        energies = problem.energy(ends)
        rounds.append(Round(repeats * len(schedule), energies, ends[energies.argmin()]))
        yield rounds[-1]
        shares = [found / chains for found in times_found(problem, rounds)[-_SURE_ROUNDS:]]
        now = time.perf_counter()
        if now >= deadline or (len(rounds) >= _FEWEST_ROUNDS and min(shares) >= _SURE_SHARE):
            return
        # The first round's time is mostly that of compiling.
        affordable = int(0.95 * repeats * (deadline - now) / (now - began)) if rounds[1:] else 1
        repeats = min(2 * repeats, _LONGEST, affordable) if 4 * affordable >= repeats else 0


def times_found(problem: Problem, rounds: list[Round]) -> list[int]:
    """How many anneals of each round ended at the lowest energy of all, to rounding."""
    rounding = 1e-13 * (abs(problem.weights).sum() + abs(problem.biases).sum())
    lowest = min(one.energies.min() for one in rounds)
    return [int((one.energies <= lowest + rounding).sum()) for one in rounds]
