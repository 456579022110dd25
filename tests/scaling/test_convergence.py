"""Crossings and critical points of curves that come from a formula, with known noise."""

import types

import numpy as np
import pytest

from jaxmc.scaling import crossings
from jaxmc.scaling.convergence import critical_point
from jaxmc.scaling.curves import from_versions

BLOCKS = 64


def versions(value, error):
    """As a jackknife would give them."""
    noise = np.random.default_rng(abs(hash((error, float(np.sum(value))))))
    shifts = noise.normal(size=BLOCKS)
    shifts *= error / shifts.std() / (BLOCKS - 1) ** 0.5
    return np.add.outer(np.pad(shifts, 1), value)


def found(sizes, beta, error=1e-3, nu=1.0):
    each = {"beta": versions(beta, error), "value": versions(0.6, error), "nu": versions(nu, error)}
    beta, value, nu = map(from_versions, each.values())
    crossing = crossings.Crossing(sizes, beta, from_versions(1 / each["beta"]), value, {"nu": nu})
    return crossings.Found(crossing, each)


@pytest.mark.parametrize(
    ("before", "of_beta", "of_nu"),
    [
        (found((8, 16), 0.4405, 0.9e-3), "ok", "ok"),
        (found((8, 16), 0.45, 0.9e-3), "still moves", "still moves"),
        (found((8, 16), 0.4405, 0.9e-3, nu=1.01), "ok", "still moves"),
        (found((8, 16), 0.4405, 0.05), "too blunt", "too blunt"),
    ],
)
def test_the_crossing_before_the_last_must_bear_it_out(before, of_beta, of_nu):
    critical = critical_point([before, found((16, 32), 0.44)], False)
    assert of_beta in critical.beta.status
    assert critical.temperature.status == critical.beta.status
    assert of_nu in critical.exponents["nu"].status


def test_neither_close_sizes_nor_a_logarithmic_law_show_convergence():
    close = [found((30, 31), 0.4405, 0.9e-3), found((31, 32), 0.44)]
    assert "too near" in critical_point(close, False).beta.status
    doubled = [found((8, 16), 0.4405, 0.9e-3), found((16, 32), 0.44)]
    assert "1 / ln L" in critical_point(doubled, True).beta.status


def is_clear(gap):
    def curves(function, error):
        return types.SimpleNamespace(
            betas=np.linspace(-1, 1, 7), versions=lambda _, betas: versions(function(betas), error)
        )

    return crossings._root(curves(np.zeros_like, 1e-9), curves(gap, 0.01), "binder")[1]


def test_curves_that_merge_or_touch_do_not_cross():
    assert is_clear(lambda beta: beta / 5)
    assert not is_clear(lambda beta: np.minimum(beta, 0.035))  # 3.5 errors, at one of many betas
    assert not is_clear(lambda beta: np.minimum(beta, 0.005) + np.maximum(beta - 0.8, 0))
