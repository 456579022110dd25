"""Graphs: their sources, colours and tables."""

import networkx
import numpy as np
import pytest
import scipy.sparse

import jaxmc
from jaxmc.lattice import Graph, HeatBath, Metropolis
from jaxmc.lattice.storage.choosing import choose_storage
from jaxmc.models import Gauge, Gaussian, Ising, SpinGlass
from tests.helpers import assert_agrees
from tests.lattice.helpers import BlumeCapel

EDGES = [(0, 1, 2.0), (0, 3, -1.0), (1, 2, 0.5)]
MATRIX = scipy.sparse.coo_array(([2, -1, 0.5], ([0, 0, 1], [1, 3, 2])), (5, 5))


def star(leaves):
    return Graph(np.stack([np.zeros(leaves, int), 1 + np.arange(leaves)], 1))


def test_all_sources_give_one_graph():
    named = networkx.Graph()
    named.add_nodes_from("abcde")
    named.add_weighted_edges_from(("abcde"[i], "abcde"[j], w) for i, j, w in EDGES)
    whole = MATRIX + MATRIX.T
    found = [Graph.from_matrix(x) for x in (MATRIX, MATRIX.T, whole, whole.toarray())]
    assert {*found, Graph.from_networkx(named)} == {Graph(EDGES, 5)}
    assert Graph(EDGES, 5) != Graph(EDGES) != Graph([edge[:2] for edge in EDGES])


@pytest.mark.parametrize(
    ("graph", "most"),
    [
        (networkx.grid_2d_graph(7, 9), 2),
        (networkx.random_labeled_tree(200, seed=1), 2),
        (networkx.barabasi_albert_graph(2000, 3, seed=1), 7),
        (networkx.complete_graph(9), 9),
    ],
)
def test_colours_differ_across_every_edge_and_are_few(graph, most):
    graph = Graph.from_networkx(graph)
    assert np.ptp(graph.colours()[graph.bonds()], axis=1).all()
    assert graph.colours().max() < most


def test_hubs_cost_no_more_memory_than_other_edges():
    ring = np.stack([np.arange(3, 50_000), np.roll(np.arange(3, 50_000), 1)], 1)
    spokes = [np.stack([0 * ring[hub::2, 0] + hub, ring[hub::2, 0]], 1) for hub in range(3)]
    graph = Graph(np.concatenate([ring, *spokes]))
    assert graph.degrees().max() > 20_000
    assert choose_storage(graph, "checkerboard").rows.neighbours.size < 10 * graph.bonds().size


@pytest.mark.thorough
@pytest.mark.in_ci
def test_a_hub_feels_all_its_neighbours():
    # Summing out the leaves gives the hub's weight, and with it the energy.
    beta, field, leaves = 0.3, 0.004, 500
    weights = (
        np.exp(beta * field * np.array([1, -1]))
        * np.cosh(beta * (field + np.array([1, -1]))) ** leaves
    )
    pulls = field + np.array([1, -1])
    energies = -field * np.array([1, -1]) - leaves * pulls * np.tanh(beta * pulls)
    model = Ising(star(leaves), beta=[0, 0.02, 0.05, 0.09, 0.14, 0.2, 0.25, beta], field=field)
    run = jaxmc.sample(
        jaxmc.Tempering(HeatBath(model)), chains=8, steps=300, warmup=50, seed=1, check_start=False
    )
    assert_agrees(run.estimate("energy")[-1], weights @ energies / weights.sum() / 501, within=2e-3)


def test_a_users_model_runs_on_a_graph_but_cannot_stack_the_neighbours_of_a_hub():
    class OnEdges(BlumeCapel):
        def energy(self, spins):
            first, second = self.lattice.bonds().T
            return (spins**2 / 2).sum() - (spins[first] * spins[second]).sum()

    assert jaxmc.lattice.check_local_energy(OnEdges(star(5), beta=1)) < 1e-5
    with pytest.raises(ValueError, match=r"has hubs.*neighbours\.total"):
        jaxmc.sample(Metropolis(OnEdges(star(50), beta=1)), chains=1, steps=1, seed=1)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: Graph([(0, 1), (2, 2)]), r"edge 1, \(2, 2\), joins a site to itself"),
        (lambda: Graph([(0, 1), (1, 2), (1, 0)]), r"edge 2, \(1, 0\), repeats another"),
        (lambda: Graph([(0, 1), (1, 3)], 3), r"edge 1, \(1, 3\), leaves the sites"),
        (lambda: Graph([(0, -1), (0, 1)]), "leaves the sites"),
        (lambda: Graph([(0, 1, 1), (1, 2, np.nan)]), r"edge 1, \(1, 2\), has a weight that is NaN"),
        (lambda: Graph([(0, 1.5)]), "not a whole number"),
        (lambda: Graph([(0, np.nan)]), "names a site"),
        (lambda: Graph([(0, 1), (1, 2, 3)]), "must all be pairs"),
        (lambda: Graph([("a", "b")]), "site numbers"),
        (lambda: Graph([]), "at least one edge"),
        (lambda: Graph([(0, 1)], weights=[1, 2]), "one for each edge"),
        (lambda: Graph.from_matrix([[0, 1], [2, 0]]), "symmetric or triangular"),
        (lambda: Graph.from_matrix([[1, 1], [1, 0]]), "joins a site to itself"),
        (lambda: Graph.from_matrix([[0, np.nan], [np.nan, 0]]), "NaN"),
        (lambda: Graph.from_matrix(np.ones((2, 3))), "square"),
        (lambda: Graph.from_networkx(networkx.DiGraph([(0, 1)])), "to_undirected"),
        (lambda: Graph.from_networkx(networkx.MultiGraph([(0, 1), (0, 1)])), "repeats another"),
        (lambda: Graph(MATRIX), "from_matrix"),
        (lambda: Ising(networkx.path_graph(3), beta=1), "from_networkx"),
        (lambda: Ising(Graph(EDGES), beta=1, coupling=-1), r"J \* graph.weights"),
        (lambda: Gaussian(Graph(EDGES), mass=1), "without weights"),
        (lambda: SpinGlass(star(50), beta=1), "has hubs"),
        (lambda: Gauge(star(3), beta=1, n=2), "needs a Lattice"),
    ],
)
def test_a_bad_graph_is_refused(build, words):
    with pytest.raises((ValueError, TypeError), match=words):
        build()
