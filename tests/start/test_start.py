"""A run tests that its start is forgotten."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxmc
from jaxmc import lattice, mcmc, models
from jaxmc.cli.output import summary
from jaxmc.engine import driver
from jaxmc.results.ensemble import discarding
from jaxmc.start import decay
from tests.helpers import ar1, assert_agrees, assert_same_run

UNFORGOTTEN = "start not forgotten: chains from another start"
SHORT_WARMUP = "start not forgotten: warm up for at least"


def double_well(x):
    return -((x**2 - 1) ** 2)


def walk(height, step=0.2, *, start=1.0, **options):
    """In a double well. Every call runs one program, since height and step are its arrays."""
    kernel = mcmc.RandomWalk(double_well, step, beta=height)
    return jaxmc.sample(kernel, init=start, **{"chains": 64, "steps": 1000, "seed": 1, **options})


def test_a_run_that_passes_keeps_its_records():
    checked, plain = walk(1, 1.0), walk(1, 1.0, check_start=False)
    assert (checked.warmup, checked.estimate("position").status) == (1000, "ok")
    assert_same_run(checked, plain)


def test_scouts_find_the_other_well():
    assert walk(30, check_start=False).estimate("position").status == "ok"
    run, fixed = walk(30), walk(30, warmup=500)
    assert (run.warmup, fixed.warmup) == (32_000, 500)
    assert run.estimate("position").status.startswith(UNFORGOTTEN)
    assert fixed.estimate("position").status.startswith(UNFORGOTTEN)


def test_a_default_warmup_grows_until_the_answer_is_right():
    run = walk(1, 1.0, start=1500.0)  # at 0.4 a step, the way down takes 3750
    assert 3750 < run.warmup <= 16_000
    assert_agrees(run.estimate("position"), 0, within=0.02)
    assert_same_run(run, walk(1, 1.0, start=1500.0, warmup=run.warmup))


def test_a_start_that_is_soon_forgotten_needs_no_warmup():
    assert walk(1, 1.0, warmup=0, start=0.1).estimate("position").status == "ok"


def test_a_run_with_scouts_out_resumes_to_the_same_verdict(tmp_path, monkeypatch):
    path, kernel = tmp_path / "run.nc", mcmc.RandomWalk(double_well, 0.2, beta=5)
    whole = walk(5)
    assert whole.warmup > 1000
    monkeypatch.setattr(driver, "_CHUNK_SECONDS", 1e9)  # so that chunks end at the looks alone
    run = walk(5, out=path, max_seconds=1e-9)
    for _ in range(2):
        run = jaxmc.resume(path, kernel, max_seconds=1e-9)
    assert run.warmup == 3
    run = jaxmc.resume(path, kernel, steps=300)
    for found in (jaxmc.resume(path, kernel, steps=1000), jaxmc.load(path, kernel)):
        assert_same_run(found, whole)
        assert found.warmup == whole.warmup
        np.testing.assert_equal(found._start.monitored.forgotten, whole._start.monitored.forgotten)


@pytest.mark.thorough
def test_a_window_survives_a_checkpoint_and_does_not_depend_on_chunks_or_devices(tmp_path):
    path, kernel = tmp_path / "run.nc", mcmc.RandomWalk(double_well, 0.2, beta=30)
    walk(30, warmup=0, steps=100, out=path, devices=3)
    found, whole = jaxmc.resume(path, kernel, steps=120), walk(30, warmup=0, steps=120)
    for part in ("snapshots", "scout_snapshots"):
        held = [getattr(run._start.monitored, part)["position"] for run in (found, whole)]
        assert np.count_nonzero(held[0][0]) == 56
        np.testing.assert_allclose(*held, atol=1e-5)


@pytest.mark.thorough
def test_the_stopping_rule_ends_a_run_that_can_never_be_ok():
    run = walk(30, warmup=100, steps=10**5, until_error=("position", 0.01))
    assert run.steps == 256
    assert run.estimate("position").status.startswith(UNFORGOTTEN)


@pytest.mark.thorough
def test_a_first_order_point_is_flagged_at_its_own_beta_alone():
    model = models.Potts((12, 12), beta=[1.0, np.log(1 + 20**0.5), 2.5], states=20)
    options = {"chains": 16, "steps": 300, "warmup": 200, "seed": 1}
    run = jaxmc.sample(lattice.SwendsenWang(model), **options)
    for name in ("energy", "specific_heat"):
        hot, critical, _ = run.estimate(name).status
        assert hot == "ok"
        assert critical.startswith(UNFORGOTTEN)
    (reweighted,) = summary.reweighted(run, [1.7], {})
    assert reweighted.estimates["energy"].status.startswith("start not")


@pytest.mark.thorough
def test_scouts_in_other_sectors_put_the_plaquette_in_doubt():
    kernel = lattice.HeatBath(models.Gauge((8, 8), beta=12, n=1, special=False))
    run = jaxmc.sample(kernel, chains=32, steps=200, warmup=100, seed=1)
    assert run.estimate("plaquette").status.startswith(UNFORGOTTEN)


@pytest.mark.thorough
def test_a_glass_is_compared_with_itself_on_the_same_couplings():
    kernel = lattice.Metropolis(models.SpinGlass((4, 4, 4), beta=[0.5, 3]))
    run = jaxmc.sample(kernel, chains=64, steps=300, warmup=200, seed=1)
    warm, cold = run.estimate("energy").status
    assert warm == "ok"
    assert cold.startswith(UNFORGOTTEN)


@pytest.mark.thorough
def test_scouts_left_with_walls_do_not_spoil_an_ordered_run():
    kernel = lattice.HeatBath(models.Potts((16, 16), beta=2.0, states=2))
    run = jaxmc.sample(kernel, chains=128, steps=500, warmup=200, seed=1)
    assert run.estimate("energy").status == "ok"


@pytest.mark.thorough
def test_a_cold_start_in_a_weak_field_misses_the_other_sign():
    kernel = lattice.Metropolis(models.Ising((16, 16), beta=0.6, field=0.002))
    run = jaxmc.sample(kernel, chains=64, steps=500, warmup=500, seed=1)
    assert run.estimate("magnetization").status.startswith(UNFORGOTTEN)


def test_the_measured_tau_is_held_against_the_warmup():
    """Two hundred steps leave a bias of about 3 errors, which is too little to show as a drift."""

    class Autoregressive(mcmc.Kernel):
        def init(self, rng, start):
            return jnp.float32(2), rng

        def step(self, rng, x):
            noise, rng = jaxmc.variates.normal(rng)
            return 0.995 * x + (1 - 0.995**2) ** 0.5 * noise, mcmc.Info.of(1), rng

    def position(warmup):
        run = jaxmc.sample(Autoregressive(), chains=64, steps=1000, warmup=warmup, seed=1)
        return run, run.estimate("position")

    run, short = position(200)
    assert short.status.startswith(SHORT_WARMUP)
    assert position(int(short.steps_needed))[1].reliable
    assert not discarding(run, 500).estimate("position").status.startswith("start not")


def samples(phi, chains, seed):
    """Of 500 trials, each as a beta of its own."""
    return ar1(phi, (chains, 500, 64), seed).swapaxes(1, 2)[..., None]


def test_the_comparisons_raise_false_alarms_at_their_level_and_see_a_real_gap():
    chains, scouts = samples(0.5, 32, 0), samples(0.5, 8, 1)
    everyone, ramp = np.ones((8, 500), bool), np.linspace(0, 1, 64)[:, None, None]
    disorder, valleys = 5 * samples(0, 32, 2)[:, :1], samples(0, 8, 3)[:, :1]
    twins = chains + disorder, scouts + disorder[:8]
    for test, same, different in [
        (decay.means_differ, (chains, scouts, everyone), (chains, scouts + 0.5, everyone)),
        (decay.twins_differ, twins, (twins[0], twins[1] + 1.5 * valleys)),
        (decay.still_drift, [chains], [chains + ramp]),
        (decay.still_drift, [chains], [chains * (1 + ramp)]),
    ]:
        assert 0.02 < test(*same, 0.05).mean() < 0.14
        assert test(*different, 0.05).mean() > 0.98
    assert decay.are_astray(chains, scouts, 0.01).mean() < 0.002
    assert decay.are_astray(chains[:1], scouts + 10, 0.01).all()
    slow = samples(0.998, 32, 4)
    assert decay.still_remember(slow, 0 * slow[:, 0] + 2, 1e-3).mean() > 0.98
    assert decay.still_remember(slow, 0 * slow[:, 0], 1e-3).mean() < 0.02
    assert decay.still_remember(chains, 0 * slow[:, 0] + 2, 1e-3).mean() < 0.01


def test_chains_that_go_on_under_another_target_are_tested_again():
    on_one_side = {"start": None, "init_each": walk(30, warmup=500).positions, "warmup": 0}
    assert walk(20, check_start=False, **on_one_side).estimate("position").status == "ok"
    stuck = walk(20, **on_one_side)
    assert (stuck.warmup, stuck.estimate("position").status[:19]) == (0, "start not forgotten")


@pytest.mark.thorough
def test_a_metastable_phase_is_not_ok_when_a_parameter_is_stepped():
    def step(beta, **start):
        kernel = lattice.HeatBath(models.Potts((12, 12), beta=beta, states=40))
        return jaxmc.sample(kernel, chains=32, steps=400, seed=1, **start)

    disordered = step(1.5, init="hot", warmup=100).positions
    # The transition is at ln(1 + sqrt(40)) = 1.991, and the ordered phase lies near -1.9.
    before, beyond = (
        step(beta, init_each=disordered, warmup=0).estimate("energy") for beta in (1.5, 2.02)
    )
    assert before.status == "ok"
    assert beyond.value > -1
    assert beyond.status.startswith(UNFORGOTTEN)


@pytest.mark.thorough
def test_a_short_run_that_goes_on_from_equilibrium_stays_ok_and_resumes(tmp_path):
    model = models.Ising((32, 32), beta=0.42)
    kernel = lattice.Metropolis(model)
    ends = jaxmc.sample(kernel, chains=256, steps=1, seed=1).positions
    options = {"chains": 256, "seed": 2, "init_each": ends, "warmup": 0}
    whole = jaxmc.sample(kernel, steps=150, **options)
    assert whole.estimate("energy").status == "ok"
    assert_agrees(whole.estimate("energy"), model.exact()["energy"], within=0.003)
    jaxmc.sample(kernel, steps=11, out=tmp_path / "run.nc", **options)
    resumed = jaxmc.resume(tmp_path / "run.nc", steps=150)
    assert_same_run(resumed, whole)
    assert resumed._start.monitored.forgotten == whole._start.monitored.forgotten
