"""Crossings and critical points of curves that come from a formula, with known noise."""

import itertools
import types

import numpy as np
import pytest

from jaxmc.scaling import crossings
from jaxmc.scaling.critical import critical_point
from jaxmc.scaling.curves import from_versions
from jaxmc.scaling.extrapolation import extrapolate

BLOCKS, CRITICAL, NU = 64, 0.44, 0.8
AXIS = types.SimpleNamespace(parameter=None, boltzmann=1)


def jackknifed(samples):
    """The versions of their mean."""
    return np.concatenate(
        [[samples.mean()], (samples.sum() - samples) / (BLOCKS - 1), [samples.mean()]]
    )


def versions(value, error):
    """As a jackknife would give them."""
    noise = np.random.default_rng(abs(hash((error, float(np.sum(value))))))
    shifts = noise.normal(size=BLOCKS)
    shifts *= error / shifts.std() / (BLOCKS - 1) ** 0.5
    return np.add.outer(np.pad(shifts, 1), value)


def critical(sizes, correction, noise, rng, has_vortices=False):
    """Each size's ratio is a line, whose height and slope have noise of their own."""

    def noisy(value, error):
        return jackknifed(value + error * BLOCKS**0.5 * rng.normal(size=BLOCKS))

    heights = {L: noisy(0.6 + correction(L), noise) for L in sizes}
    slopes = {L: L ** (1 / NU) * noisy(1 + correction(L), 5 * noise) for L in sizes}
    found = []
    for a, b in itertools.pairwise(sizes):
        shift = (heights[a] - heights[b]) / (slopes[b] - slopes[a])
        each = {"place": CRITICAL + shift, "value": heights[b] + slopes[b] * shift}
        each["nu"] = np.log(b / a) / np.log(slopes[b] / slopes[a])
        place, value, nu = map(from_versions, each.values())
        found.append(
            crossings.Found(crossings.Crossing.at(AXIS, (a, b), place, value, {"nu": nu}), each)
        )
    curves = [
        types.SimpleNamespace(size=L, axis=AXIS, versions=lambda *_, L=L: slopes[L][:, None])
        for L in sizes
    ]
    return critical_point(curves, found, "binder", has_vortices), found[-1].crossing


@pytest.mark.parametrize("sizes", [(8, 16, 32), (6, 8, 12, 16, 24)])
@pytest.mark.parametrize("omega", [0.8, 2])
def test_the_limit_is_right_where_the_last_crossing_is_not(sizes, omega):
    rng, pulls = np.random.default_rng(1), []
    for _ in range(40):
        (limit, *_), last = critical(sizes, lambda L: 0.03 * (8 / L) ** omega, 2e-4, rng)
        assert abs(last.beta.value - CRITICAL) > 4 * last.beta.error
        pairs = (limit.beta, CRITICAL), (limit.value, 0.6), (limit.exponents["nu"], NU)
        pulls += [(x.value - exact) / x.error for x, exact in pairs if x.reliable]
    assert len(pulls) > 100
    assert np.abs(pulls).max() < 3
    assert np.abs(pulls).mean() > 0.25


def test_points_that_share_a_size_are_correlated():
    rng, pulls = np.random.default_rng(2), []
    for _ in range(400):
        own = np.array([jackknifed(rng.normal(size=BLOCKS)) for _ in range(5)])
        found, systematic, _ = extrapolate(np.diff(own, axis=0), None)
        pulls.append(found.value / np.sqrt(found.error**2 - systematic**2))
    assert 0.9 < np.std(pulls) < 1.15  # taken as independent, they would give a half


@pytest.mark.parametrize(
    ("sizes", "correction", "words"),
    [
        (
            (8, 16),
            lambda L: 0,
            "too few sizes: two cannot show what holds for an infinite lattice; add the size 32",
        ),
        ((8, 16, 32, 64), lambda L: -1e-5 * L**2.5, "moves with the size by more than"),
        ((8, 16, 32), lambda L: -0.1 * np.log(L), "add the size 64"),
        ((30, 31, 32), lambda L: 0.03 * 8 / L, "add the size 48"),
    ],
)
def test_sizes_that_show_no_limit(sizes, correction, words):
    (limit, *_), _ = critical(sizes, correction, 2e-4, np.random.default_rng(3))
    assert words in limit.temperature.status
    assert not limit.exponents["nu"].reliable


def test_only_the_helicity_gives_the_xy_transition():
    (limit, *_), _ = critical((8, 16, 32), lambda L: 0, 2e-4, np.random.default_rng(4), True)
    assert "1 / ln L" in limit.beta.status


def is_clear(gap):
    def curves(function, error):
        return types.SimpleNamespace(
            places=np.linspace(-1, 1, 7),
            axis=AXIS,
            versions=lambda _, betas: versions(function(betas), error),
        )

    return crossings._root(curves(np.zeros_like, 1e-9), curves(gap, 0.01), "binder", None)[1]


def test_curves_that_merge_or_touch_do_not_cross():
    assert is_clear(lambda beta: beta / 5)
    assert not is_clear(lambda beta: np.minimum(beta, 0.035))  # 3.5 errors, at one of many betas
    assert not is_clear(lambda beta: np.minimum(beta, 0.005) + np.maximum(beta - 0.8, 0))
