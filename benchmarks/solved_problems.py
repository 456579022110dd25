"""Optimisation problems that are hard for single flips, each with its exact lowest energy."""

import itertools
from collections.abc import Callable

import numpy as np
from scipy import optimize, sparse

from jaxmc.io import Problem
from jaxmc.lattice import Lattice

Solved = tuple[Problem, float]


def _qubo(q: np.ndarray, constant: float = 0) -> Problem:
    """Of `x q x + constant`, over bits."""
    pairs = np.triu(q + q.T, 1)
    edges = np.argwhere(pairs)
    biases = q.diagonal() / 2 + (pairs.sum(0) + pairs.sum(1)) / 4
    constant += q.trace() / 2 + pairs.sum() / 4
    return Problem("qubo", edges, pairs[tuple(edges.T)] / 4, biases, constant, 0)


def _best_bits(costs: np.ndarray, rows: np.ndarray, most: float) -> float:
    found = optimize.milp(
        costs,
        integrality=np.ones(len(costs)),
        bounds=(0, 1),
        constraints=optimize.LinearConstraint(sparse.csr_array(rows), ub=most),
        options={"mip_rel_gap": 0},
    )
    return round(found.fun)


def assignment(size: int = 16) -> Solved:
    """Workers to tasks, with a penalty of three times the dearest task for a double or none."""
    costs, penalty = np.random.default_rng(1).integers(50, 100, (size, size)), 300
    one, every = np.eye(size), np.ones(size)
    rules = np.vstack([np.kron(one, every), np.kron(every, one)])
    q = np.diag(costs.ravel() - 2 * penalty * rules.sum(0)) + penalty * rules.T @ rules
    return _qubo(q, penalty * len(rules)), costs[optimize.linear_sum_assignment(costs)].sum()


def independent_set(size: int = 400) -> Solved:
    """The heaviest sites of which no two are neighbours, with a penalty 100 times the heaviest."""
    random = np.random.default_rng(1)
    joined = np.triu(random.random((size, size)) < 4 / size, 1)
    values = random.integers(1, 101, size)
    rows = np.eye(size)[np.argwhere(joined)].sum(1)
    return _qubo(10_000.0 * joined - np.diag(values)), _best_bits(-values, rows, 1)


def knapsack(size: int = 50) -> Solved:
    """With the unused room in binary, and a penalty on the square of what does not add up."""
    values, loads = np.random.default_rng(1).integers(10, 60, (2, size))
    room, penalty = 511, 60
    every = np.concatenate([loads, 2 ** np.arange(9)])
    q = penalty * (np.outer(every, every) - 2.0 * room * np.diag(every))
    q -= np.diag(np.pad(values, (0, 9)))
    return _qubo(q, penalty * room**2), _best_bits(-values, loads[None], room)


def uneven_cylinder(length: int = 200, width: int = 8) -> Solved:
    """Weights of either sign, over four decades. A transfer matrix gives the optimum."""
    random = np.random.default_rng(1)
    edges = Lattice((length, width)).bonds().reshape(2, length, width, 2)
    weights = random.choice([-1, 1], edges.shape[:3]) * 10 ** random.uniform(0, 4, edges.shape[:3])
    weights = weights.round()
    weights[0, -1] = 0
    rings = np.array(list(itertools.product((-1, 1), repeat=width)))
    lowest = np.zeros(len(rings))
    for along, around in zip(*weights, strict=True):
        lowest += (rings * np.roll(rings, -1, 1)) @ around
        lowest = (lowest[:, None] + (rings * along) @ rings.T).min(0)
    kept = weights != 0
    problem = Problem("ising", edges[kept], weights[kept], np.zeros(length * width), 0, 0)
    return problem, lowest.min()


PROBLEMS: dict[str, Callable[[], Solved]] = {
    "assignment": assignment,
    "independent set": independent_set,
    "knapsack": knapsack,
    "uneven weights": uneven_cylinder,
}
