"""Several chains, or several series, in one table."""

import numpy as np
import pytest

from tests.io.tables.helpers import as_lists, chains_of, samples

CHAINS = [[10.5 * chain + (-1) ** step * step for step in range(5)] for chain in range(3)]
ROWS = [(chain, step, x) for chain, values in enumerate(CHAINS) for step, x in enumerate(values)]
ORDERS = {
    "chain after chain": ROWS,
    "interleaved": sorted(ROWS, key=lambda row: row[1]),
    "backwards": ROWS[::-1],
    "shuffled": [ROWS[index] for index in np.random.default_rng(0).permutation(15)],
}


def table_of(rows, header="chain,draw,x", label=str):
    return "\n".join([header, *(f"{label(chain)},{step},{x}" for chain, step, x in rows), ""])


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(
    "header", ["chain,draw,x", "Walker,step,x", ".chain,.iteration,x", "chain__,iter__,x"]
)
def test_a_chain_column_in_any_order_of_rows(read, order, header):
    table = read(table_of(ORDERS[order], header))
    assert table.columns["x"].tolist() == CHAINS
    assert table.indices == header.split(",")[:2]


def test_chains_named_by_words_and_of_unequal_length(read):
    table = read(table_of(ORDERS["interleaved"][:-1], label="ABC".__getitem__))
    assert chains_of(table, "x") == [*CHAINS[:2], CHAINS[2][:-1]]


def test_choosing_the_chain_column(read):
    for header, choice in [("replica,t,x", "replica"), ("replica,t,x", 1), ("", 1)]:
        table = read(table_of(ORDERS["shuffled"], header), chain_column=choice)
        assert list(table.columns.values())[2].tolist() == CHAINS
    with pytest.warns(RuntimeWarning, match="draw 0 is repeated"):
        assert read(table_of(ROWS), chain_column=None).columns["x"].shape == (1, 15)
    with pytest.raises(ValueError, match="'x' numbers no chains"):
        read(table_of(ROWS), chain_column="x")
    with pytest.raises(ValueError, match="every row a chain: line 3, column 1"):
        read(table_of(ROWS).replace("\n0,1", "\n,1"))


def test_an_observable_with_the_name_of_an_index_does_not_order_the_rows(read):
    rows = [(0, 300 + x * x / 7, x) for x in (5, 1, 9, 2, 4)]
    assert chains_of(read(table_of(rows, "chain,T,x")), "x") == [[5, 1, 9, 2, 4]]


def test_samples_that_are_called_chain_stay_samples(read):
    assert as_lists(read("chain x\n0.5 1\n0.5 2\n1.5 1\n1.5 2\n"))["chain"] == [0.5, 0.5, 1.5, 1.5]
    walk = [0, 1, 0, 0, 1, 2, 1, 0]
    with pytest.warns(RuntimeWarning, match="'walker' is too irregular"):
        table = read("step walker\n" + "".join(f"{n} {x}\n" for n, x in enumerate(walk)))
    assert samples(table) == {"walker": walk}


PLAQ, POLY = [0.5, 0.25, 0.75, 0.5], [5.5, 4.5, 5.25, 5]


def interleaved(first, second):
    pairs = enumerate(zip(PLAQ, POLY, strict=True))
    return "".join(f"{first.format(n, a)}\n{second.format(n, b)}\n" for n, (a, b) in pairs)


@pytest.mark.parametrize(
    "text",
    [
        interleaved("plaq {1}", "poly {1}"),
        interleaved("plaq: {0} {1}", "poly: {0} {1}"),
        interleaved("plaq = {1}", "poly = {1}"),
        interleaved("{0} plaq {1}", "{0} poly {1}"),
        "step,what,value\n" + interleaved("{0},plaq,{1}", "{0},poly,{1}"),
        "what,value\n" + interleaved("plaq,{1}", "poly,{1}"),
        "parameter,value\n"
        + "".join([f"plaq,{x}\n" for x in PLAQ] + [f"poly,{x}\n" for x in POLY]),
    ],
)
def test_series_told_apart_by_a_tag(read, text):
    assert samples(read(text)) == {"plaq": PLAQ, "poly": POLY}


def test_tags_of_different_widths_and_rates(read):
    text = interleaved("plaq {1}", "poly {1} -{1}") + "plaq 0.125\n"
    expected = {"plaq": [*PLAQ, 0.125], "poly[0]": POLY, "poly[1]": [-x for x in POLY]}
    assert samples(read(text)) == expected
    assert samples(read(text + "poly 1 2\n" * 2))["plaq"] == expected["plaq"]
    with pytest.warns(RuntimeWarning, match=r"1 lines .* line 1, 'beta 5.7'"):
        assert samples(read("beta 5.7\n" + text)) == expected
    with pytest.raises(ValueError, match=r"line 4, column 3: .* overflowed"):
        read(text.replace("-4.5", "****"))


def test_a_tag_may_be_several_words(read):
    text = interleaved("Wilson loop 1x1: {1}", "Wilson loop 1x2: {1}")
    assert samples(read(text)) == {"Wilson loop 1x1": PLAQ, "Wilson loop 1x2": POLY}


def test_tags_and_chains_together(read):
    rows = [f"{n},{c},{tag},{x + k}" for k, tag in enumerate(["lp__", "b"]) for c, n, x in ROWS]
    table = read("\n".join(["Iteration,Chain,Parameter,value", *rows]) + "\n")
    assert (table.columns["b"] - 1).tolist() == table.columns["lp__"].tolist() == CHAINS
    assert table.indices == ["Iteration", "Chain"]


@pytest.mark.parametrize(
    "text",
    [
        interleaved("accept {1}", "reject {1}"),
        "step update e\n" + interleaved("{0}0 heat {1}", "{0}5 relax {1}"),
    ],
)
def test_words_that_describe_the_steps_of_one_series_are_no_tags(read, text):
    with pytest.warns(RuntimeWarning, match="holds words"):
        (series,) = samples(read(text)).values()
    assert series == np.transpose([PLAQ, POLY]).ravel().tolist()
