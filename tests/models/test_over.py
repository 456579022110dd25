"""Ladders in any parameter, against sums over all configurations that plain loops have taken."""

import functools
import itertools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import logsumexp, softmax

import jaxmc
from jaxmc import lattice, mcmc, models, terms
from jaxmc.mcmc.parameters import varied_in
from jaxmc.rng import Xoshiro
from tests.helpers import assert_same_run, assert_sure_of, compilations
from tests.models.hamiltonian.cases import blume_capel, exchange

SHAPE, SITES = (2, 4), 8
SPINS = np.array(list(itertools.product((-1, 0, 1), repeat=SITES))).reshape(-1, *SHAPE)
BONDS = np.concatenate([SPINS * np.roll(SPINS, 1, axis) for axis in (1, 2)], 1).reshape(-1, 16)
FILLED, SIZE = (SPINS**2).sum((1, 2)), abs(SPINS.mean((1, 2)))
VALUES = [0.0, 0.6, 1.2, 1.8, 2.4]


def linear(D, beta=0.6):
    return blume_capel(SHAPE, beta, D)


def twisted(x, beta=0.6):
    """The parameter is inside the function, and in two ways."""
    return exchange(
        SHAPE,
        terms.States([-1, 0, 1]),
        beta,
        lambda a, b: -np.cos(x / 2) * a * b + 0.05 * x**2 * (a * b) ** 2,
    )


ENERGIES = {
    linear: lambda D: -BONDS.sum(1) + D * FILLED,
    twisted: lambda x: -np.cos(x / 2) * BONDS.sum(1) + 0.05 * x**2 * (BONDS**2).sum(1),
}


def exact(model, value, beta=0.6):
    energy = ENERGIES[model](value)
    mean = functools.partial(np.average, weights=softmax(-beta * energy))
    return {
        "energy": mean(energy) / SITES,
        "specific_heat": beta**2 * mean((energy - mean(energy)) ** 2) / SITES,
        "binder": 1 - mean(SIZE**4) / (3 * mean(SIZE**2) ** 2),
        "log_partition": logsumexp(-beta * energy) / SITES,
    }


def varied(model, beta=0.6, values=VALUES):
    name = "D" if model is linear else "x"
    return jaxmc.over(functools.partial(model, beta=beta), **{name: values})


@functools.cache
def run_of(model, method=None, beta=0.6, **options):
    kernel = lattice.Metropolis(varied(model, beta))
    kernel = method(kernel) if method else kernel
    return jaxmc.sample(kernel, chains=64, steps=4000, seed=Xoshiro(1), **options)


def assert_exact(run, model, within=0.02):
    ((_, values),), betas = run.parameters.items(), np.ravel(mcmc.parameters.betas_of(run.kernel))
    for name in ("energy", "specific_heat", "binder"):
        expected = [exact(model, *place)[name] for place in zip(values, betas, strict=True)]
        assert_sure_of(run.estimate(name), expected, within=within)


def test_a_grid_runs_side_by_side_and_reweights_in_both_directions():
    run = run_of(linear, beta=(0.5, 0.7))
    assert run.parameters["D"].tolist() == np.repeat(VALUES, 2).tolist()
    assert_exact(run, linear)
    assert "D = 1.2" in repr(run)
    assert run.to_xarray()["D"].dims == ("beta",)
    for name in ("energy", "specific_heat", "binder"):
        found = run.reweight(name, temperature=1 / 0.62, D=[0.3, 2.0])
        assert_sure_of(found, [exact(linear, D, 0.62)[name] for D in (0.3, 2.0)], within=0.01)
    assert run.reweight("energy", beta=3.0, D=-9).reliable == np.False_
    with pytest.raises(TypeError, match="several betas"):
        run.reweight("energy", D=1)
    with pytest.raises(TypeError, match="varies D"):
        run.reweight("energy", beta=0.6)


def test_tempering_evaluates_a_nonlinear_weight_again():
    run = run_of(twisted, jaxmc.Tempering)
    assert len(varied_in(run.kernel).anchors) == 3
    assert_exact(run, twisted)
    assert (run.estimate("swap_rate").value > 0.3).all()
    np.testing.assert_allclose(run.trace["exchange"], run.trace["energy"], atol=1e-5)
    assert_sure_of(run.reweight("energy", x=1.2), exact(twisted, 1.2)["energy"], within=0.005)
    found = run.reweight("binder", x=0.9, beta=0.65)
    assert abs(found.value - exact(twisted, 0.9, 0.65)["binder"]) < 4 * found.error < 0.01
    assert run.reweight("energy", x=2.9).status.startswith("coarse")
    with pytest.raises(ValueError, match="its formula holds x"):
        run.reweight("exchange", x=0.9)


@pytest.mark.thorough
@pytest.mark.in_ci
@pytest.mark.parametrize("options", [{}, {"bins": 64}])
def test_a_multicanonical_run_walks_along_the_parameter(options):
    run = run_of(linear, jaxmc.Multicanonical, **options)
    assert_exact(run, linear, within=0.03)
    logs = np.array([exact(linear, D)["log_partition"] for D in VALUES])
    assert_sure_of(run.estimate("log_partition")[1:], (logs - logs[0])[1:], within=0.003)
    if not options:
        found = run.reweight("energy", beta=0.63, D=1.0)
        assert_sure_of(found, exact(linear, 1.0, 0.63)["energy"], within=0.01)
        assert len(jaxmc.plot.run(run).axes) == 8


@pytest.mark.thorough
@pytest.mark.parametrize("update", [lattice.HeatBath, lattice.SwendsenWang, lattice.Auto])
@pytest.mark.parametrize("model", [linear, twisted])
def test_other_updates(model, update):
    own = varied(model)
    kernel = update(own)
    kernel = mcmc.Cycle([kernel, lattice.Metropolis(own)]) if "Sw" in update.__name__ else kernel
    assert_exact(jaxmc.sample(jaxmc.Tempering(kernel), chains=64, steps=3000, seed=2), model)


@pytest.mark.thorough
@pytest.mark.in_ci
def test_a_field_through_zero_is_one_program():
    def run(fields):
        model = jaxmc.over(lambda h: models.Ising((8, 8), beta=0.3, field=h), h=fields)
        options = {"chains": 4, "steps": 4, "seed": Xoshiro(1), "check_start": False}
        return jaxmc.sample(lattice.Metropolis(model), **options)

    with compilations() as compiled:
        run([-0.5, 0.0, 0.5])
    assert sum("advance" in line for line in compiled) == 1


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("build", "values", "update"),
    [
        (lambda x: models.Ising((8, 8), beta=0.3, field=x), [-0.2, 0, 0.2], lattice.Metropolis),
        (lambda x: models.Ising((8, 8), beta=0.3, field=x), [-0.2, 0, 0.2], lattice.Wolff),
        (lambda x: models.Ising((8, 8), beta=0.3, coupling=x), [-1, 0, 1], lattice.Metropolis),
        (lambda x: models.Ising((8, 8), beta=0.3, coupling=[1, x]), [0, 0.5, 1], lattice.HeatBath),
        (lambda x: models.ON((4, 4), beta=0.5, anisotropy=x), [-1, 0, 1], lattice.Metropolis),
        (lambda x: models.ON((4, 4), beta=0.5, field=x), [0, 0.5, 1], lattice.HeatBath),
        (lambda x: models.Potts((4, 4), beta=0.5, coupling=x), [-1, 0, 1], lattice.HeatBath),
        (lambda x: models.Gaussian((4, 4), mass=x), [0.8, 1, 1.3], lattice.HeatBath),
        (lambda x: models.Phi4((4, 4), mass_squared=x, quartic=1), [-1, 0, 1], lattice.Metropolis),
        (
            lambda x: exchange(
                (4, 4), terms.UnitVectors(2), 0.5, lambda a, b: -jnp.tanh(x * a @ b), jnp.tanh
            ),
            [0.5, 1, 2],
            lattice.Metropolis,
        ),
    ],
)
def test_each_rung_is_the_model_alone(build, values, update, tmp_path):
    options = {"chains": 64, "steps": 1500}
    kernel = jaxmc.Tempering(update(jaxmc.over(build, x=values)))
    run = jaxmc.sample(kernel, seed=Xoshiro(1), out=tmp_path / "run.nc", **options)
    for k, value in enumerate(values):
        alone = jaxmc.sample(update(build(value)), seed=Xoshiro(2), **options)
        for name in ("energy", "abs_magnetization"):
            found, expected = run.estimate(name)[k], alone.estimate(name)
            assert abs(found.value - expected.value) <= 4 * np.hypot(found.error, expected.error)
            assert found.error < 0.01
    is_code = isinstance(build(1), jaxmc.Hamiltonian)
    assert_same_run(jaxmc.load(tmp_path / "run.nc", kernel if is_code else None), run)


@pytest.mark.thorough
@pytest.mark.in_ci
def test_a_run_file_resumes_bit_for_bit(tmp_path):
    kernel, path = jaxmc.Tempering(lattice.Metropolis(varied(twisted))), tmp_path / "run.nc"
    jaxmc.sample(kernel, chains=4, steps=10, seed=1, out=path)
    resumed = jaxmc.resume(path, steps=30)
    assert_same_run(resumed, jaxmc.sample(kernel, chains=4, steps=30, seed=1))
    assert resumed.parameters["x"].tolist() == VALUES


@pytest.mark.thorough
def test_the_strength_of_disorder_with_replicas():
    noise = np.random.default_rng(1).normal(size=(2, *SHAPE))

    def random_fields(x):
        fields = terms.Site(lambda s: -s, coupling=x * noise)
        return exchange(SHAPE, terms.States([-1, 0, 1]), 0.6, fields=fields)

    def mean_energy(field):
        energy = -BONDS.sum(1) - (SPINS * field).sum((1, 2))
        return softmax(-0.6 * energy) @ energy / SITES

    update = lattice.Replicas(lattice.Metropolis(jaxmc.over(random_fields, x=[0, 0.7, 1.4])))
    run = jaxmc.sample(jaxmc.Tempering(update), chains=128, steps=2000, seed=1)
    for k in range(2):
        expected = [mean_energy(x * noise[k]) for x in (0, 0.7, 1.4)]
        assert_sure_of(jaxmc.stats.estimate(run.trace["energy"][k::2]), expected, within=0.004)
    with pytest.raises(ValueError, match="share one model"):
        run.reweight("energy", x=1)


@pytest.mark.thorough
def test_a_walk_along_the_order_parameter(tmp_path):
    betas, path = [0.9, 1.0, 1.1], tmp_path / "run.nc"
    kernel = jaxmc.Multicanonical(lattice.Metropolis(linear(2.0, betas)), along="abs_magnetization")
    jaxmc.sample(kernel, chains=64, steps=100, seed=1, out=path)
    run = jaxmc.resume(path, steps=8000)
    for name in ("energy", "binder"):
        assert_sure_of(run.estimate(name), [exact(linear, 2, b)[name] for b in betas], within=0.01)
        expected = exact(linear, 2, 0.95)[name]
        assert_sure_of(run.reweight(name, beta=0.95), expected, within=0.01)
        assert_sure_of(jaxmc.Scan([run]).curve(name, 2, beta=0.95), expected, within=0.01)
    visits = np.unique(run.trace["abs_magnetization"], return_counts=True)[1]
    assert visits[1:-1].min() > visits[1:-1].max() / 2
    with pytest.raises(ValueError, match="not bins"):
        jaxmc.sample(kernel, chains=4, steps=100, seed=1, bins=4)
    with pytest.raises(ValueError, match="unknown record to walk along 'size'"):
        jaxmc.sample(jaxmc.Multicanonical(kernel.kernel, along="size"), chains=4, steps=4, seed=1)


class Own(lattice.Model):
    D: jax.Array = eqx.field(converter=jnp.asarray)

    def energy(self, s):
        return -sum((s * jnp.roll(s, 1, axis)).sum() for axis in (0, 1)) + self.D * (s**2).sum()

    def local_energy(self, values, around):
        return -values * around.sum(0) + self.D * values**2

    def start(self, rng, hot):
        u, rng = rng.uniform(self.lattice.shape)
        return (jnp.floor(3 * u) - 1 if hot else jnp.ones_like(u)), rng

    def proposal(self):
        return lattice.Choice((-1.0, 0.0, 1.0))

    def derived(self):
        return {"scaled": mcmc.Derived(lambda trace: (trace["energy"],), lambda x: self.D * x)}


@pytest.mark.thorough
def test_a_users_class_and_its_derived_see_each_value():
    model = jaxmc.over(lambda D: Own(SHAPE, D, beta=0.6), D=VALUES[1:])
    run = jaxmc.sample(lattice.Metropolis(model), chains=64, steps=3000, seed=1)
    expected = [D * exact(linear, D)["energy"] for D in VALUES[1:]]
    assert_sure_of(run.estimate("scaled"), expected, within=0.01)
    assert_sure_of(run.reweight("scaled", D=0.9), 0.9 * exact(linear, 0.9)["energy"], within=0.01)


@pytest.mark.parametrize(
    "build",
    [
        lambda x: Own((4, 4), x, beta=0.5),
        lambda x: blume_capel((4, 4), 0.5, x),
        lambda x: twisted(np.array(x)),
        lambda x: models.Ising((4, 4), beta=0.5, field=x),
        lambda x: models.Ising((4, 4), beta=0.5, coupling=x),
    ],
)
def test_a_list_where_a_number_belongs_is_told_of_over(build):
    with pytest.raises(ValueError, match=r"use jaxmc\.over, or --over"):
        lattice.Metropolis(build([0.0, 0.5, 1.0]))


def magnet(x, beta=0.3):
    return models.Ising((4, 4), beta=beta, field=x)


def update(**values):
    return lattice.Metropolis(jaxmc.over(magnet, **values))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: jaxmc.over(magnet), "name a parameter"),
        (lambda: jaxmc.over(magnet, x=0.5), "flat list"),
        (lambda: jaxmc.over(magnet, x=[0.5]), "two or more"),
        (lambda: jaxmc.over(magnet, x=[0, 1], beta=[1, 2, 3]), "2 of x and 3 of beta"),
        (lambda: jaxmc.over(lambda x: magnet(0), x=[0, 1]), "the same for all"),
        (lambda: jaxmc.over(lambda x: x, x=[0, 1]), "must give a model"),
        (lambda: jaxmc.over(lambda n: models.Ising((int(n),), beta=1), n=[4, 6]), "in more than"),
        (lambda: jaxmc.PopulationAnnealing(update(x=[0, 1])), "beta alone"),
        (lambda: jaxmc.Tempering(update(x=[0, 1]), rungs="auto"), "beta alone"),
        (lambda: jaxmc.Multicanonical(update(x=[0, 1], beta=[1, 2])), "needs one beta"),
        (
            lambda: jaxmc.Multicanonical(lattice.Metropolis(varied(twisted))),
            "use Tempering",
        ),
        (
            lambda: lattice.Wolff(
                jaxmc.over(lambda J: models.Potts((4, 4), beta=1, coupling=J), J=[-1, 2])
            ),
            "couplings of 0 or more",
        ),
    ],
)
def test_refusals(make, words):
    with pytest.raises((TypeError, ValueError), match=words):
        make()
