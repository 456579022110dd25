import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxmc import stats
from tests.helpers import ar1, compilations

SHAPE = (8, 20_000)
MANY = (500, 200)


def test_a_constant_column_leaves_the_others_alone():
    x = np.stack([np.full((4, 1000), 0.1), ar1(0.5, (4, 1000)), np.full((4, 1000), np.nan)], -1)
    constant, other, undefined = stats.estimate(x)
    assert (constant.value, constant.error, constant.status) == (0.1, 0, "constant")
    assert other.reliable
    assert undefined.status.startswith("not finite")


@pytest.mark.parametrize("shape", [SHAPE, MANY])
@pytest.mark.parametrize("how", ["frozen", "freezes", "elsewhere"])
def test_one_stuck_chain_is_named(shape, how):
    x = ar1(0.5, shape)
    assert stats.estimate(x).reliable
    if how == "elsewhere":
        x[5] += 3
    else:
        x[5, 0 if how == "frozen" else shape[1] // 3 :] = 0.1
    result = stats.estimate(x)
    assert not result.reliable
    assert result.status.startswith("stuck: chain 5 ")


def test_a_chain_with_a_few_more_rare_events_is_not_stuck():
    events = np.random.default_rng(0).random((32, 250, 40)) < 0.008
    x = (0.03 * events - 2.2).astype("f4")  # excitations of a cold lattice
    assert not [found for found in stats.estimate(x) if found.status.startswith("stuck")]
    x[5] += 0.03
    assert all(found.status.startswith("stuck: chain 5 ") for found in stats.estimate(x))


def test_a_drift_of_one_deviation_in_a_single_short_chain_is_mostly_caught():
    x = jnp.asarray(ar1(0.5, (400, 1000)))
    assert jax.vmap(stats.estimate)(x).reliable.mean() > 0.98
    # The trend is 5.3 errors, against a threshold of 3.9.
    assert jax.vmap(stats.estimate)(x + np.linspace(0, 1, 1000)).reliable.mean() < 0.2


@pytest.mark.parametrize("shape", [SHAPE, MANY])
@pytest.mark.parametrize("drift", [lambda t: t, lambda t: 5 * np.exp(-30 * t)])
def test_drifting_chains_are_unreliable(shape, drift):
    assert not stats.estimate(ar1(0.5, shape) + drift(np.linspace(0, 1, shape[1]))).reliable


@pytest.mark.parametrize("shape", [SHAPE, MANY])
def test_chains_in_separate_modes_are_unreliable(shape):
    x = ar1(0.5, shape) + 2 * (np.arange(shape[0])[:, None] % 2)
    assert not stats.estimate(x).reliable


def test_steps_that_are_passed_as_chains_are_named():
    for phi in (0.3, 0.99):
        assert stats.estimate(ar1(phi, MANY[::-1]).T).status.startswith("correlated chains")


def test_chains_that_share_their_noise_are_named():
    own, shared = ar1(0.5, SHAPE), ar1(0.5, SHAPE[1], seed=1)
    assert stats.estimate(own).status == "ok"
    assert stats.estimate(own + shared).status.startswith("correlated chains")


def test_chains_of_many_lengths_compile_nothing_and_agree_with_jit():
    chains = [ar1(0.8, steps, steps).astype("f4") + 3 for steps in (900, 900, 1301, 700)]
    compiled = jax.jit(stats.estimate)(chains)
    stats.estimate([chain[:-1] for chain in chains])
    with compilations() as programs:
        found = stats.estimate(chains)
    assert not programs
    np.testing.assert_allclose(jax.tree.leaves(found), jax.tree.leaves(compiled), rtol=1e-4)


def test_random_walks_from_one_point_are_unreliable():
    assert not stats.estimate(ar1(0, MANY).cumsum(1)).reliable


def test_a_short_series_says_how_long_it_must_be():
    result = stats.estimate(ar1(0.98, 1000))
    needed = int(result.steps_needed)
    assert result.status == f"too short: needs at least {needed} steps a chain"
    assert 100 * 49.5 < needed < 3000 * 49.5


@pytest.mark.parametrize(("scale", "shift"), [(1e-20, 0), (1e20, 0), (1e-200, 0), (1, 1e9)])
def test_scale_and_offset_change_nothing(scale, shift):
    x = ar1(0.9, SHAPE)
    plain, moved = stats.estimate(x), stats.estimate(scale * x + shift)
    assert moved.tau_int == pytest.approx(plain.tau_int, rel=1e-4)
    assert moved.error / scale == pytest.approx(plain.error, rel=1e-4)
    assert (moved.value - shift) / scale == pytest.approx(x.mean(), abs=1e-6)


@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_float32_on_the_device_bears_extreme_scales(scale):
    x = jnp.asarray(ar1(0.9, SHAPE))
    np.testing.assert_allclose(stats.estimate(x * scale).tau_int, stats.estimate(x).tau_int, 1e-3)


@pytest.mark.thorough
@pytest.mark.optimised
def test_the_mean_of_twenty_million_float32_values():
    x = np.random.default_rng(0).random(20_000_000, np.float32) + np.float32(100)
    result = stats.estimate(x)
    assert result.value == pytest.approx(x.mean(dtype=float), abs=1e-5)
    assert result.error == pytest.approx(np.sqrt(1 / 12 / x.size), rel=0.01)


def test_an_error_below_the_last_digit_is_not_ok():
    x = 1000 + 0.003 * ar1(0, SHAPE)
    assert stats.estimate(x).reliable
    assert stats.estimate(x.astype("f4")).status.startswith("rounding")


@pytest.mark.thorough
def test_a_difference_of_large_means_loses_its_digits_in_float32():
    for offset, status in [(1, "ok"), (1000, "rounding")]:
        x = jnp.asarray(offset + ar1(0, SHAPE))
        assert stats.propagate(lambda a, b: b - a**2, x, x**2).status.startswith(status)


def test_a_complex_mean_has_the_error_of_both_parts():
    real, imaginary = 1 + ar1(0.9, SHAPE), -2 + 3 * ar1(0, SHAPE, seed=1)
    result = stats.estimate(real + 1j * imaginary)
    assert result.value == pytest.approx(real.mean() + 1j * imaginary.mean(), abs=1e-12)
    assert result.error == pytest.approx(np.sqrt((19 + 9) / real.size), rel=0.06)
    assert result.tau_int == pytest.approx((9.5 + 9 * 0.5) / 10, rel=0.12)
    assert result.reliable
    assert str(stats.Estimate(1 - 2j, 0.013)) == "1.000(13)-2.000(13)j"

    ramp = np.linspace(0, 1, SHAPE[1])
    assert stats.estimate(real + 0j).reliable
    assert stats.estimate(list(real + 1e-9j * ramp)).reliable
    assert not stats.estimate(real + 1j * (imaginary + ramp)).reliable
    assert stats.estimate(real + complex(0, np.nan)).status.startswith("not finite")


@pytest.mark.parametrize("window", ["flat_top", "wolff"])
def test_the_verdict_is_the_same_inside_jit(window):
    x, ramp, chain = ar1(0.5, MANY), np.linspace(0, 1, MANY[1]), np.arange(MANY[0])[:, None]
    wild = np.where((chain == 3) & (ramp == 1), 1e4, x)
    cases = [x, ar1(0.99, MANY), ar1(-0.9, MANY), x + ramp, x * (1 + ramp), x + 2 * (chain % 2)]
    cases += [x * (chain != 5), wild, 1000 + x / 1000, 0 * x, np.nan * x]
    analyse = functools.partial(stats.estimate, window=window)
    compiled, statuses = jax.jit(analyse), set()
    for series in map(jnp.asarray, cases):
        inside, outside = compiled(series), analyse(series)
        for a, b in zip(*map(jax.tree.leaves, (inside, outside)), strict=True):
            assert isinstance(b, jax.Array)
            np.testing.assert_allclose(a, b, rtol=2e-3, atol=1e-8, strict=True)
        statuses.add(outside.status)
    assert len(statuses) >= 7


def test_a_column_gets_the_estimate_that_it_would_get_alone():
    columns = np.stack([ar1(0.5, (1, 1000), seed) for seed in range(24)], -1)
    columns[..., 0] += 2 * np.linspace(0, 1, 1000)
    together = stats.estimate(columns.reshape(1, 1000, 4, 6))
    assert together.reliable.sum() == 23
    for index in range(24):
        alone = stats.estimate(columns[..., index])
        jax.tree.map(np.testing.assert_array_equal, together[divmod(index, 6)], alone)


def test_small_data_compile_nothing_and_agree_with_a_program():
    columns = jax.device_put(ar1(0.8, (70, 3, 2003)).swapaxes(1, 2).astype("f4"))
    with compilations() as compiled:
        on_host = stats.estimate(columns)
    assert not compiled
    assert isinstance(on_host.error, jax.Array)
    close = functools.partial(np.testing.assert_allclose, rtol=1e-3, atol=1e-7)
    jax.tree.map(close, on_host, jax.jit(stats.estimate)(columns))


def test_a_few_long_columns_share_the_program_of_one(monkeypatch):
    monkeypatch.setattr("jaxmc.stats.series._FEW_SAMPLES", 0)
    columns = jnp.asarray(ar1(0.5, (2, 3, 40_000)).swapaxes(1, 2))
    alone = stats.estimate(columns[..., 1])
    with compilations() as compiled:
        together = stats.estimate(columns)
    assert not any("_estimate_columns" in line for line in compiled)
    jax.tree.map(np.testing.assert_array_equal, together[1], alone)


def test_an_alternating_series_has_a_finite_error():
    result = stats.estimate(np.arange(1000) % 2)
    assert result.value == 0.5
    assert 0 <= result.error < 0.5 / np.sqrt(1000)


@pytest.mark.parametrize("length", [1, 2, 3])
def test_tiny_series_are_too_short(length):
    result = stats.estimate(np.arange(length))
    assert result.value == (length - 1) / 2
    assert result.status.startswith("too short")


@pytest.mark.parametrize(
    ("series", "message"),
    [([], "empty"), ([[1.0, 2.0], []], "empty"), (1.0, "shape"), (["a"], "real")],
)
def test_what_is_no_series_is_refused(series, message):
    with pytest.raises((TypeError, ValueError), match=message):
        stats.estimate(series)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_one_bad_value_is_not_dropped(bad):
    x = ar1(0, 1000)
    x[500] = bad
    result = stats.estimate(x)
    assert result.status.startswith("not finite")
    assert not np.isfinite(result.value)


@pytest.mark.parametrize("wild", [1e3, 1e12])
def test_one_wild_first_sample_does_not_hide_a_transient(wild):
    x = ar1(0.5, 1000) + 10 * np.exp(-np.arange(1000) / 40)
    x[0] = wild
    assert not stats.estimate(x).reliable
    assert stats.thermalization_cut(x) > 120


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (-1.423938, 0.000214, "-1.42394(21)"),
        (0.99996, 0.000996, "1.0000(10)"),
        (28.84, 6.13, "28.8(6.1)"),
        (-278048.58, 31.0, "-278049(31)"),
        (123456.0, 780.0, "1.2346(78)e+05"),
        (1.5e-20, 2.5e-22, "1.500(25)e-20"),
        (1e9 + 0.0123, 0.0045, "1000000000.0123(45)"),
        (2.0, 0.0, "2(0)"),
        (2.0, math.nan, "2(nan)"),
    ],
)
def test_printing(value, error, text):
    assert str(stats.Estimate(value, error)) == text


@given(st.floats(), st.floats())
def test_printing_never_raises(value, error):
    assert repr(stats.Estimate(value, error)).startswith("Estimate(")
