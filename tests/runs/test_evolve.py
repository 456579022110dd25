"""Ensembles in time, against the exact dynamics of the Ising chain and of free spins."""

import functools

import numpy as np
import pytest

import jaxmc
from jaxmc import lattice, models, stats
from jaxmc.models.relaxation import domain_sizes
from jaxmc.rng import Xoshiro
from tests.helpers import assert_sure_of, command_json, command_refusal

BETA, STEPS = 0.5, 12
GAMMA = np.tanh(2 * BETA)


def chain_decay(times):
    """Glauber's equation: each half of a checkerboard sweep multiplies by gamma."""
    return (GAMMA ** (2 * times - 1) + GAMMA ** (2 * times)) / 2


@functools.cache
def chain(chains=4096):
    kernel = lattice.HeatBath(models.Ising((64,), beta=BETA))
    options = {"steps": STEPS, "init": "up", "at": range(STEPS + 1)}
    return jaxmc.evolve(kernel, chains=chains, seed=Xoshiro(1), **options)


def test_the_ising_chain_decays_as_glauber_found():
    later = chain().between(1, STEPS)
    assert_sure_of(later.estimate("magnetization"), chain_decay(later.at), within=0.004)
    np.testing.assert_allclose(later.trace["overlap"], later.trace["magnetization"], atol=1e-6)
    first = chain().estimate("magnetization")[0]
    assert (first.value, first.error, first.status) == (1, 0, "constant")
    # In equilibrium, spins r apart have the correlation tanh(beta)^r.
    size = 0.5 / (1 - np.tanh(BETA))
    assert_sure_of(later.estimate("domain_size")[-1], size, within=0.01)
    assert "magnetization" in repr(later)


def test_a_fit_to_a_curve_is_calibrated():
    later, pulls = chain().between(1, 6), []
    slope = np.gradient(chain_decay(np.array([[1.0], [1.001]]) * later.at), axis=0)[0]
    for group in np.arange(4096).reshape(32, -1):
        part = jaxmc.Evolution(later.kernel, later.at, {}, {"m": later.trace["overlap"][group]}, 0)
        curve = part.curve("m")
        weights = np.linalg.solve(curve.matrix, slope)
        pulls.append(
            weights @ (curve.estimate.value - chain_decay(later.at)) / (weights @ slope) ** 0.5
        )
    assert 0.7 < np.std(pulls) < 1.35
    fit = stats.fit(
        lambda t, p: p[0] * p[1] ** (2 * t), later.at, later.curve("overlap"), start=[1, 0.7]
    )
    assert_sure_of(fit.parameters[1], GAMMA, within=0.003)


def test_the_error_of_a_domain_size_is_its_scatter():
    at, rng = np.array([0, 1, 2, 4, 8]), np.random.default_rng(1)
    noise = 0.05 * (rng.normal(size=(200, 400, 1)) + rng.normal(size=(200, 400, 5)))
    each = domain_sizes(1 - at / 6 + noise, at)
    pulls = (each.mean(0) - 3) / stats.Estimate(0, each.std(0) / 200**0.5).error
    assert abs(pulls.mean()) < 0.2
    assert 0.88 < pulls.std() < 1.12
    assert np.isnan(domain_sizes(np.ones((4, 1, 5)), at)).all()


def test_a_schedule_takes_its_rungs_in_turn():
    """Free spins forget their past in one step of the heat bath."""
    fields, betas = np.array([1.0, 0, -1, 0.5]), np.array([0.3, 0.5, 0.7, 1])
    model = jaxmc.over(
        lambda beta, h: models.Ising((8, 8), beta=beta, field=h, coupling=0.0), beta=betas, h=fields
    )
    found = jaxmc.evolve(lattice.HeatBath(model), chains=256, steps=10, seed=1, warmup=1)
    assert found.at.tolist() == [0, 2, 5, 7, 10]
    assert found.schedule["h"].tolist() == [1, 1, 0, -1, 0.5]
    expected = np.tanh(found.schedule["beta"] * found.schedule["h"])
    assert_sure_of(found.estimate("magnetization"), expected, within=0.01)
    assert_sure_of(found.estimate("overlap")[1:], expected[0] * expected[1:], within=0.01)
    assert jaxmc.plot.evolution(found).axes[0].get_xlabel() == "h"


@pytest.mark.thorough
@pytest.mark.parametrize(
    "model",
    [
        models.ON((8, 8), beta=1.0),
        models.Potts((8, 8), beta=0.8),
        models.Phi4((8, 8), mass_squared=-1, quartic=0.5),
        models.SpinGlass((8, 8), beta=1.0),
        models.Gauge((4, 4), beta=1.0, n=2),
        models.Ising(lattice.Lattice.honeycomb((4, 4)), beta=0.5, coupling=-1),
        models.Ising(lattice.Graph([(0, 1), (1, 2), (2, 0)]), beta=0.5),
    ],
    ids=type,
)
def test_its_chains_are_those_of_sample(model):
    kernel, options = lattice.Metropolis(model), {"chains": 4, "steps": 5, "seed": 3, "init": "up"}
    found = jaxmc.evolve(kernel, at=[0, 2, 5], **options)
    run = jaxmc.sample(kernel, warmup=0, check_start=False, **options)
    np.testing.assert_allclose(
        found.trace["energy"][:, 1:], run.trace["energy"][:, [1, 4]], atol=1e-4
    )
    assert found.estimate("energy")[1].status.startswith("too few chains")
    if "magnetization_vector" in found.names:
        np.testing.assert_allclose(found.trace["magnetization"][:, 0], 1, rtol=1e-5)
        lengths = np.linalg.norm(found.trace["magnetization_vector"], axis=-1)
        np.testing.assert_allclose(lengths, found.trace["abs_magnetization"], rtol=1e-4)


@pytest.mark.thorough
def test_any_kernel_evolves():
    kernel = jaxmc.mcmc.RandomWalk(lambda x: -(x**2) / 2, beta=[1.0, 4.0])
    options = {"init": 3.0, "observe": lambda x: {"square": x**2}}
    found = jaxmc.evolve(kernel, chains=2048, steps=400, seed=1, **options)
    assert_sure_of(found.estimate("square")[1:], [1, 0.25], within=0.04)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"at": [0, 11]}, "between 0 and the 10"),
        ({"at": [0.5]}, "whole numbers"),
        ({"steps": 1}, "2 stages"),
        ({"around": jaxmc.Tempering}, "no method"),
        ({"around": lambda kernel: lattice.Auto(kernel.model)}, "left to auto"),
    ],
)
def test_refusals(options, words):
    kernel = lattice.Metropolis(models.Ising((4, 4), beta=[0.3, 0.4]))
    kernel = options.get("around", lambda x: x)(kernel)
    own = {"steps": 10} | {k: x for k, x in options.items() if k != "around"}
    with pytest.raises((TypeError, ValueError), match=words):
        jaxmc.evolve(kernel, chains=4, seed=1, **own)


@pytest.mark.thorough
@pytest.mark.in_ci
def test_the_command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = ["evolve", "ising", "--shape", 64, "--beta", BETA, "--update", "glauber"]
    found = command_json(capsys, *words, "--start", "up", "--steps", 8, "--at", "log:4", 3)
    curve = found["curves"]["magnetization"]
    assert curve["at"] == [0, 1, 2, 3, 4, 8]
    estimate = jaxmc.Estimate(np.array(curve["value"][1:]), np.array(curve["error"][1:]))
    assert_sure_of(estimate, chain_decay(np.array(curve["at"][1:])), within=0.007)
    np.testing.assert_allclose(np.diag(curve["covariance"]), np.square(curve["error"]))

    words = ["evolve", "ising", "--temperature", 1.5, "--start", "up", "--chains", 32, "--plot"]
    loop = command_json(
        capsys, *words, "--over", "field=2:-2:9", "field=-1.5:2:8", "--steps", 170, "--csv", "a.csv"
    )
    at_zero = np.array(loop["curves"]["magnetization"]["value"])[
        np.equal(loop["schedule"]["field"], 0)
    ]
    assert at_zero[0] > 0.9 > -0.9 > at_zero[1]
    assert (tmp_path / "evolve.png").exists()
    assert (tmp_path / "a.csv").read_text().splitlines()[0].endswith('"beta","field"')
    assert "--tempering" in command_refusal(capsys, "evolve", "ising", "--tempering")
    assert "3 of beta and 2 of field" in command_refusal(
        capsys, "evolve", "ising", "--beta", "1:2:3", "--over", "field=0,1"
    )
