"""Trajectories that diverge or meet a NaN gradient are counted, shown, and take the `ok` away."""

import re

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmc
from jaxmc import lattice, mcmc, models
from jaxmc.io.run_files import netcdf
from tests.helpers import assert_same_run, assert_sure_of, command_json

FEW = {"chains": 4, "steps": 2000, "warmup": 500, "seed": 2}
MANY = {**FEW, "chains": 32}


def funnel(x):
    return -(x[0] ** 2) / 18 - 9 * x[0] / 2 - jnp.sum(x[1:] ** 2) * jnp.exp(-x[0]) / 2


def unguarded_root(x):
    return -x * x / 2 - jnp.where(x > -2, 0.1 * jnp.sqrt(x + 2), 0.0)


def half_normal(x, wall=-jnp.inf):
    return jnp.where(x > 0, -x * x / 2, wall)


def nuts(log_density, size=1):
    return mcmc.BlackJAX(blackjax.nuts(log_density, 0.4, jnp.ones(size)))


def test_a_funnel_diverges_and_its_file_says_so_too(tmp_path, capsys):
    path = tmp_path / "run.nc"
    run = jaxmc.sample(mcmc.HMC(funnel, 0.5, 30), init=np.zeros(10), out=path, **FEW)
    assert {status.split(":")[0] for status in run.estimate("position").status} == {"divergent"}
    assert run.divergent > run.invalid > 0 == run.nan_gradient
    assert f"{run.invalid:,} invalid, {run.divergent:,} divergent" in repr(run)
    columns = command_json(capsys, "analyze", path)["observables"]
    assert columns["position[0]"]["status"].startswith("divergent")


@pytest.mark.thorough
def test_nuts_diverges_in_a_funnel():
    run = jaxmc.sample(nuts(funnel, 10), init=np.zeros(10), **FEW)
    assert run.divergent > 0
    assert run.estimate("position")[0].status.startswith("divergent")


@pytest.mark.thorough
@pytest.mark.parametrize(
    "build",
    [
        lambda f: mcmc.MALA(f, 0.8),
        lambda f: mcmc.HMC(f, 0.3, 5),
        lambda f: mcmc.Mixture([mcmc.RandomWalk(f, 1e-3), mcmc.Repeat(mcmc.MALA(f, 0.8), 2)]),
        nuts,
    ],
)
def test_a_nan_gradient_is_named_and_counted(build):
    run = jaxmc.sample(build(unguarded_root), init=0.0, **MANY)
    assert run.estimate("position").status.startswith("NaN gradient")
    assert run.nan_gradient.sum() == run.invalid.sum() > 100
    assert f"{run.nan_gradient.sum():,} with a NaN gradient" in repr(run)
    assert not run.divergent.any()


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("kernel", "mean"),
    [
        (mcmc.HMC(half_normal, 0.3, 5), (2 / np.pi) ** 0.5),
        (mcmc.HMC(lambda x: half_normal(x, -1e30), 0.3, 5), (2 / np.pi) ** 0.5),
        (nuts(half_normal), (2 / np.pi) ** 0.5),
        (mcmc.HMC(lambda x: 2 * jnp.log(x) - x, 0.3, 10), 3),
    ],
    ids=["a wall", "a finite wall", "NUTS at a wall", "a steep wall"],
)
def test_leaving_the_support_or_bouncing_off_its_edge_is_no_fault(kernel, mean):
    run = jaxmc.sample(kernel, init=1.0, **MANY)
    assert run.invalid + run.divergent > 0 or run.acceptance < 0.6
    assert_sure_of(run.estimate("position"), mean, within=0.015)


@pytest.mark.thorough
def test_light_tails_are_in_doubt_only_at_a_step_that_cannot_leave_them():
    bold, careful = (mcmc.MALA(lambda x: -(x**4), step) for step in (1.0, 0.5))
    from_the_tail = {"init": 1.8, "chains": 64, "steps": 100, "warmup": 0, "seed": 1}
    assert jaxmc.sample(bold, **from_the_tail).acceptance == 0
    assert jaxmc.sample(bold, init=1.0, **MANY).estimate("position").status.startswith("divergent")
    assert_sure_of(jaxmc.sample(careful, init=1.0, **MANY).estimate("position"), 0, within=0.015)


@pytest.mark.thorough
def test_only_the_betas_that_diverge_are_in_doubt():
    kernel = mcmc.HMC(lambda x: -(x**2) / 2, 0.5, beta=[1, 20])
    run = jaxmc.sample(kernel, init=0.0, **MANY)
    assert [status[:9] for status in run.estimate("position").status] == ["ok", "divergent"]
    assert repr(run).count(" divergent\n") == 2  # the count, and the status


@pytest.mark.thorough
def test_a_field_with_a_nan_force():
    class Rooted(models.Phi4):
        def energy(self, phi):
            return super().energy(phi) + jnp.where(phi > -1.2, jnp.sqrt(phi + 1.2), 0).sum()

    kernel = lattice.HMC(Rooted((2, 2), mass_squared=1, quartic=0.1))
    run = jaxmc.sample(kernel, **FEW)
    assert run.nan_gradient > 0
    assert run.estimate("energy").status.startswith("NaN gradient")


def test_the_counts_of_any_two_kernels_add_up_and_still_unpack():
    rng = jaxmc.rng.Philox(1)
    stiff = mcmc.HMC(lambda x: -1e4 * x**2, 1.0, 3)
    info = jax.jit(lambda rng: stiff.step(rng, stiff.init(rng, 0.0)[0])[1])(rng)
    total = jax.tree.map(jnp.add, info, mcmc.Info.of(1))
    assert tuple(total) == (1, 2, 0, 0)
    assert total._replace(accepted=0)._faults == (1, 1, 0)


@pytest.mark.thorough
def test_a_file_without_these_counts_resumes(tmp_path):
    kernel, path = mcmc.MALA(unguarded_root, 0.8), tmp_path / "run.nc"
    options = {"init": 0.0, "chains": 8, "warmup": 20, "seed": 1}
    jaxmc.sample(kernel, steps=10, out=path, **options)
    (header, groups, _), faults = netcdf.read(path), "divergent|unstable|nan_gradient"
    for name in ("chains", "scouts", "warmup_counts"):
        groups[name] = {k: x for k, x in groups[name].items() if not re.search(faults, k)}
    assert groups["scouts"]
    with path.open("w+b") as file:
        netcdf.write(file, header, groups, None)
    resumed = jaxmc.resume(path, kernel, steps=300)
    assert_same_run(resumed, jaxmc.sample(kernel, steps=300, **options))
    assert resumed.nan_gradient > 0
