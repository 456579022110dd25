"""The commands on an exchange file."""

import csv

import h5py
import numpy as np
import pytest

import jaxmc
from jaxmc.cli import main
from tests.helpers import assert_agrees, command_json, command_refusal
from tests.models.magnets.files import exchange_text, two_shells, written

thorough = pytest.mark.thorough
KELVIN = 11.604518


@pytest.fixture
def cubic(tmp_path):
    """With a cutoff of 4 Å, an antiferromagnet with 20 meV for each bond."""
    return written(tmp_path, exchange_text(two_shells(-10, 1)))


@pytest.fixture
def layer(tmp_path):
    return written(tmp_path, exchange_text(two_shells(5, 0), np.diag([3.0, 3, 20]), reach=3.5))


def estimate_of(fields):
    return jaxmc.Estimate(fields["value"], fields["error"])


def test_a_run_is_in_kelvin_and_mev_wherever_it_goes(capsys, cubic, tmp_path):
    out, table = tmp_path / "run.nc", tmp_path / "run.csv"
    words = "run", cubic, "--cutoff", 4, "--shape", 4, "--temperature", 2, "--warmup", 100
    found = command_json(capsys, *words, "--steps", 400, "--out", out, "--csv", table)
    (result,) = found["results"]
    # Each spin but one has two harmonic modes.
    energy = estimate_of(result["observables"]["energy"])
    assert_agrees(energy, -60 + 63 / 64 * 2 / KELVIN, within=5e-4)
    assert (result["temperature"], result["beta"]) == (2, pytest.approx(KELVIN / 2))
    assert result["observables"]["abs_magnetization"]["value"] > 0.99
    assert result["arrays"]["sublattice_moments"]["at"] == ["Fe1"]
    assert found["units"].items() >= {"temperature": "K", "energy": "meV", "moment": "muB"}.items()
    assert found["magnet"]["order"] == "G-type antiferromagnet"
    assert found["magnet"]["mean_field_temperature"] == pytest.approx(40 * KELVIN)
    with table.open() as rows:
        assert {row["observable"]: row["unit"] for row in csv.DictReader(rows)}["energy"] == "meV"
    with h5py.File(out) as file:
        assert file["posterior/energy"].attrs["units"] == "meV"

    cubic.unlink()
    assert main(["analyze", str(out)]) == 0
    assert {"T = 2 K", "energy [meV]"} <= {
        x[:n] for x in capsys.readouterr().out.splitlines() for n in (7, 12)
    }


@thorough
def test_a_scan_finds_the_neel_temperature_and_goes_on_in_its_folder(capsys, cubic, tmp_path):
    words = "scan", cubic, "--cutoff", 4, "--sizes", 6, 8, 12, "--out", tmp_path / "runs"
    found = command_json(capsys, *words, "--plot", tmp_path / "scan.png")
    assert_agrees(estimate_of(found["critical"]["temperature"]), 20 * KELVIN / 0.693002, within=3)
    assert found["units"]["temperature"] == "K"
    assert main(list(map(str, words))) == 0
    out, err = capsys.readouterr()
    assert "finding the range" not in err
    for line in ("G-type antiferromagnet", "critical temperature [K]", "mean-field estimate [K]"):
        assert line in out


@thorough
def test_a_layer_has_a_critical_point_only_with_an_easy_axis(capsys, layer):
    words = "scan", layer, "--sizes", 8, 16, "--steps", 500
    without = command_json(capsys, *words)
    assert (without["critical"], without["crossings"]) == (None, [])
    assert "no T_c" in without["notes"][0]
    held = command_json(capsys, *words, "--anisotropy", 5)
    assert 85 < held["critical"]["temperature"]["value"] < 125


@thorough
def test_crossings_in_a_crossover_are_not_ok(capsys, cubic):
    """The shells of SrMnO3, whose crossings rise by a further 2 K from these sizes to 24."""
    shells = {1: -7.509, 2: -0.354, 3: -0.0485, 4: 0.3104, 5: 0.1989, 8: -0.1227}
    cubic.write_text(exchange_text(lambda x: shells.get(round(x @ x / 9), 0), reach=8.6))
    found = command_json(capsys, "scan", cubic, "--sizes", 6, 8, 12, "--temperature", "154:162:4")
    assert all(one["temperature"]["reliable"] for one in found["crossings"])
    assert found["critical"]["temperature"]["status"].startswith("sizes not converged")


@thorough
def test_a_weak_field_leaves_a_ferromagnet_no_critical_point(capsys, cubic):
    cubic.write_text(exchange_text(two_shells(10, 0)))
    words = "scan", cubic, "--sizes", 6, 8, 12, "--temperature", "320:350:4", "--steps", 3000
    kinds = [command_json(capsys, *words, "--field", tesla)["kind"] for tesla in (0, 0.05)]
    assert kinds == ["continuous", "unknown"]


@thorough
def test_a_hysteresis_loop_in_tesla(capsys, layer, tmp_path):
    loop = "--over", "field=60:-60:9", "--over", "field=-45:60:8", "--anisotropy", 2
    axes = "--direction", "x", "--easy-axis", "1,0,0", "--plot", tmp_path / "loop.png"
    words = "evolve", layer, "--shape", 8, "--temperature", 5, "--start", "up", "--steps", 5100
    found = command_json(capsys, *words, *loop, *axes, "--update", "heatbath")
    moments, fields = (
        np.array(found["curves"]["moment_along_field"]["value"]),
        found["schedule"]["field"],
    )
    assert (found["units"]["field"], found["schedule"]["temperature"][0]) == ("T", 5)
    # Stoner and Wohlfarth's field is 2 K / moment, or 34.6 T.
    np.testing.assert_allclose(moments[np.equal(fields, 0)], [2, -2], atol=0.1)
    np.testing.assert_allclose(moments[np.equal(fields, -60)], -2, atol=0.1)


@thorough
def test_a_function_that_returns_a_magnet_takes_kelvin_too(capsys, tmp_path):
    code = (
        "import jaxmc\ndef layer(shape, beta):\n"
        "    cell = jaxmc.lattice.UnitCell([[3, 0], [0, 3]])\n"
        "    return jaxmc.Magnet(cell, [9], convention='TB2J', moments=1).model(shape, beta=beta)\n"
    )
    model = f"{written(tmp_path, code, 'own.py')}:layer"
    found = command_json(capsys, "run", model, "--shape", "4x4", "--temperature", 50, "--steps", 9)
    assert found["results"][0]["beta"] == pytest.approx(KELVIN / 50)


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ("run FILE", "--temperature of this magnet, in kelvin"),
        ("run FILE --temperature 9 --cutoff 3", "lies on a shell"),
        ("run FILE --temperature 9 --shape 8x8", "along 3 of its axes"),
        ("run FILE --temperature 9 --lattice bcc", "its own cell"),
        ("run FILE --temperature 9 --coupling 2", "--coupling does not apply"),
        ("run FILE --temperature 9 --sample slab", "--sample is for --dipolar"),
        ("run FILE --temperature 9 --direction up", "such as 1,1,0"),
        ("run FILE --temperature 9 --dipolar --update wolff", "dipoles join"),
        ("scan FILE --sizes 4 6 --dimensions 2", "has 3 dimensions"),
        ("scan FILE --sizes 4 6 --over field=0:1:3", "needs its temperatures"),
        ("run missing/exchange.out --temperature 9", "No such file"),
        ("run ising --cutoff 5", "--cutoff does not apply to ising"),
    ],
)
def test_refusals(capsys, cubic, words, reason):
    assert reason in command_refusal(capsys, *(cubic if x == "FILE" else x for x in words.split()))


def test_an_anisotropy_of_the_built_in_model_keeps_its_released_update(capsys):
    words = "run", "on", "--anisotropy", 1, "--shape", "4x4", "--steps", 2, "--no-check-start"
    assert command_json(capsys, *words)["update"] == "metropolis"
