"""`FILE.py:NAME`, `--set` and `--options`."""

import json
from pathlib import Path

import pytest

from jaxmc.cli import main
from tests.helpers import command_json, command_refusal

thorough = pytest.mark.thorough

SOURCE = """\
import jax.numpy as jnp
from jaxmc import Hamiltonian, terms

def blume_capel(shape, beta, D=0.0, J=1.0):
    return Hamiltonian(
        shape, terms.States([-1, 0, 1]), beta=beta, order=terms.Order(lambda s: s),
        terms={"exchange": terms.Pair(lambda a, b: -a * b, coupling=J),
               "crystal": terms.Site(lambda s: s**2, coupling=D)})

def wells(shape, beta=1.0):
    return Hamiltonian(shape, terms.Reals(), beta=beta, order=terms.Order(lambda s: s),
                       terms={"well": terms.Site(jnp.cosh)})

def slip(shape, beta):
    return Hamiltonian(shape, terms.States([0, 1]), beta=beta,
                       terms={"field": terms.Site(lambda s: strength * s)})

def lopsided(shape, beta):
    return Hamiltonian(shape, terms.Reals(), beta=beta, terms={"x": terms.Pair(max, [(0, 0)])})

def forgetful(shape, beta):
    return blume_capel(shape, 0.25)

def empty(shape, beta):
    pass
"""
SMALL = ["--shape", "4x4", "--chains", 16, "--steps", 400]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(SOURCE)


def observables(document):
    return document["results"][0]["observables"]


def test_a_run_of_a_users_file_goes_on_without_it(capsys):
    Path("job.toml").write_text(
        'model = "mine.py:blume_capel"\ntemperature = 9\nshape = [4, 4]\nchains = 16\nsteps = 5\n'
        'out = "run.nc"\nmeasure = ["length_ratio"]\n[set]\nD = 7\nJ = 0\n'
    )
    words = ["--beta", 1, "--steps", 1000, "--set", "D=0.5"]
    first = command_json(capsys, "run", "--options", "job.toml", *words)
    assert (first["steps"], first["options"]["set"]) == (1000, {"D": 0.5, "J": 0})
    density = observables(first)["crystal"]
    assert abs(density["value"] - 0.548137) < 4 * density["error"] < 0.008  # 2 / (2 + e^0.5)

    Path("mine.py").write_text("raise SystemExit('a run file must not run this')")
    assert observables(command_json(capsys, "analyze", "run.nc")) == observables(first)
    later = command_json(capsys, "resume", "run.nc", "--steps", 1100)
    assert later["steps"] == 1100
    assert {"binder", "susceptibility", "length_ratio", "exchange"} < observables(later).keys()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("mine.py:slip", "mine.py:16: NameError: name 'strength' is not defined, in `terms="),
        ("mine.py:lopsided", "mine.py:19: ValueError: the term 'x': its offsets join a site"),
        ("mine.py:forgetful", "must give its model the beta"),
        ("mine.py:empty", "must return a jaxmc.Hamiltonian, not NoneType"),
        ("mine.py:other", "mine.py has no function 'other': it has blume_capel, wells"),
        ("mine.py", "as in model.py:blume_capel"),
        ("absent.py:f", "absent.py: No such file"),
        ("wide.py:f", "wide.py is not Python in UTF-8"),
        ("broken.py:f", "broken.py:2: SyntaxError"),
        ("mine.py:blume_capel --set K=1", "unexpected keyword argument 'K'"),
        ("mine.py:blume_capel --set D", "NAME=VALUE"),
        ("mine.py:blume_capel --set D=0,5", "decimal point"),
        ("mine.py:blume_capel --set D=half", "the term 'crystal': coupling must be a real number"),
        ("mine.py:blume_capel --field 1", "--field does not apply"),
        ("mine.py:blume_capel --update hmc", "HMC needs real values"),
        ("mine.py:wells --update heatbath", "the term 'well' is not Gaussian"),
    ],
)
def test_a_fault_gets_one_line(capsys, words, message):
    Path("wide.py").write_text("x = 1", "utf-16")
    Path("broken.py").write_text("x = 1\ndef f(:\n")
    assert message in command_refusal(capsys, "run", *words.split(), "--beta", 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("stepz = 1", "'stepz' is no option of `jaxmc run`"),
        ("shape = 4x4", "is not TOML"),
        ("steps = 1.5", "Invalid value for '--steps'"),
        ("steps = [1, 2]", "steps takes one value"),
        ('tempering = "yes"', "must be true or false"),
        ("open = true\nperiodic = true", "a second time"),
        ("beta = 1\ntemperature = 1", "not both"),
        ('options = "job.toml"', "is no option"),
    ],
)
def test_a_fault_in_a_job_file_gets_one_line(capsys, text, message):
    Path("job.toml").write_text(text)
    assert message in command_refusal(capsys, "run", "ising", "--options", "job.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_any_command_takes_a_job_file(capsys, encoding):
    Path("job.toml").write_bytes('name = "minstd"\r\nseed = 7\r\njson = true\r\n'.encode(encoding))
    assert main(["rng", "inspect", "--options=job.toml", "--seed", "1"]) == 0
    assert json.loads(capsys.readouterr().out) == command_json(capsys, "rng", "inspect", "minstd")


@thorough
@pytest.mark.parametrize(
    "flags",
    [
        "--update auto",
        "--update hybrid --lattice kagome --start hot",
        "--update wolff --open --bins 8",
        "--update kawasaki",
        "--update houdayer --measure length_ratio",
        "--beta 0.6 --tempering --measure log_partition structure_factor --plot a.png --csv a.csv",
        "--multicanonical",
        "--population 64 --steps 2",
        "--until-error crystal=0.01 --measure staggered_magnetization",
    ],
)
def test_it_takes_the_flags_of_a_built_in_model(capsys, flags):
    words = ["run", "mine.py:blume_capel", *SMALL, "--beta", 0.3, *flags.split(), "--out", "run.nc"]
    found = observables(command_json(capsys, *words, "--set", "D=0.5", "J=0.1"))
    assert 0.6 < found["crystal"]["value"] < 0.7
    assert observables(command_json(capsys, "analyze", "run.nc")).keys() == found.keys()


@thorough
def test_code_that_a_file_cannot_hold_is_asked_for(capsys):
    first = command_json(capsys, "run", "mine.py:wells", *SMALL, "--out", "run.nc")
    refusal = command_refusal(capsys, "resume", "run.nc")
    assert "the term 'well', so give --model mine.py:wells" in refusal
    assert main(["analyze", "run.nc"]) == 0
    assert "records alone" in capsys.readouterr().err
    again = command_json(capsys, "analyze", "run.nc", "--model", "mine.py:wells")
    assert observables(again) == observables(first)
    later = command_json(capsys, "resume", "run.nc", "--model", "mine.py:wells", "--steps", 500)
    assert later["steps"] == 500


@thorough
def test_a_scan_finds_the_crossing_and_notices_an_edited_file(capsys):
    words = ["scan", "mine.py:blume_capel", "--sizes", 6, 12, "--temperature", "1.55:1.85:4"]
    found = command_json(capsys, *words, "--out", "scan")["crossings"][0]
    assert found["temperature"]["value"] == pytest.approx(1.6936, rel=0.02)
    assert found["exponents"]["gamma_over_nu"]["value"] == pytest.approx(1.75, rel=0.08)
    Path("mine.py").write_text(SOURCE.replace("s**2", "s**2 + s"))
    assert "differs in kernel" in command_refusal(capsys, *words, "--out", "scan")
    assert command_json(capsys, "analyze", "scan")["crossings"][0] == found
