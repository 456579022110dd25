"""`AutoHMC` through `sample`: against exact values, and with every other feature."""

import contextlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmc
from jaxmc import mcmc
from jaxmc._xla import tracing_for
from jaxmc.mcmc import AutoHMC
from jaxmc.mcmc.auto.kernel import is_untuned, knowledge_of
from tests.helpers import assert_same_run, assert_sure_of, command_json
from tests.mcmc.auto.helpers import by_hand, centred_schools, exact_schools, funnel, normal
from tests.runs.released import signalled_after

pytestmark = pytest.mark.optimised
IN_CI = [pytest.mark.thorough, pytest.mark.in_ci]


def in_ci(test):
    return IN_CI[0](IN_CI[1](test))


SCALES = np.geomspace(1e-4, 1e4, 9).astype("f4")
TURN = np.linalg.qr(np.random.default_rng(1).normal(size=(9, 9)))[0].astype("f4")
WIDTHS = np.geomspace(0.05, 1, 9).astype("f4")


def whitened(x):
    return (x / SCALES - 3) @ TURN / WIDTHS


SCALED = AutoHMC(lambda x: normal(whitened(x)))
OPTIONS = {"init": np.full(9, 100.0), "chains": 64, "seed": 1}


def inefficiency(series):
    """The worst of x and x², whose means are 0 and 1."""
    return max(2 * float(jaxmc.stats.estimate(x).tau_int.max()) for x in (series, series**2))


@pytest.mark.parametrize(
    ("chains", "steps"),
    [(64, 400), pytest.param(4, 6400, marks=IN_CI), pytest.param(4096, 20, marks=IN_CI)],
)
def test_a_turned_target_with_scales_far_apart_from_a_poor_start(chains, steps):
    run = jaxmc.sample(SCALED, steps=steps, **OPTIONS | {"chains": chains})
    assert run.estimate("position").reliable.all()
    white = whitened(run.trace["position"])
    assert_sure_of(jaxmc.stats.estimate(white), 0, within=0.015)
    assert_sure_of(jaxmc.stats.estimate(white**2), 1, within=0.02)
    assert run.kernel.leapfrogs * inefficiency(white) < 10
    assert run.warmup <= 128


def test_it_resumes_from_any_round_and_from_its_records(tmp_path):
    whole = jaxmc.sample(SCALED, steps=12, **OPTIONS)
    with signalled_after(3), contextlib.suppress(SystemExit):
        jaxmc.sample(SCALED, steps=5, out=tmp_path / "run.nc", checkpoint_seconds=0, **OPTIONS)
    with pytest.raises(ValueError, match="stopped before its first step"):
        jaxmc.load(tmp_path / "run.nc", SCALED)
    assert jaxmc.resume(tmp_path / "run.nc", SCALED).steps == 5
    assert_same_run(jaxmc.resume(tmp_path / "run.nc", SCALED, steps=12), whole)
    assert jaxmc.load(tmp_path / "run.nc", whole.kernel).kernel.step_size == whole.kernel.step_size
    with pytest.raises(ValueError, match="does not do what the run's did"):
        jaxmc.resume(tmp_path / "run.nc", AutoHMC(lambda x: normal(whitened(x)) * 2), steps=13)


def test_the_rounds_leave_the_chains_in_equilibrium_and_the_kernel_frozen():
    run = jaxmc.sample(SCALED, steps=1, warmup=0, tune=True, **OPTIONS)
    assert abs(np.mean(whitened(run.trace["position"]) ** 2) - 1) < 4 * (2 / (64 * 9)) ** 0.5
    again = jaxmc.sample(run.kernel, init_each=run.positions, chains=64, steps=4, seed=2)
    assert is_untuned(SCALED)
    jax.tree.map(np.testing.assert_array_equal, *(knowledge_of(x.kernel) for x in (run, again)))
    with pytest.raises(ValueError, match="tuned for 9 coordinates, not 3"):
        jaxmc.sample(run.kernel, init=np.ones(3), chains=4, steps=4, seed=1)


@in_ci
def test_every_constraint_keeps_its_name_and_its_scale():
    def log_density(p):
        gamma = 2 * jnp.log(p["rate"]) - 1000 * p["rate"]
        beta = jnp.log(p["share"] + 1) + 3 * jnp.log(3 - p["share"])
        return gamma + beta + normal(p["cuts"]) + jnp.log(p["mix"]["w"]) @ jnp.array([0.0, 1, 4])

    constraints = {"rate": "positive", "share": (-1, 3), "cuts": "ordered", "mix.w": "simplex"}
    start = {"rate": 1, "share": 2.9, "cuts": [1, 2, 3], "mix": {"w": np.full(3, 1 / 3)}}
    kernel = AutoHMC(log_density, constraints=constraints)
    run = jaxmc.sample(kernel, init=start, chains=64, steps=600, seed=1)
    assert_sure_of(run.estimate("rate"), 0.003, within=2e-5)
    assert_sure_of(run.estimate("share"), 1 / 3, within=0.01)
    assert_sure_of(run.estimate("cuts"), np.array([-1.5, 0, 1.5]) / np.pi**0.5, within=0.01)
    assert_sure_of(run.estimate("mix.w"), np.array([1, 2, 5]) / 8, within=0.002)
    exported = run.to_arviz()
    assert set(exported.posterior.data_vars) == {"rate", "share", "cuts", "mix.w"}
    last = jax.vmap(log_density)(run.positions)
    np.testing.assert_allclose(exported.sample_stats["lp"][:, -1], last, rtol=1e-5)


@in_ci
def test_the_centred_schools_are_flagged_with_the_parameter_to_blame(tmp_path, capsys):
    kernel = AutoHMC(centred_schools, constraints={"tau": "positive"})
    start, path = {"mu": 0, "tau": 1, "theta": np.zeros(8)}, tmp_path / "run.nc"
    run = jaxmc.sample(kernel, init=start, chains=64, steps=500, warmup=200, seed=1, out=path)
    statuses = [run.estimate("mu").status, run.estimate("tau").status]
    statuses += [command_json(capsys, "analyze", path)["observables"]["tau"]["status"]]
    for status in statuses:
        assert status.startswith("divergent")
        assert status.endswith("; the divergences gather at low tau")
    assert "The divergences gather at low tau." in repr(run)
    assert not jaxmc.stats.combine([run.estimate("mu"), jaxmc.Estimate(4.4, 1)]).estimate.reliable


@in_ci
def test_a_deep_funnel_is_flagged():
    run = jaxmc.sample(
        AutoHMC(funnel), init={"v": 0, "x": np.ones(9)}, chains=64, steps=500, seed=1
    )
    assert run.estimate("v").status.endswith("gather at low v")


@in_ci
def test_weight_that_rounds_to_a_bound_is_not_lost_in_silence():
    kernel = AutoHMC(lambda p: -0.9 * jnp.log(p * (1 - p)), constraints=(0, 1))
    found = jaxmc.sample(kernel, init=0.5, chains=64, steps=200, seed=1).estimate("position")
    assert found.status.endswith("gather at high position")


@in_ci
def test_a_numpyro_model():
    import numpyro
    from numpyro import distributions
    from numpyro.infer.util import initialize_model

    from tests.mcmc.auto.helpers import EFFECTS, ERRORS

    def schools():
        mu = numpyro.sample("mu", distributions.Normal(0, 5))
        tau = numpyro.sample("tau", distributions.HalfCauchy(5))
        z = numpyro.sample("z", distributions.Normal(0, 1).expand([8]))
        numpyro.sample("y", distributions.Normal(mu + tau * z, ERRORS), obs=EFFECTS)

    start, potential, named, _ = initialize_model(jax.random.key(1), schools)
    kernel = AutoHMC(lambda free: -potential(free))
    run = jaxmc.sample(kernel, init=start.z, observe=named, chains=64, steps=500, seed=1)
    for name, exact in exact_schools().items():
        assert_sure_of(run.estimate(name), exact, within=0.05)


def two_modes(p):
    """With a quarter of the weight in the narrow one."""
    wide, narrow = normal(p["x"] - 6), normal((p["x"] + 6) / 0.5) + np.log(4 / 3)
    return jnp.logaddexp(wide, narrow)


MODES = {"init": {"x": np.full(2, 6.0)}, "chains": 32, "steps": 1500, "seed": 1}


@in_ci
def test_alone_it_does_not_trust_one_of_two_modes():
    found = jaxmc.sample(AutoHMC(two_modes), **MODES).estimate("x")
    assert all(status.startswith("start not forgotten") for status in found.status)


@in_ci
def test_tempering_weighs_two_modes_and_resumes(tmp_path):
    kernel = jaxmc.Tempering(AutoHMC(two_modes, beta=np.geomspace(0.02, 1, 6)))
    with signalled_after(2), contextlib.suppress(SystemExit):
        jaxmc.sample(kernel, out=tmp_path / "run.nc", checkpoint_seconds=0, **MODES)
    run = jaxmc.resume(tmp_path / "run.nc", kernel)
    assert_sure_of(run.estimate("x")[-1], 3, within=0.15)
    assert_same_run(run, jaxmc.sample(kernel, **MODES))


@pytest.mark.thorough
def test_a_chosen_ladder_and_its_free_energy():
    kernel = jaxmc.Tempering(AutoHMC(lambda x: normal(x * 1e3), beta=[0.1, 1]), rungs=5)
    run = jaxmc.sample(kernel, init=np.ones(3), chains=32, steps=500, seed=1)
    np.testing.assert_allclose(run.kernel.betas, np.geomspace(0.1, 1, 5), rtol=0.2)
    assert_sure_of(run.estimate("log_partition")[-1], 1.5 * np.log(0.1), within=0.02)


@in_ci
@pytest.mark.parametrize("whole", [mcmc.Cycle, mcmc.Mixture])
def test_it_learns_beside_another_kernel(whole):
    mirror = mcmc.MetropolisHastings(two_modes, mcmc.Custom(lambda r, p: ({"x": -p["x"]}, r), None))
    run = jaxmc.sample(whole([mirror, AutoHMC(two_modes)]), **MODES)
    assert_sure_of(run.estimate("x"), 3, within=0.15)


@in_ci
def test_merging_groups_bins_and_another_generator():
    size = {"init": OPTIONS["init"], "chains": 256, "groups": 16, "steps": 32, "bins": 4, "thin": 2}
    runs = [jaxmc.sample(SCALED, seed=jaxmc.rng.Xoshiro(seed), **size) for seed in (1, 2)]
    assert_sure_of(jaxmc.merge(runs).estimate("position"), 3 * SCALES, within=0.01 * SCALES)


@in_ci
def test_the_programs_of_accelerators_pool_over_devices():
    with tracing_for("gpu"):
        run = jaxmc.sample(SCALED, steps=400, devices=2, **OPTIONS)
    assert_sure_of(run.estimate("position"), 3 * SCALES, within=0.01 * SCALES)
    assert run.kernel.leapfrogs * inefficiency(whitened(run.trace["position"])) < 10


@in_ci
def test_float64_resolves_what_float32_cannot():
    with jax.enable_x64(True):
        kernel = AutoHMC(lambda x: normal((x - 1e6) / 1e-4))
        run = jaxmc.sample(kernel, init=0.0, chains=64, steps=200, seed=1)
        assert_sure_of(run.estimate("position"), 1e6, within=3e-6)


@in_ci
def test_learning_is_cut_short_by_the_clock():
    with pytest.warns(RuntimeWarning, match="learning took half of max_seconds"):
        run = jaxmc.sample(SCALED, steps=10, max_seconds=1e-6, **OPTIONS)
    assert not is_untuned(run.kernel)


@in_ci
def test_a_density_without_an_integral_is_refused():
    with pytest.raises(ValueError, match="b runs off to infinity"):
        kernel = AutoHMC(lambda p: normal(p["a"]))
        jaxmc.sample(kernel, init={"a": 0, "b": 0}, chains=16, steps=10, seed=1)


@pytest.mark.parametrize(
    ("call", "where"),
    [
        (lambda k, **own: jaxmc.sample(jaxmc.Annealing(k, [1, 2]), **own), "inside Annealing"),
        (jaxmc.evolve, "in evolve"),
        (lambda k, seed, **own: jaxmc.compile_for(k, "h100", **own), "in compile_for"),
        (lambda k, steps, **own: jaxmc.tune(k, **own), "in tune"),
    ],
)
def test_where_it_cannot_learn_it_is_refused(call, where):
    with pytest.raises(ValueError, match=f"cannot tune itself {where}: run jaxmc.sample first"):
        call(AutoHMC(normal), init=0.0, chains=4, steps=4, seed=1)


def test_once_tuned_it_anneals():
    kernel = jaxmc.Annealing(by_hand(AutoHMC(normal), 1, step=0.3), [1, 4], sweeps=40)
    run = jaxmc.sample(kernel, init=5.0, chains=1024, steps=4, seed=1)
    assert_sure_of(run.estimate("final_energy"), 1 / 8, within=0.004)


@in_ci
def test_a_hierarchy_of_many_effects_from_a_start_of_zeros():
    data = np.random.default_rng(1).normal(size=300) * 10**0.5

    def log_density(p):
        prior = normal(p["effects"] / p["spread"]) - 300 * jnp.log(p["spread"])
        return prior + normal(data - p["effects"])

    spreads = np.linspace(2, 4, 1000)
    logs = -(data @ data / (1 + spreads**2) + 300 * np.log(1 + spreads**2)) / 2
    kernel = AutoHMC(log_density, constraints={"spread": "positive"})
    start = {"effects": np.zeros(300), "spread": 1}
    run = jaxmc.sample(kernel, init=start, chains=32, steps=300, seed=1)
    exact = np.average(spreads, weights=np.exp(logs - logs.max()))
    assert_sure_of(run.estimate("spread"), exact, within=0.003)
