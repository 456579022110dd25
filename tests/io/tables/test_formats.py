"""The text files of other programs, in small copies of what each of them writes."""

import math
import sys

import pytest

from jaxmc.io import read_table
from jaxmc.io.tables import formats
from tests.io.tables.helpers import as_lists, chains_of, samples

STAN = """\
# method = sample (Default)
#     num_warmup = 5
#     save_warmup = true
#     thin = 2
#     algorithm = hmc (Default)
lp__,theta
-9,70
nan,60
-7,50
# Adaptation terminated
# Step size = 0.88
# 0.51, 0.25
-1,0.5
-2,1.5
# 
#  Elapsed Time: 0.004 seconds (Warm-up)
"""  # noqa: W291
UNMARKED = STAN.replace("# Adaptation terminated\n", "")


@pytest.mark.parametrize(
    "text",
    [
        STAN,
        STAN[STAN.index("lp__") :],
        UNMARKED,
        UNMARKED.replace("num_warmup = 5", "warmup=6").replace(" = true", "=1"),
    ],
    ids=["CmdStan", "no settings", "no adaptation", "RStan"],
)
def test_stans_saved_warmup_is_left_out(read, text):
    table = read(text)
    assert as_lists(table) == {"lp__": [-1, -2], "theta": [0.5, 1.5]}
    assert table.notes == ["Stan's saved warm-up, the first 3 rows, is left out."]


def test_stan_without_a_warmup_or_without_draws(read):
    for old, new in [("true", "false (Default)"), ("hmc", "fixed_param")]:
        assert len(as_lists(read(UNMARKED.replace(old, new)))["theta"]) == 5
    with pytest.raises(ValueError, match="only warm-up"):
        read(STAN[: STAN.index("-7")])


def test_joined_stan_files_are_chains(read):
    table = read(STAN + UNMARKED.replace("= 5", "= 3"))
    assert chains_of(table, "theta") == [[0.5, 1.5], [50, 0.5, 1.5]]


def block(command, header, *rows):
    memory = "Per MPI rank memory allocation (min/avg/max) = 3.1 | 3.1 | 3.1 Mbytes"
    timing = "Loop time of 0.3 on 1 procs for 20 steps with 108 atoms\n\n99.9% CPU use\n  0 1 2"
    return "\n".join([command, memory, header, *rows, timing, ""])


LOG = "LAMMPS (2 Aug 2023)\nunits lj\n"
FIRST = block("run 20", "   Step   Temp ", "0 1.5", "10 1.25", "20 1.75")
SECOND = block("run 20", "   Step   Temp ", "20 1.75", "30 0.5", "40 0.75")
APART = {"Temp": [1.75, 0.5, 0.75], "Temp (block 1)": [1.5, 1.25, 1.75]}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (FIRST + "write_restart a\n" + SECOND, {"Temp": [1.5, 1.25, 1.75, 0.5, 0.75]}),
        (FIRST + "fix 1 all nvt temp 1 1 0.1\n" + SECOND, APART),
        (FIRST.replace("run 20", "minimize 0 0 9 9") + SECOND, APART),
        ((FIRST + SECOND).replace("run 20", ""), APART),
        (FIRST[: FIRST.index("Loop")] + LOG + SECOND, APART),
        (FIRST + SECOND.replace("Temp", "Press"), {"Press": APART["Temp"], **APART, "Temp": None}),
        (FIRST + "unfix 1\n" + block("run 0", "Step Temp", "20 9"), {"Temp": [1.5, 1.25, 1.75]}),
    ],
    ids=["continued", "changed", "minimised", "screen", "killed", "new columns", "run 0"],
)
def test_lammps_blocks_are_joined_only_if_nothing_changed(read, text, expected):
    assert samples(read(LOG + text)) == {name: x for name, x in expected.items() if x}


def test_other_lines_in_a_lammps_block(read):
    noise = "Step 10 of 20\nSHAKE stats (type/ave/delta/count) on step 10\n 1 0.97\n7 8 9\n20 "
    with pytest.warns(RuntimeWarning, match="2 lines from line 10 on"):
        table = read(LOG + FIRST.replace("\n20 ", f"\n{noise}") + "Step two\n  1 neighbor lists\n")
    assert as_lists(table) == {"Step": [0, 10, 20], "Temp": [1.5, 1.25, 1.75]}
    with pytest.raises(ValueError, match="without thermodynamic output"):
        read(LOG + "ERROR: Unknown command (src/input.cpp:232)\n")


def test_the_multi_and_yaml_styles_of_lammps(read):
    values = {0: 1.5, 10: 1.25, 20: 1.75}
    multi = [
        f"---- Step {n:8} ---- CPU = 0.0017 (sec) ----\nTemp   = {x} Press = -{x} \nVolume = 8 "
        for n, x in values.items()
    ]
    yaml = ["keywords: ['Step', 'Temp', 'Press', 'Volume', ]", "data:"]
    yaml += [*(f"  - [{n}, {x}, -{x}, 8, ]" for n, x in values.items()), "..."]
    for text in (block("run 20", *multi), block("run 20", "---", *yaml)):
        expected = {"Temp": [1.5, 1.25, 1.75], "Press": [-1.5, -1.25, -1.75], "Volume": [8] * 3}
        assert samples(read(LOG + text)) == expected


FRAMES = "100 2\n1 0.5 7\n2 1.5 8\n200 2\n1 0.25 9\n2 1.25 6\n"
VECTOR = "# Time-averaged data for fix 2\n# TimeStep Number-of-rows\n# Row c_a c_b[1]\n" + FRAMES
BY_ROW = {"c_a[1]": [0.5, 0.25], "c_a[2]": [1.5, 1.25], "c_b[1][1]": [7, 9], "c_b[1][2]": [8, 6]}


def test_the_vector_files_of_lammps(read):
    assert as_lists(read(VECTOR)) == {"TimeStep": [100, 200], **BY_ROW}
    chunks = VECTOR.replace("rows", "chunks Total-count").replace("00 2\n", "00 2 108\n")
    assert samples(read(chunks)) == BY_ROW
    assert list(samples(read("# My own title\n" + FRAMES)).values()) == list(BY_ROW.values())
    for stub in ("300", "300 2\n1 0.5 7\n"):
        with pytest.warns(RuntimeWarning, match=r"last frame \(line 10\) is cut off"):
            assert samples(read(VECTOR + stub)) == BY_ROW
    with pytest.raises(ValueError, match="line 7: the vector's length changes"):
        read(VECTOR.replace("200 2", "200 3") + "3 0.5 7\n" + FRAMES)


SETS = "0 1.5\n1 2.5\n2 0.5\n&\n0 5.5\n1 4.5\n2 5\n3 6\n&\n"
A, B = [1.5, 2.5, 0.5], [5.5, 4.5, 5, 6]
LEGENDS = '@ xaxis label "t"\n@ s0 legend "A"\n@ s1 legend "B"\n'


def test_the_sets_of_an_xvg_file(read):
    assert samples(read(LEGENDS + SETS)) == {"A": A, "B": B}
    assert samples(read(SETS)) == {"set 1": A, "set 2": B}
    targets = "@target G0.S1\n" + SETS.replace("&\n", "&\n@target G0.S0\n@type xy\n", 1)
    assert samples(read(LEGENDS + targets)) == {"B": A, "A": B}
    bars = "@TYPE xydy\n0 1.5 7\n1 2.5 7\n2 0.5 7\n&\n@type xy\n" + SETS.partition("&\n")[2]
    assert samples(read(LEGENDS + bars)) == {"A": A, "A (dy)": [7] * 3, "B": B}
    with pytest.raises(ValueError, match="line 9, column 2"):
        read(LEGENDS + SETS.replace("4.5", "x"))


def test_plumed_restarts_are_joined_by_name(read):
    first = "#! FIELDS time a b\n0 1.50 5.50\n1 2.50 4.50\n"
    second = "#! FIELDS time c b a\n2 9.50 6.50 0.50\n"
    expected = {"time": [0, 1, 2], "a": A, "b": [5.5, 4.5, 6.5], "c": [9.5]}
    table = read(first + second)
    assert (as_lists(table), table.indices) == (expected, ["time"])
    assert "only some rows have c" in table.notes[0]
    with pytest.warns(RuntimeWarning, match=r"last row \(line 4\) is cut off"):
        assert as_lists(read(first + "2 3.50 4." + second)) == expected


@pytest.mark.parametrize(
    ("low", "high", "more", "period"),
    [
        ("-pi", "pi", "", (-math.pi, math.pi)),
        ("0", "2*pi", "", (0, math.tau)),
        ("-pi/2", "+0.5PI", "", (-math.pi / 2, math.pi / 2)),
        ("-1.5", "2e1", "", (-1.5, 20)),
        ("0.0", "3.0", "#! SET periodic_x false\n", None),
    ],
)
def test_plumeds_periods(read, low, high, more, period):
    table = read(f"#! FIELDS x y\n#! SET min_x {low}\n#! SET max_x {high}\n{more}0.5 0.5\n")
    assert table.periods == ({"x": period} if period else {})


@pytest.mark.parametrize(
    ("index", "chain"),
    [("CODAindex.txt", "CODAchain{}.txt"), ("codaIndex.txt", "coda{}.txt"), ("a.ind", "a.out")],
)
def test_coda(read, tmp_path, index, chain):
    (tmp_path / index).write_text("mu 1 3\nb[1,2] 4 5\n")
    rows = "1  {}\n2  2.5\n3  0.5\n1  7\n3  8\n"
    assert as_lists(read(rows.format(1.5), chain.format(1))) == {"mu": A, "b[1,2]": [7, 8]}
    (tmp_path / chain.format(2)).write_text(rows.format(-1))
    firsts = [-1] if chain == "a.out" else [1.5, -1]
    assert read_table(tmp_path / index).columns["mu"][:, 0].tolist() == firsts
    with pytest.raises(ValueError, match="it has 4 rows, but its CODA index lists 5"):
        read(rows.format(1.5)[:-5], chain.format(1))


def test_half_of_codas_files_is_refused(read):
    with pytest.raises(ValueError, match=r"no fit_chain1\.txt lies beside it"):
        read("mu 1 3\n", "fit_index.txt")
    with pytest.raises(ValueError, match=r"CODAindex\.txt does not lie beside it"):
        read("1 0.5\n2 1.5\n", "CODAchain1.txt")


def test_a_new_format_is_one_new_file(read, tmp_path, monkeypatch):
    (tmp_path / "tally.py").write_text(
        "import numpy as np\n"
        "from jaxmc.io.tables.column import Column, Sheet\n"
        "from jaxmc.io.tables.source import Format\n"
        "def read(source):\n"
        "    if source.head.startswith('|'):\n"
        "        counts = np.array([[len(word) for word in source.text.split()]], float)\n"
        "        return [Sheet([Column('count', counts)])]\n"
        "FORMAT = Format(read)\n"
    )
    monkeypatch.setattr(formats, "__path__", [*formats.__path__, str(tmp_path)])
    monkeypatch.setattr(formats, "_formats", formats._formats.__wrapped__)
    assert as_lists(read("||| | ||\n")) == {"count": [3, 1, 2]}
    del sys.modules["jaxmc.io.tables.formats.tally"]
