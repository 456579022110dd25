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
from jaxmc.runs.crossover import Spins, crossed_in_groups, local_fields
from jaxmc.runs.sampling import sample

_COOLING, _QUENCHING = 96, 4
_ANNEALS, _MOST_REPLICAS = 16, 16
_SWEEPS_A_NEIGHBOUR = 20  # with fewer, crossing two states takes longer than making one
_SURE_SHARE, _SURE_ROUNDS, _FEWEST_ROUNDS = 3 / 4, 3, 6
_LONGEST, _MOST_ROUNDS = 2**22, 64


class Round(NamedTuple):
    sweeps: int
    replicas: int
    """Each anneal cools so many for that many sweeps, and joins them."""
    energies: NDArray[np.float64]
    spins: Spins
    """Of the lowest."""


class Annealer:
    """It works in a `unit` of energy in which the weights fit single precision."""

    def __init__(self, problem: Problem) -> None:
        self._problem, weights = problem, problem.weights
        largest = max(abs(weights).max(initial=0), abs(problem.biases).max()) or 1.0
        # A QUBO of whole numbers has weights in quarters, and whole numbers are summed fastest.
        is_whole = 4 * abs(weights).max(initial=0) >= 1 and not (4 * weights % 1).any()
        self.unit = 0.25 if is_whole and largest < 2**20 else largest
        weights, biases = weights / self.unit, problem.biases / self.unit
        self._scaled = dataclasses.replace(problem, weights=weights, biases=biases)
        self._update = Metropolis(self._scaled.model())
        squares = np.bincount(problem.edges.ravel(), np.repeat(weights**2, 2), len(biases))
        # From where even the most tightly held spin is loose, to where a weak bond is frozen.
        self.hot = 1 / (np.sqrt((squares + biases**2).max()) or 1)
        weak = np.quantile(abs(weights[weights != 0]), 0.25) if weights.any() else 1
        self.cold = np.clip(2.5 / weak, 2 * self.hot, 1e4 * self.hot)

    def freeze_like(self, minimum: Spins) -> None:
        """Under large penalties, a flip can cost far less than any weight: cool until it stops."""
        costs = 2 * abs(local_fields(self._scaled, minimum[:, None]))
        if (costs := costs[costs * self.hot > 1e-6]).size:  # less is lost in rounding
            self.cold = max(self.cold, 5 / np.quantile(costs, 0.1))

    def ends(self, rng: Xoshiro, chains: int, repeats: int) -> Spins:
        """Of as many replicas, after `repeats` sweeps at each beta."""
        quench = self.cold * 10.0 ** np.arange(1, _QUENCHING + 1)
        schedule = [*np.geomspace(self.hot, self.cold, _COOLING), *quench]
        kernel = Annealing(self._update, np.array(schedule), sweeps=repeats)
        run = sample(kernel, chains=chains, steps=1, seed=rng, check_start=False, progress=False)
        return np.asarray(run.positions)[:, : len(self._problem.biases)]

    def joined(self, states: Spins, size: int, repeats: int) -> Spins:
        """One from each `size` of them, at least as low as any of those."""
        problem = self._problem
        degree = 2 * len(problem.edges) / len(problem.biases)
        if sweeps_of(repeats) >= _SWEEPS_A_NEIGHBOUR * degree:
            return crossed_in_groups(problem, states, size)
        best = problem.energy(states).reshape(-1, size).argmin(1)
        return states[best + np.arange(0, len(states), size)]


def sweeps_of(repeats: int) -> int:
    return repeats * (_COOLING + _QUENCHING)


def search(problem: Problem, seed: int, seconds: float) -> Iterator[Round]:
    """Each round doubles the anneals' length, until time is short or they have long agreed."""
    deadline, annealer = time.perf_counter() + seconds, Annealer(problem)
    rngs, repeats = Xoshiro(seed).split(_MOST_ROUNDS), 1
    fitting = 2**20 // (_ANNEALS * len(problem.biases))
    replicas = 2 ** int(np.log2(np.clip(fitting, 2, _MOST_REPLICAS)))
    rounds: list[Round] = []
    while repeats and len(rounds) < _MOST_ROUNDS:
        began = time.perf_counter()
        ends = annealer.ends(rngs[len(rounds)], _ANNEALS * replicas, repeats)
        ends = annealer.joined(ends, replicas, repeats)
        energies = problem.energy(ends)
        latest = Round(sweeps_of(repeats), replicas, energies, ends[energies.argmin()])
        best = lowest([*rounds, latest])
        everything = np.stack([best.spins, *annealer.joined(ends, _ANNEALS, repeats)])
        rounds.append(_improved(problem, latest, best, *annealer.joined(everything, 2, repeats)))
        yield rounds[-1]
        if len(rounds) == 1:
            annealer.freeze_like(latest.spins)
        shares = [found / _ANNEALS for found in times_found(problem, rounds)[-_SURE_ROUNDS:]]
        now = time.perf_counter()
        if now >= deadline or (len(rounds) >= _FEWEST_ROUNDS and min(shares) >= _SURE_SHARE):
            return
        # The first round's time is mostly that of compiling.
        affordable = int(0.95 * repeats * (deadline - now) / (now - began)) if rounds[1:] else 1
        repeats = min(2 * repeats, _LONGEST, affordable) if 4 * affordable >= repeats else 0


def _improved(problem: Problem, latest: Round, best: Round, spins: Spins) -> Round:
    """What all anneals give together counts as found once, and only if none found it alone."""
    if (energy := problem.energy(spins)) >= best.energies.min() - _rounding(problem):
        return latest
    energies = latest.energies.copy()
    energies[energies.argmin()] = energy
    return latest._replace(energies=energies, spins=spins)


def lowest(rounds: list[Round]) -> Round:
    return min(rounds, key=lambda one: one.energies.min())


def times_found(problem: Problem, rounds: list[Round]) -> list[int]:
    """How many anneals of each round ended at the lowest energy of all, to rounding."""
    level = lowest(rounds).energies.min() + _rounding(problem)
    return [int((one.energies <= level).sum()) for one in rounds]


def _rounding(problem: Problem) -> float:
    return 1e-13 * (abs(problem.weights).sum() + abs(problem.biases).sum())
