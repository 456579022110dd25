"""Files of MaxCut graphs and QUBOs."""

import gzip
import itertools

import jax
import numpy as np
import pytest

from jaxmc.io import read_problem

SPINS = np.array(list(itertools.product((-1, 1), repeat=4)))
BITS = (1 + SPINS) // 2
EDGES = [(0, 1, 2), (0, 3, -1), (1, 2, 0.5), (2, 3, 1)]
Q = np.array([[-3, 4, 0, -2], [0, 1.5, 6, 0], [0, 0, -1, 0], [0, 0, 0, 0]])
TERMS = [(i, j, Q[i, j]) for i, j in np.argwhere(Q)]
HALVES = [(i, j, x if i == j else x / 2) for i, j, x in TERMS]
MIRRORED = [(j, i, w) for i, j, w in EDGES]


def lines(entries, first=1, form="{} {} {}"):
    return "".join(form.format(i + first, j + first, x) + "\n" for i, j, x in entries)


def square(matrix):
    return "\n".join(",".join(map(str, row)) for row in matrix)


@pytest.fixture
def read(tmp_path):
    def read(text, format=None, name="problem.txt", **options):
        (tmp_path / name).write_bytes(text.encode() if isinstance(text, str) else text)
        return read_problem(tmp_path / name, format, **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "4 4\n" + lines(EDGES),
        "4 4 J\r\n\r\n" + lines(EDGES, form=" {}\t{}\t{} \r"),
        "# from zero\n4 4\n" + lines(EDGES, 0),
        "source,target,weight\n" + lines(EDGES, form='"{}","{}",{}'),
        "c DIMACS\np edge 4 4\n" + lines(EDGES, form="e {} {} {}"),
        "%%MatrixMarket matrix coordinate real symmetric\n% note\n4 4 4\n" + lines(MIRRORED),
        "4 4\n" + lines(EDGES + MIRRORED),
        "4 8\n" + lines(EDGES + MIRRORED),
        "0 2 0 -1\n2 0 .5 0\n0 .5 0 1\n-1 0 1 0",
        gzip.compress(("4 4\n" + lines(EDGES)).encode("utf-16"), mtime=0),
    ],
)
def test_a_graph_in_any_layout(read, text):
    cuts = sum(w * (SPINS[:, i] != SPINS[:, j]) for i, j, w in EDGES)
    np.testing.assert_array_equal(read(text).cut(SPINS), cuts)


@pytest.mark.parametrize(
    ("text", "format"),
    [
        ("c qbsolv\np qubo 0 4 3 3\n" + lines(TERMS, 0), None),
        ("# vartype=BINARY\n" + lines(TERMS, 0), None),
        (lines(TERMS), None),
        (lines(HALVES + [(j, i, x) for i, j, x in HALVES if i != j], 0), None),
        (square(Q), None),
        ("4\n" + square((Q + Q.T) / 2), None),
        ("4 6\n" + lines(TERMS), "qubo"),
        ("4 6\n" + lines(HALVES), "biqmac"),
        ("1\n4 6\n" + lines((i, j, -x) for i, j, x in HALVES), "orlib"),
        ("%%MatrixMarket matrix coordinate real symmetric\n4 4 6\n" + lines(HALVES), "qubo"),
    ],
)
def test_a_qubo_in_any_layout(read, text, format):
    expected = np.einsum("ki,ij,kj->k", BITS, Q, BITS)
    np.testing.assert_array_equal(read(text, format).energy(SPINS), expected)


def test_spins_with_biases_and_their_model(read):
    problem = read("# vartype=SPIN\n" + lines(TERMS, 0))
    expected = np.einsum("ki,ij,kj->k", SPINS, np.triu(Q, 1), SPINS) + SPINS @ np.diag(Q)
    np.testing.assert_array_equal(problem.energy(SPINS), expected)
    np.testing.assert_array_equal(jax.vmap(problem.model().energy)(SPINS), expected)


def test_edges_without_weights_self_loops_and_one_of_several(read):
    assert read("3 3\n1 2\n2 3\n1 3").cut([1, -1, 1]) == 2
    assert read("0 1\n1 2\n2 3\n0 3").cut([1, -1, 1, -1]) == 4
    with pytest.warns(RuntimeWarning, match="self-loops, as in line 3"):
        assert read("2 2\n1 2 3\n2 2 5", "maxcut").cut([1, -1]) == 3
    assert read("2\n1 1\n1 1 5\n2 1\n1 2 7", "orlib", instance=2).energy([1, 1]) == -14
    assert read("4 6\n" + lines(TERMS), name="a.qubo").format == "qubo"


@pytest.mark.parametrize(
    ("text", "format", "words"),
    [
        ("4 5\n" + lines(EDGES), None, "promises 5 entries, but there are 4"),
        ("4 5\n1 2\n2 3\n3 4", None, "promises 5 entries, but there are 3"),
        ("p qubo 0 4 3 4\n" + lines(TERMS, 0), None, "promises 7 entries"),
        ("3 4\n" + lines(EDGES), None, r"line 3: the entry \(1, 4\) leaves the sites"),
        ("4 2\n0 1 1\n2 4 1", None, r"line 2: the entry \(0, 1\) leaves the sites"),
        ("4 2\n1 2 1\n2 3 nan", None, "line 3: .* NaN"),
        ("4 2\n1 2 1\n2 3 1e999", None, "line 3: .* infinite"),
        ("4 3\n1 2 1\n2 3 1\n2 1 1", None, "line 4: .* repeats an edge"),
        ("4 2\n1 2 1\n3 3 1", None, "line 3: .* self-loop, or a linear term.*--format"),
        ("4 2\n1 2 1\n2 3", None, "line 3: expected 3 numbers"),
        ("4 2\n1 2 1\n2 x 1", None, "line 3: 'x' is not a number"),
        ("4 2\n1 2 1\n2.5 3 1", None, "line 3: sites must be whole"),
        ("4 2\n1 2 0,5\n2 3 1,5", None, "line 2: .* decimal point"),
        ("4 2\n1 2 1\n1 2 1", "qubo", "listed twice"),
        ("4 2\n1 2 1\n2 1 1", "biqmac", "mirrors another"),
        ("1 2 1\n2 3 1\n1 3 1", None, "a list or a matrix"),
        ("1 2 1\n2 3 1", "matrix", "as many rows"),
        ("2\n1 1\n1 1 5\n2 1\n1 2 7", "orlib", "--instance, from 1 to 2"),
        ("weight,i,j\n5,1,2\n7,2,3", None, "two sites, and then a value"),
        ("4 2\n1 2 (1.5)\n2 3 1", None, "line 2: .* is not a number"),
        ("1,2,NA\n2,3,1", None, "line 1: 'NA' is not a number"),
        ("", None, "no entries"),
        ("4 0\n", None, "no entries"),
    ],
)
def test_a_bad_file_is_refused(read, text, format, words):
    with pytest.raises(ValueError, match=f"problem.txt: .*{words}"):
        read(text, format)
