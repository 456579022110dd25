import gzip
import pickle

import numpy as np
import pytest

from jaxmc.io import read_table
from jaxmc.io.run_files import netcdf
from jaxmc.io.tables import source
from tests.io.tables.helpers import as_lists, samples, saved

EXPECTED = {"step": [10, 20, 30], "é n": [1.5, -2.25, 1000], "m": [0.5, 0.25, 3.14e-114]}
CSV = "step,é n,m\n10,1.5,0.5\n20,-2.25,0.25\n30,1e3,3.14e-114\n"
SPACED = "10 1.5 0.5\n20 -2.25 0.25\n30 1e3 3.14e-114\n"
EUROPEAN = CSV.replace(",", ";").replace(".", ",")


FORMS = {
    "comma": CSV,
    "tab": CSV.replace(",", "\t"),
    "semicolon and decimal comma": EUROPEAN,
    "tab and decimal comma": EUROPEAN.replace(";", "\t"),
    "aligned": "step  é n  m\n" + SPACED,
    "aligned and decimal comma": "step  é n  m\n" + SPACED.replace(".", ","),
    "quoted": '"step","é n","m"\n"10","1,5","0,5"\n20,"-2,25","0,25"\n30,1e3,"3,14e-114"\n',
    "CRLF": CSV.replace("\n", "\r\n"),
    "CR": CSV.replace("\n", "\r"),
    "no final newline": CSV.rstrip(),
    "byte-order mark": CSV.encode("utf-8-sig"),
    "UTF-16": CSV.encode("utf-16"),
    "unmarked UTF-16": CSV.encode("utf-16-be"),
    "gzip": gzip.compress(CSV.encode(), mtime=0),
    "title and blank rows": "Run 7;;\n;;\n" + EUROPEAN.replace("\n20", "\n\n;;\n20") + ";;\n",
    "trailing delimiters": CSV.replace("\n", ",\n"),
    "units row": CSV.replace("m\n", "m\n(1),(eV),(T)\n"),
    "names in a comment": "# a fine run\n# step  é n  m\n# ----\n" + SPACED,
    "comments in the middle": CSV.replace("\n20", "\n# restart\n20").replace(".5\n", ".5 # ok\n"),
    "repeated header": CSV.replace("\n20", "\nstep,é n,m\n20"),
    "Fortran": "step  é n  m\n10 1.5D0 .5\n20 -2.25d+00 0.25\n30 1.0D+03 3.14-114\n",
    "percentages": CSV.replace(",1.5,", ",1.5%,").replace("-2.25", "-2.25 %"),
    "no-break thousands": CSV.replace(",", " ").replace("1e3", "1\xa0000").replace("é n", '"é n"'),
    "spaced thousands": EUROPEAN.replace("1e3", "1 000,0"),
    "apostrophe thousands": CSV.replace("1e3", "1'000"),
    "Stan": "# model = a\n" + CSV.replace("m\n", "m\n# Adaptation terminated\n# 1,2,3\n") + "# \n",
    "xvg": '# a b c\n@ xaxis label "step"\n@ s0 legend "é n"\n@ s1 legend "m"\n' + SPACED + "&\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_table(read, form):
    table = read(FORMS[form])
    assert as_lists(table) == EXPECTED
    assert table.indices == ["step"]


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("", ["column 1", "column 2", "column 3"]),
        ("#! FIELDS time d1 d2\n#! SET min_d1 -pi\n", ["time", "d1", "d2"]),
        ("# Time-averaged data for fix 1\n# TimeStep c_a v_b\n", ["TimeStep", "c_a", "v_b"]),
        ("Time (ps) E (eV) m\n", ["Time (ps)", "E (eV)", "m"]),
        ("t x x\n", ["t", "x", "x (column 3)"]),
        ("# beta = 0.4\n", ["column 1", "column 2", "column 3"]),
    ],
)
def test_names(read, header, names):
    table = read(header + SPACED)
    assert list(table.columns) == names
    assert table.indices == names[:1]


def test_a_legacy_code_page_is_announced_and_can_be_named(read):
    with pytest.warns(RuntimeWarning, match="read as cp1252"):
        assert as_lists(read(CSV.encode("cp1252"))) == EXPECTED
    assert list(read("шаг\n1.5\n".encode("cp1251"), encoding="cp1251").columns) == ["шаг"]


def test_a_comma_is_never_guessed(read):
    assert as_lists(read("e\n1,5\n-2,25\n")) == {"e": [1.5, -2.25]}
    assert as_lists(read("a,b\n1,5\n-2,25\n")) == {"a": [1, -2], "b": [5, 25]}
    for text in ("1,5\n-2,25\n7,5\n", "a\tb\n1\t1,234\n2\t5,678\n"):
        with pytest.raises(ValueError, match="--decimal"):
            read(text)
    assert as_lists(read("1,5\n-2,25\n", decimal=",")) == {"column 1": [1.5, -2.25]}


@pytest.mark.parametrize("stub", ["4", "4 1.2", "4 1.250 ", "4 1.250 -", "4 1.250 2.5", "4 1.2\n"])
def test_a_last_row_cut_off_is_dropped_with_a_warning(read, stub):
    with pytest.warns(RuntimeWarning, match=r"last row \(line 4\) is cut off"):
        table = read("1 1.250 2.50e-03\n2 1.500 2.75e-03\n3 1.750 2.25e-03\n" + stub)
    assert table.columns["column 3"].tolist() == [[2.5e-3, 2.75e-3, 2.25e-3]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2.5\n2 *****\n3 2.5\n", r"line 2, column 2: '\*+' is not a number"),
        ("  1.00*****\n  2.00*****\n", "line 1, column 2: .* a Fortran field that overflowed"),
        ("1 2.5 3.5\n2********\n3 2.5 3.5\n", "line 2, column 2: .* overflowed"),
        ("NA 1.5\n2.5 1.5\n", "line 1, column 1: 'NA'"),
        ("failed 1.25\n2.5 1.50\n3.5 1.00\n", "line 1, column 1: 'failed'"),
        ("a,b,c\nx,y,1.25\n1.5,2.5,1.50\n2.5,1.5,1.00\n", "line 2, column 1: 'x'"),
        ("n,kind,e\n0,hot,lost\n1,hot,1.5\n2,hot,2.5\n", "line 2, column 3: 'lost'"),
        ("a b\n1.5 (2.5)\n2.5 (1.5)\n", r"line 2, column 2: '\(2.5\)'"),
        ("step,e\n1,2.5\n2,2.5\n3,2.5\nTotal,7.5\n", "line 5, column 1: 'Total'.*delete the row"),
        ("step,e\n1,x\n2,y\n3,z\n", "the column 'e' holds words, such as 'x'"),
        ("step\te\n1\t2.5\t3.5\n2\t1.5\t3.5\n", "3 values, but the header 2 names"),
        ('a,b\n1.5,"x\ny"\n2.5,z\n?,z\n1.5,z\n', "line 5, column 1"),
        ("1 *****\n2 2.5\n3 2.5\n", "line 1, column 2"),
        ("*****\n2.5\n2.5\n", "line 1, column 1"),
        ("1 2.5\n2 2.5\n3 *****\n", "line 3, column 2"),
        ("a b\n1 2.5\n2\n3 2.5\n", "line 3, column 2: the row has 1 values, not 2"),
        ("1 2.5\n2 2.5 7\n3 2.5\n", "line 2, column 3"),
        ("a,b,c\n1,2.5,1\n2,,1\n3,2.5,1\n", "line 3, column 2: the cell is empty"),
        ("a\tb\tc\n1\t\t1\n2\t2.5\t1\n", "line 2, column 2: the cell is empty"),
        ("a,b,c\n1,2.5\n2,2.5\n", "line 2, column 3"),
        ("1 2.5\n2 1.#INF\n3 2.5\n", "line 2, column 2"),
        ("1 2.5\n2 1_000\n3 2.5\n", "line 2, column 2"),
        ("a;b\n1;2,5\n2;1.234,5\n3;2,5\n", "line 3, column 2"),
        ("a,b\nn/a,1.5\n2.5,1.5\n", "line 2, column 1: 'n/a'"),
        ("# a b\nn/a 1.5\n2.5 1.5\n", "line 2, column 1: 'n/a'"),
        ("a,b\n1.5,1.5\n#DIV/0!,1.5\n2.5,1.5\n", "line 3, column 1: '#DIV/0!'"),
        ("1 2.5\n" * 99_999 + "2 x\n1 2.5\n", "line 100000, column 2"),
        ("", "no rows of numbers"),
        ("# only\nwords here\n", "no rows of numbers"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\0\x01", "neither text"),
        (gzip.compress(CSV.encode(), mtime=0)[:-9], "cut off"),
    ],
    ids=lambda value: repr(value[:30]),
)
def test_damage_is_located(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_a_column_of_words_is_left_out_with_a_warning(read):
    with pytest.warns(RuntimeWarning, match="'b' holds words"):
        assert as_lists(read("a,b\n1.5,red\n2.5,blue\n")) == {"a": [1.5, 2.5]}


@pytest.mark.parametrize(
    "text",
    [
        "step,e,note\n1,1.25,start\n2,1.50,\n3,1.75,\n",
        "step,e,note\n1,1.25,\n2,1.50,\n3,1.75,\n",
        'step,e,note\n1,1.25,"two\nlines"\n2,1.50,7\n3,1.75,"a, b"\n',
        "step,note,e\n1,2024-01-02,1.25\n2,03.01.2024,1.50\n3,--,1.75\n",
        "step e note\n1 1.25 cold start\n2 1.50\n3 1.75 ok\n",
        "step e note\n1 1.25\n2 1.50 new step size\n3 1.75\n",
    ],
)
def test_a_column_of_remarks_costs_no_row(read, text):
    with pytest.warns(RuntimeWarning, match="'note' (holds words|is empty)"):
        assert as_lists(read(text)) == {"step": [1, 2, 3], "e": [1.25, 1.5, 1.75]}
    with pytest.raises(ValueError, match=r"'note' (holds words|is empty)"):
        read(text, columns="note")


def test_damage_stops_only_the_columns_that_are_asked_for(read):
    text = "step a b\n97 1.5 2.5\n98 2.5*****\n99 3.5 2.5\n** 4.5 2.5\n"
    with pytest.warns(RuntimeWarning, match=r"line [35], column [13]: .* not asked for"):
        assert as_lists(read(text, columns=["a"])) == {"a": [1.5, 2.5, 3.5, 4.5]}
    for columns in (None, ["a", "b"], [3]):
        with pytest.raises(ValueError, match=r"line 3, column 3: .* overflowed"):
            read(text, columns=columns)
    with pytest.warns(RuntimeWarning, match=r"line 5, column 1: .* that index is left out"):
        assert list(read(text.replace("*****", " 2.5")).columns) == ["a", "b"]


@pytest.mark.filterwarnings("ignore:.*'row' holds words")
@pytest.mark.parametrize(
    "text",
    [
        "mu\tsigma\n1\t0.5\t5.5\n2\t-0.5\t4.5\n3\t1.5\t5\n",
        "mu\tsigma\t\n1\t0.5\t5.5\t\n2\t-0.5\t4.5\t\n3\t1.5\t5\t\n",
        '"mu" "sigma"\n"101" 0.5 5.5\n"102" -0.5 4.5\n"103" 1.5 5\n',
        '"mu" "sigma"\n"a" 0.5 5.5\n"b" -0.5 4.5\n"c" 1.5 5\n',
        '"","mu","sigma"\n"1",0.5,5.5\n"2",-0.5,4.5\n"3",1.5,5\n',
    ],
)
def test_row_names_from_r(read, text):
    assert samples(read(text)) == {"mu": [0.5, -0.5, 1.5], "sigma": [5.5, 4.5, 5]}


@pytest.mark.parametrize("names", [["a", "50%"], ["5%", "50%"], ["1", "2"]])
@pytest.mark.parametrize("delimiter", " \t,")
def test_names_from_r_need_no_letter(read, names, delimiter):
    header = delimiter.join(f'"{name}"' for name in names)
    rows = '"p0" 0.5 5.5\n"p1" -0.5 4.5\n"p2" 1.5 5\n'.replace(" ", delimiter)
    with pytest.warns(RuntimeWarning, match="'row' holds words"):
        found = samples(read(f"{header}\n{rows}"))
    assert found == dict(zip(names, [[0.5, -0.5, 1.5], [5.5, 4.5, 5]], strict=True))


@pytest.mark.parametrize(
    "text",
    [
        '"mu"\t"sigma"\t"z"\n"1"\t0.5\t5.5\t\n"2"\t-0.5\t4.5\t\n"3"\t1.5\t5\t\n',
        "mu,sigma,y,z\n1,0.5,5.5,,\n2,-0.5,4.5,,\n3,1.5,5,,\n",
    ],
)
def test_an_empty_last_column_does_not_hide_row_names(read, text):
    with pytest.warns(RuntimeWarning, match="is empty"):
        assert samples(read(text)) == {"mu": [0.5, -0.5, 1.5], "sigma": [5.5, 4.5, 5]}


def test_only_a_number_outside_quotes_marks_a_row_as_rs(read):
    with pytest.warns(RuntimeWarning, match="is left out"):
        table = read('"kind","mu","z"\n"1","a",0.5,\n"2","b",-0.5,\n"3","a",1.5,\n')
    assert samples(table) == {"mu": [0.5, -0.5, 1.5]}
    with pytest.warns(RuntimeWarning, match="holds words|'k' is taken as the name"):
        table = read('k,kind,mu\n"1","a, 3","0.5",\n"2","a, 3","-0.5",\n"3","a, 3","1.5",\n')
    assert samples(table) == {"mu": [0.5, -0.5, 1.5]}


@pytest.mark.parametrize("row", ["{}\t{}\t{}\t\n", '"{}" {} {} \n'])
def test_what_may_be_row_names_or_a_spare_delimiter_is_announced(read, row):
    rows = row.format(1, 0.5, 5.5) + row.format(2, -0.5, 4.5) + row.format(3, 1.5, 5)
    expected = {"mu": [0.5, -0.5, 1.5], "sigma": [5.5, 4.5, 5]}
    with pytest.warns(RuntimeWarning, match="'k' is taken as the name of the first column"):
        assert samples(read("k\tmu\tsigma\n" + rows)) == expected
    assert samples(read("step\tmu\tsigma\n" + rows)) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("e\n-1 187,5\n-1 196,5\n-1 215,5\n", [[-1187.5, -1196.5, -1215.5]]),
        ("-1 187.5\n-987.5\n-1 215.5\n", [[-1187.5, -987.5, -1215.5]]),
        ("1 187.5\n1 087.5\n1 215.5\n", [[1187.5, 1087.5, 1215.5]]),
        ("e\tm\n1 187.5\t2.5\n1 196.5\t1.5\n", [[1187.5, 1196.5], [2.5, 1.5]]),
        ("1\u202f187.5\n1\u202f196.5\n1\u202f115.5\n", [[1187.5, 1196.5, 1115.5]]),
        ("n T\n1 187.5\n1 196.5\n1 115.5\n", [[1, 1, 1], [187.5, 196.5, 115.5]]),
        ("1 187.5\n2 196.5\n3 115.5\n", [[1, 2, 3], [187.5, 196.5, 115.5]]),
        ("1\xa0187.5\n2\xa0196.5\n3\xa0115.5\n", [[1, 2, 3], [187.5, 196.5, 115.5]]),
    ],
)
def test_a_space_is_between_thousands_only_where_the_file_shows_it(read, text, expected):
    assert list(as_lists(read(text)).values()) == expected


def test_a_space_that_may_be_either_is_announced(read):
    with pytest.warns(RuntimeWarning, match="'1 187.5' is read as separate numbers"):
        assert len(read("1 187.5\n1 196.5\n1 115.5\n").columns) == 2


def test_a_long_file_is_the_same_from_the_disk_and_in_pieces(read, monkeypatch, tmp_path):
    values = np.random.default_rng(0).normal(size=(30_000, 2)).round(4)
    text = "Å's title\n\na b\n" + "".join(f"{a:.4f} {b:.4f}\n" for a, b in values) + "# done\n"
    encoded = [text.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be")]
    ends = [text.replace("\n", end) for end in ("\n", "\r\n", "\r", "\r\r\n")]
    for data in (*encoded, *ends, gzip.compress(text.encode())):
        np.testing.assert_array_equal(read(data).columns["b"][0], values[:, 1])

    def after_a_job_wrote_more(*args, loadtxt=np.loadtxt, **options):
        with open(tmp_path / "data", "a") as file:
            file.write("7.0000 7\n")
        return loadtxt(*args, **options)

    monkeypatch.setattr(np, "loadtxt", after_a_job_wrote_more)
    np.testing.assert_array_equal(read(text).columns["b"][0], values[:, 1])


def test_a_table_is_still_a_pair(read):
    table = read("#! FIELDS phi\n#! SET min_phi 0\n#! SET max_phi 2\n0.5\n")
    columns, indices = table
    assert (list(columns), indices) == (["phi"], [])
    for copy in (pickle.loads(pickle.dumps(table)), table._replace(indices=["phi"])):
        assert copy.periods == {"phi": (0, 2)}


def test_a_repeated_step_is_named(read):
    with pytest.warns(RuntimeWarning, match="step 30 is repeated"):
        table = read("step e\n" + "".join(f"{n} 0.5\n" for n in (10, 20, 30, 30, 40, 50)))
    assert table.indices == ["step"]


def test_an_observable_with_the_name_of_an_index_is_kept(read):
    assert read("T n\n301.5 4\n299.5 3\n300.5 5\n298.0 2\n").indices == []


def test_steps_that_several_rows_share_point_to_the_option(read):
    text = "step replica e\n" + "".join(f"{n // 8} {n % 8} 0.5\n" for n in range(800))
    with pytest.warns(RuntimeWarning, match="step 0 is repeated .* give --chain-column"):
        assert "step" in read(text).indices


def test_numpy_files(read):
    cube = np.arange(24.0).reshape(2, 4, 3) ** 2
    np.testing.assert_array_equal(read(saved(np.save, cube)).columns["column 2"], cube[..., 1])
    with pytest.warns(RuntimeWarning, match=r"read as \(steps, columns\)"):
        assert as_lists(read(saved(np.save, cube[0])))["column 3"] == cube[0, :, 2].tolist()
    table = read(saved(np.savez_compressed, e=cube[0, 0], g=cube, beta=0.4))
    assert list(table.columns) == ["e", "g[0]", "g[1]", "g[2]"]
    with pytest.raises(ValueError, match="cut off"):
        read(saved(np.save, cube)[:-8])


def test_nothing_is_unpickled(read):
    objects = np.array([{}], object)
    with pytest.warns(RuntimeWarning, match="'x' holds pickled"):
        assert as_lists(read(saved(np.savez, x=objects, y=[1.5]))) == {"y": [1.5]}
    for data in (saved(np.save, objects), saved(np.savez, x=objects)):
        with pytest.raises(ValueError, match="pickled"):
            read(data)
    with pytest.raises(ValueError, match="neither text"):
        read(pickle.dumps([1.5, 2.5]))


def test_the_size_limit_holds_for_compressed_data_too(read, monkeypatch):
    monkeypatch.setattr(source, "MOST_BYTES", 1000)
    text = b"1.5\n" * 1000
    for data in (text, gzip.compress(text), saved(np.savez_compressed, x=np.zeros(1000))):
        with pytest.raises(ValueError, match="the limit"):
            read(data)


def test_text_in_an_archive_is_left_out_with_a_warning_at_the_callers_line(tmp_path):
    np.savez(tmp_path / "run.npz", labels=["a", "b"], energy=[1.0, 2, 3])
    with pytest.warns(RuntimeWarning, match="'labels' holds text") as caught:
        assert list(read_table(tmp_path / "run.npz").columns) == ["energy"]
    assert caught[0].filename == __file__


def test_a_complex_trace_gives_two_columns(tmp_path):
    with open(tmp_path / "run.nc", "w+b") as file:
        netcdf.write(file, {}, {"posterior": {"loop": np.full((2, 3), 1 + 2j)}}, None)
    columns = read_table(tmp_path / "run.nc").columns
    assert {name: one.mean() for name, one in columns.items()} == {"loop.real": 1, "loop.imag": 2}
