"""Files of MaxCut graphs and QUBOs."""

import gzip
import io
import itertools
import json

import jax
import numpy as np
import pytest

from jaxmc._checks import Notice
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


def labelled(matrix, names, corner=("",), form="{}"):
    names = [form.format(name) for name in names]
    return square(
        [[*corner, *names], *([name, *row] for name, row in zip(names, matrix, strict=True))]
    )


def saved(save, matrix):
    save(file := io.BytesIO(), matrix)
    return file.getvalue()


def dimod(vartype="BINARY", **changes):
    heads, tails, biases = zip(*((int(i), int(j), x) for i, j, x in TERMS if i != j), strict=True)
    document = {"variable_labels": [*"abcd"], "variable_type": vartype, "offset": 0.0}
    document |= {"linear_biases": np.diag(Q).tolist(), "quadratic_biases": biases}
    return json.dumps(document | {"quadratic_head": heads, "quadratic_tail": tails} | changes)


def bqpjson(domain="boolean", **changes):
    ids = [3, 10, 11, 40]
    document = {"variable_ids": ids, "variable_domain": domain, "scale": 0.5, "offset": 0}
    document["linear_terms"] = [{"id": ids[i], "coeff": 2 * x} for i, j, x in TERMS if i == j]
    document["quadratic_terms"] = [
        {"id_tail": ids[i], "id_head": ids[j], "coeff": 2 * x} for i, j, x in TERMS if i != j
    ]
    return json.dumps(document | changes, indent=1)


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
        "source,target,weight,label\n" + lines(EDGES, form='{},{},{},"a, b"'),
        ",Source,Target,Type,Id,Weight\n" + lines(EDGES, form="9,{},{},Undirected,7,{}"),
        "first second weight year\n" + lines(EDGES, form="{} {} {} 1953"),
        "weight;i;j\n" + lines(EDGES, form="{2};{0};{1}"),
        "from\tto\tid\tcost\n" + lines(EDGES, form="{}\t{}\t7\t{}"),
        "4,4,\n" + lines(EDGES, form="{},{},{}"),
        "i j weight\n4 4\n" + lines(EDGES),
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
        ("c-----\ncomment 1 2\np qubo 0 4 3 3\nc------\n" + lines(TERMS, 0), None),
        (lines(TERMS, 0, "{} {} {:f}"), None),
        (labelled(Q, range(4)), None),
        (labelled(Q, "abcd"), None),
        (labelled(Q, "abcd").replace("\n", ",\n") + ",", None),
        (labelled(Q, "abcd", corner=(), form='"{}"'), None),
        (square([range(4), *Q]), None),
        pytest.param(saved(np.save, Q), None, id="npy"),
        pytest.param(saved(np.savez, Q), None, id="npz"),
        pytest.param(dimod(), None, id="dimod"),
        pytest.param(bqpjson(), None, id="bqpjson"),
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
    sign = 1 if format == "orlib" else -1
    np.testing.assert_array_equal(read(text, format, maximize=True).energy(SPINS), sign * expected)


def test_documents_keep_their_offsets_and_labels(read):
    spins = np.einsum("ki,ij,kj->k", SPINS, np.triu(Q, 1), SPINS) + SPINS @ np.diag(Q)
    for text, labels in [
        (dimod("SPIN", offset=3), [*"abcd"]),
        (bqpjson("spin", offset=6), [3, 10, 11, 40]),
    ]:
        np.testing.assert_array_equal(read(text).energy(SPINS), spins + 3)
        np.testing.assert_array_equal(read(text, maximize=True).energy(SPINS), -spins - 3)
        assert read(text).labels == labels


def test_a_reading_that_is_in_doubt_is_named_with_the_other(read):
    fields = "1 1 0.5\n2 2 0.25\n1 2 1\n2 3 1"
    with pytest.warns(Notice, match="read as a QUBO.*--format ising"):
        assert read(fields).format == "qubo"
    assert read(fields, "ising").energy(SPINS[:8, 1:]).min() == -2.25
    with pytest.warns(Notice, match="read as a MaxCut graph.*--format qubo"):
        assert len(read("0 1 1.000000\n0 2 -2.000000\n1 2 0.500000").edges) == 3
    with pytest.warns(Notice) as caught:
        assert len(read("5 1\n1 2\n2 3\n3 4\n4 5").edges) == 5
    assert "line 1 is taken for an edge" in str(caught[0].message)


def test_spins_with_biases_and_their_model(read):
    problem = read("# vartype=SPIN\n" + lines(TERMS, 0))
    expected = np.einsum("ki,ij,kj->k", SPINS, np.triu(Q, 1), SPINS) + SPINS @ np.diag(Q)
    np.testing.assert_array_equal(problem.energy(SPINS), expected)
    np.testing.assert_array_equal(jax.vmap(problem.model().energy)(SPINS), expected)


def test_edges_without_weights_self_loops_and_one_of_several(read):
    assert read("3 3\n1 2\n2 3\n1 3").cut([1, -1, 1]) == 2
    assert read("3 2\n1 2\n2 1\n1 3\n3 1").cut([1, 1, -1]) == 1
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
        ("weight,a,b\n5,1,2\n7,2,3", None, "two sites, and then a value"),
        ("4 2\n1 2 (1.5)\n2 3 1", None, "line 2: .* is not a number"),
        ("1,2,NA\n2,3,1", None, "line 1: 'NA' is not a number"),
        ("1,2,\n2,3,1\n1,3,2", None, "line 1: as an entry it lacks its value"),
        ("1 2\n2 3 1\n1 3 2\n3 4 1", None, "line 1: as an entry it lacks its value"),
        ("source,target,weight\n3,2,\n1,2,1\n1,3,2", None, "line 2: its 'weight' is empty"),
        ("source,target,cost,length\n1,2,3,4", None, "'cost' and 'length' could both be"),
        ("source,target,weight\n1,2,0,5", None, "line 2: it has more cells"),
        pytest.param(saved(np.save, Q[:3]), None, r"square matrix.*\(3, 4\)", id="oblong"),
        pytest.param(dimod()[:-9], None, "JSON is damaged or cut off", id="cut"),
        pytest.param(dimod(), "ising", "says that it is qubo", id="other format"),
        pytest.param(dimod("INTEGER"), None, "neither binary nor spins", id="integers"),
        pytest.param(dimod(quadratic_head=[0]), None, "differ in length", id="lengths"),
        pytest.param(dimod(offset=None), None, "wrong kind", id="null"),
        pytest.param(bqpjson(variable_ids=[3, 10, 11]), None, "40, which is not listed", id="id"),
        ('{"variable_domain": "spin"}', None, "lacks 'variable_ids'"),
        ('{"nodes": []}', None, "neither dimod's"),
        ("", None, "no entries"),
        ("4 0\n", None, "no entries"),
    ],
)
def test_a_bad_file_is_refused(read, text, format, words):
    with pytest.raises(ValueError, match=f"problem.txt: .*{words}"):
        read(text, format)
