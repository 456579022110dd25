"""Weighted and periodic columns, against chains whose mean, time and error are known exactly."""

import numpy as np
import pytest

from jaxmc._checks import Notice
from jaxmc.io.tables.meaning import weights
from tests.helpers import ar1, assert_agrees
from tests.io.tables.helpers import as_lists, chains_of, saved, written

STEPS = 100_000
LAGS = abs(np.arange(-200, 201))
ANGLE = "#! FIELDS phi weight\n#! SET min_phi -180\n#! SET max_phi 180\n"


def assert_exact(found, mean, autocovariance, steps=STEPS):
    error = np.sqrt(autocovariance.sum() / steps)
    assert found.status == "ok"
    assert_agrees(found, mean, within=1.06 * error)
    assert found.error > 0.94 * error
    assert found.tau_int == pytest.approx(autocovariance.sum() / autocovariance.max() / 2, rel=0.1)


def sticky_signs():
    """It leaves +1 at the rate 0.2 and -1 at 0.8, for either sign: mean 0.6, and rho = 0.5^t."""
    rng = np.random.default_rng(0)
    signs = rng.choice([-1, 1], 32_000)
    return rng.geometric(np.where(signs > 0, 0.2, 0.8)), signs


def test_multiplicities_give_the_chain_that_was_run(read):
    counts, signs = sticky_signs()
    with pytest.warns(Notice, match="'weight' holds multiplicities"):
        table = read(written("weight s", counts, signs))
    assert_exact(table.estimate("s"), 0.6, 0.64 * 0.5**LAGS, counts.sum())
    weighted_again = np.average(table.columns["s"], weights=table.columns["weight"])
    assert weighted_again == pytest.approx(np.average(signs, weights=counts))


def test_multiplicities_too_many_to_expand_give_the_same_error(read, monkeypatch):
    counts, signs = sticky_signs()
    monkeypatch.setattr(weights, "_MOST_EXPANDED_VALUES", 1000)
    found = read(written("weight s", counts, signs)).estimate("s")
    assert found.value == pytest.approx(np.average(signs, weights=counts))
    assert found.error == pytest.approx(np.sqrt(0.64 * 3 / counts.sum()), rel=0.06)


@pytest.mark.parametrize(("name", "form"), [("weight", np.exp), ("log_weight", lambda x: x - 900)])
def test_importance_weights_on_chains_of_two_lengths(read, name, form):
    x, rho = ar1(0.8, STEPS), 0.8**LAGS
    table = read(written(f"chain {name} x", np.arange(STEPS) < 40_000, form(0.5 * x), x))
    assert list(map(len, table.log_weights["x"])) == [60_000, 40_000]
    assert_exact(table.estimate("x"), 0.5, np.exp(rho / 4) * (rho + rho**2 / 4))


def test_choosing_the_weights(read):
    text = "n weight x\n2 1 0.5\n0 1 1.5\n1 3 2.5\n"
    assert as_lists(read(text))["x"] == [0.5, 1.5, 2.5, 2.5, 2.5]
    for choice in ("n", 1):
        assert as_lists(read(text, weights=choice))["x"] == [0.5, 0.5, 2.5]
    for choice in (None, "none"):
        assert as_lists(read(text, weights=choice))["x"] == [0.5, 1.5, 2.5]
    assert as_lists(read(text, columns=["weight"]))["weight"] == [1, 1, 3]
    with pytest.raises(ValueError, match="unknown column 'w': choose from n, weight, x"):
        read(text, weights="w")


def test_what_is_merely_called_weight(read):
    assert as_lists(read("weight\n2\n3\n")) == {"weight": [2, 3]}
    assert as_lists(read("lp__,weight\n-1.5,2\n-2.5,3\n"))["lp__"] == [-1.5, -2.5]
    signed = "weight x\n-2 0.5\n3 1.5\n"
    with pytest.warns(RuntimeWarning, match="not taken as weights: it holds -2"):
        assert as_lists(read(signed))["x"] == [0.5, 1.5]
    with pytest.raises(ValueError, match="cannot be the weights: it holds -2"):
        read(signed, weights="weight")
    with pytest.raises(ValueError, match="cannot be the weights: line 3, column 1"):
        read("weight x\n2 0.5\n*** 1.5\n", columns="x")


def test_weights_in_an_archive_are_of_the_arrays_that_share_their_rows(read):
    table = read(saved(np.savez, x=[0.5, 1.5], weights=[2, 1], other=[0.5, 1.5, 0.5]))
    assert (as_lists(table)["x"], table.columns["other"].size) == ([0.5, 0.5, 1.5], 3)


def test_getdist_names_its_columns_in_a_file_beside(read, tmp_path):
    rows = "2  3.5\t0.5\t7\t\n# After 1 accepted steps: update proposal with max(R-1) = 2\n"
    rows += "1  4.5\t1.5\t8\t\n"
    (tmp_path / "run.paramnames").write_text("omega\t\\Omega h^2\nphase*   \\phi\n")
    (tmp_path / "run.ranges").write_text("omega 0 N\nphase 0 10 periodic\n")
    for name in ("run.txt", "run_2.txt", "run.2.txt"):
        table = read(rows, name)
        assert list(table.columns) == ["weight", "minuslogpost", "omega", "phase"]
        assert (chains_of(table, "omega"), table.periods) == ([[0.5, 0.5, 1.5]], {"phase": (0, 10)})
    assert as_lists(read(rows, "run_1.txt", weights=None))["weight"] == [2, 1]
    montepython = read(rows, "2024-03-01_5000__1.txt")
    assert as_lists(montepython)["column 3"] == [0.5, 0.5, 1.5]
    assert "tuned its proposal" in montepython.notes[0]
    with pytest.warns(RuntimeWarning, match="run.paramnames is ignored"):
        assert len(read("2 3.5 0.5\n", "run_3.txt").columns["column 3"][0]) == 1


def test_multiplicities_without_any_name_are_pointed_out(read):
    data = written("", sticky_signs()[0][:200], *ar1(0, (2, 200)))
    with pytest.warns(RuntimeWarning, match="give --weights 1"):
        assert read(data).columns["column 2"].shape == (1, 200)
    assert not read(data, weights=None).notes


def angles(read, radians):
    degrees = (np.degrees(radians) + 180) % 360 - 180
    return read(ANGLE.encode() + written("", degrees, np.arange(len(degrees)) % 2)).estimate("phi")


def test_a_circular_mean_across_the_cut(read):
    found = angles(read, -3 + 0.9 * ar1(0.8, STEPS))
    assert_exact(found, np.degrees(-3), np.degrees(1) ** 2 * np.sinh(0.81 * 0.8**LAGS))


def test_an_angle_that_points_nowhere_has_no_mean(read):
    assert angles(read, 10 * ar1(0, STEPS)).status.startswith("no direction")


def test_a_chain_on_the_far_side_of_the_circle_is_named(read):
    degrees = 10 * ar1(0.5, (4, 1000)) + [[0], [0], [0], [180]]
    table = read(saved(np.save, degrees), axes="chains,steps")
    table.periods["column 1"] = (-180, 180)
    assert table.estimate("column 1").status.startswith("stuck: chain 3")


def test_discarding_counts_steps(read):
    table = read("weight x\n3 7.5\n1 0.5\n3 2.5\n")
    assert table.estimate("x", discard=3).value == pytest.approx(2)
    with pytest.raises(ValueError, match="discard must be at most 6"):
        table.estimate("x", discard=7)
