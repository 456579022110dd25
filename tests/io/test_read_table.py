import gzip
import io
import pickle

import numpy as np
import pytest

from jaxmc.io import netcdf, read_table, source

EXPECTED = {"step": [10, 20, 30], "é n": [1.5, -2.25, 1000], "m": [0.5, 0.25, 3.14e-114]}
CSV = "step,é n,m\n10,1.5,0.5\n20,-2.25,0.25\n30,1e3,3.14e-114\n"
SPACED = "10 1.5 0.5\n20 -2.25 0.25\n30 1e3 3.14e-114\n"
EUROPEAN = CSV.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def write_and_read(data, **options):
        path = tmp_path / "data"
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        return read_table(path, **options)

    return write_and_read


def as_lists(table):
    return {name: column[0].tolist() for name, column in table.columns.items()}


def saved(save, *arrays, **named):
    buffer = io.BytesIO()
    save(buffer, *arrays, **named)
    return buffer.getvalue()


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


def test_a_repeated_step_is_named(read):
    with pytest.warns(RuntimeWarning, match="step 30 is repeated"):
        table = read("step e\n" + "".join(f"{n} 0.5\n" for n in (10, 20, 30, 30, 40, 50)))
    assert table.indices == ["step"]


def test_an_observable_with_the_name_of_an_index_is_kept(read):
    assert read("T n\n301.5 4\n299.5 3\n300.5 5\n298.0 2\n").indices == []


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
