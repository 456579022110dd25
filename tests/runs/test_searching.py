"""The search behind `jaxmc anneal`, and its cluster moves."""

import itertools

import numpy as np
import pytest

from jaxmc.io import Problem
from jaxmc.runs import crossover
from jaxmc.runs.searching import Annealer, Round, _improved, search, times_found


def sparse_problem(seed, sites=14, *, biased):
    random = np.random.default_rng(seed)
    edges = np.argwhere(np.triu(random.random((sites, sites)) < 0.2, 1))
    biases = random.normal(size=sites) * biased
    return Problem("ising", edges, random.normal(size=len(edges)), biases, 0, 0)


def random_states(seed, *shape):
    return np.random.default_rng(seed).choice(np.int8([-1, 1]), shape)


def clusters_of(problem, differ):
    labels = np.arange(len(differ))
    for _ in labels:
        for a, b in problem.edges[differ[problem.edges].all(1)]:
            labels[[a, b]] = labels[[a, b]].min()
    return [labels == label for label in np.unique(labels[differ])]


@pytest.mark.parametrize("biased", [True, False])
def test_a_child_is_the_lowest_of_all_choices_of_clusters(biased, monkeypatch):
    monkeypatch.setattr(crossover, "_MOST_AT_ONCE", 100)  # several batches
    problem, parents = sparse_problem(1, biased=biased), random_states(2, 40, 2, 14)
    children = crossover.crossed_in_groups(problem, parents.reshape(-1, 14), 2)
    for child, (own, other) in zip(children, parents, strict=True):
        differ = own != (other if biased or own @ other >= 0 else -other)
        clusters = np.array(clusters_of(problem, differ))
        flips = np.array(list(itertools.product((0, 1), repeat=len(clusters)))) @ clusters
        assert problem.energy(child) == pytest.approx(problem.energy(own * (1 - 2 * flips)).min())
    assert (problem.energy(children) < problem.energy(parents).min(1) - 0.1).mean() > 0.5


@pytest.mark.parametrize("repeats", [0, 1], ids=["too dear to cross", "crossed"])
def test_each_group_is_joined_by_itself(repeats):
    problem, states = sparse_problem(3, biased=True), random_states(4, 3, 8, 14)
    states[1] = states[1, 0]
    joined = Annealer(problem).joined(states.reshape(-1, 14), 8, repeats)
    np.testing.assert_array_equal(joined[1], states[1, 0])
    gains = problem.energy(states).min(1) - problem.energy(joined)
    assert (gains[::2] > 0.1).all() if repeats else not gains.any()


def test_a_best_that_only_all_anneals_together_reach_counts_once():
    problem = Problem("ising", np.array([[0, 1]]), np.zeros(1), np.ones(2), 0, 0)
    alone, together = np.int8([1, -1]), np.int8([-1, -1])
    usual = Round(100, 16, np.zeros(16), alone)
    first = _improved(problem, usual, usual, together)
    second = _improved(problem, usual, first, together)
    assert times_found(problem, [first, second]) == [1, 0]
    np.testing.assert_array_equal(first.spins, together)


def test_the_heaviest_independent_set_of_a_path_under_a_huge_penalty():
    values, penalty = np.random.default_rng(1).integers(1, 100, 300), 100_000
    without = with_it = 0
    for value in values:
        without, with_it = max(without, with_it), without + value
    edges = np.c_[np.arange(299), np.arange(1, 300)]
    biases = np.bincount(edges.ravel()) * penalty / 4 - values / 2
    constant = 299 * penalty / 4 - values.sum() / 2
    problem = Problem("qubo", edges, np.full(299, penalty / 4), biases, constant, 0)
    _, *later = itertools.islice(search(problem, 1, 1e6), 4)
    assert np.median(later[-1].energies) == -max(without, with_it)
