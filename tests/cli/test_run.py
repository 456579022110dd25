import subprocess
import sys

import equinox as eqx
import pytest

from jaxmc.cli import main
from jaxmc.cli.options import catalogue
from jaxmc.lattice.contract.model import reported
from jaxmc.lattice.updates.kernel import model_of
from jaxmc.rng import Philox
from tests.helpers import command_json, command_refusal

SMALL = ["run", "ising", "--shape", "16x16", "--chains", "128", "--steps", "1500"]
BETAS = ["--beta", "0.3", "0.4", "--beta", "0.5"]


def test_json_has_the_promised_fields_and_the_right_values(capsys):
    results = command_json(capsys, *SMALL, *BETAS)["results"]
    assert [result["beta"] for result in results] == [0.3, 0.4, 0.5]
    for result in results:
        observables = result["observables"]
        assert len(observables) == 5
        for name, exact in result["exact"].items():
            found = observables[name]
            assert list(found) == ["value", "error", "tau_int", "ess", "rhat", "reliable", "status"]
            assert abs(found["value"] - exact) < 4 * found["error"] < 0.1
            assert found["reliable"] is True


def test_table_and_figure(capsys, tmp_path):
    assert main([*SMALL, *BETAS, "--plot", str(tmp_path / "run.svg")]) == 0
    table = capsys.readouterr().out
    for text in ("abs_magnetization", "binder", "tau_int", "R-hat", "-0.7045327"):
        assert text in table
    assert "autocorrelation" in (tmp_path / "run.svg").read_text()


@pytest.mark.parametrize(
    ("words", "name"),
    [
        ("gaussian --shape 8x8 --mass 1 --update metropolis", "phi2"),
        ("ising --shape 4x4 --lattice triangular --open --beta 0.2 0.3 0.4 --tempering", "energy"),
    ],
)
@pytest.mark.thorough
def test_tuning_and_tempering_from_the_command_line(capsys, words, name):
    for result in command_json(capsys, "run", *words.split(), *SMALL[4:])["results"]:
        found = result["observables"][name]
        assert abs(found["value"] - result["exact"][name]) < 4 * found["error"] < 0.02
        assert 0.1 < result["acceptance"] < 0.7


def test_every_pairing_that_is_offered_can_be_built_and_traced():
    for model, entry in catalogue.MODELS.items():
        for update in entry.updates:
            geometry = {
                "shape": (4, 4),
                "lattice": "hypercubic",
                "periodic": True,
                "tempering": False,
            }
            kernel = catalogue.build_kernel(catalogue.describe(model, update, None, {}, **geometry))
            state, _ = eqx.filter_eval_shape(kernel.init, Philox(1), "cold")
            names = {*eqx.filter_eval_shape(kernel.observe, state), *kernel.derived()}
            assert set(reported(model_of(kernel))) <= names


def test_undefined_numbers_are_null(capsys):
    result = command_json(capsys, *SMALL, "--beta", 20, 30, 40)["results"][0]
    energy = result["observables"]["energy"]
    assert (energy["value"], energy["tau_int"], energy["status"]) == (-2, None, "constant")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("ising --shape 8xx8", "--shape"),
        ("ising --shape 0x8", "shape must be at least 1"),
        ("ising --shape 99999x99999", "too large"),
        ("ising --beta nan", "beta must be finite"),
        ("ising --beta 0.1 -0.2", "beta must be at least 0"),
        ("isnig", "unknown model 'isnig'"),
        ("su2 --update wolff", "choose from hybrid, heatbath, metropolis"),
        ("on --update overrelaxation", "not ergodic alone"),
        ("phi4 --update wolff", "not ergodic alone"),
        ("ising --set D=1", "--set does not apply to ising"),
        ("ising --mass 1", "--mass does not apply"),
        ("ising --tempering", "two or more betas"),
        ("u1 --shape 8", "two or more extents"),
        ("ising --rng dice", "philox"),
        ("ising --start warm", "hot, cold"),
        ("ising --steps many", "--steps"),
        ("ising --chains 99999999999", "memory"),
        ("ising --plot missing/figure.png", "does not exist"),
        ("ising --plot figure.doc", ".png"),
        ("ising --update auto --compile-for h100", "pilot runs"),
        ("ising --colour", "--colour"),
    ],
)
def test_bad_input_gets_one_line(capsys, words, cause):
    assert cause in command_refusal(capsys, "run", *words.split())


def test_help_does_not_import_jax():
    code = "import sys, jaxmc.cli as c; c.main(['run', '--help']); sys.exit('jax' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "--shape" in done.stdout
