"""Scans of lattices so small that every curve, crossing and quotient is known by enumeration."""

import dataclasses
import functools

import jax
import numpy as np
import pytest
from scipy.optimize import brentq

import jaxmc
from jaxmc import lattice, models
from jaxmc.scaling.scan import line_of
from tests.helpers import assert_agrees, assert_sure_of

BETAS = np.linspace(0.2, 0.7, 6)


def ising(size, betas, **options):
    return lattice.HeatBath(models.Ising((size, size), beta=betas, **options))


@functools.cache
def states(size):
    """The energy and |m| of each."""
    bits = np.arange(2 ** (size * size))[:, None] >> np.arange(size * size) & 1
    spins = (2 * bits - 1).reshape(-1, size, size)
    bonds = sum((spins * np.roll(spins, 1, axis)).sum((1, 2)) for axis in (1, 2))
    return -bonds, abs(spins.mean((1, 2)))


def exact(size, beta):
    energy, m = states(size)
    mean = functools.partial(np.average, weights=np.exp(-beta * energy))
    return {
        "energy": mean(energy) / size**2,
        "specific_heat": beta**2 * mean((energy - mean(energy)) ** 2) / size**2,
        "abs_magnetization": mean(m),
        "susceptibility": beta * size**2 * mean((m - mean(m)) ** 2),
        "binder": 1 - mean(m**4) / (3 * mean(m**2) ** 2),
    }


@functools.cache
def exact_crossing():
    beta = brentq(lambda b: exact(4, b)["binder"] - exact(3, b)["binder"], 0.3, 0.7)

    def power(of_size):
        return np.log(of_size(4) / of_size(3)) / np.log(4 / 3)

    def slope(size):
        return exact(size, beta + 1e-5)["binder"] - exact(size, beta - 1e-5)["binder"]

    return beta, {
        "nu": 1 / power(slope),
        "gamma_over_nu": power(lambda size: exact(size, beta)["susceptibility"]),
        "beta_over_nu": -power(lambda size: exact(size, beta)["abs_magnetization"]),
    }


@functools.cache
def runs(chains=1280, steps=500, betas=tuple(BETAS), **options):
    return [
        jaxmc.sample(ising(size, betas), chains=chains, steps=steps, thin=4, seed=size, **options)
        for size in (3, 4)
    ]


@functools.cache
def plain():
    return jaxmc.Scan(runs())


def assert_exact(scan, blunter=1):
    (beta, exponents), (found,) = exact_crossing(), scan.crossings
    assert_sure_of(found.beta, beta, within=0.004 * blunter)
    assert_sure_of(found.temperature, 1 / beta, within=0.02 * blunter)
    assert_sure_of(found.value, exact(4, beta)["binder"], within=0.003 * blunter)
    assert found.exponents.keys() == exponents.keys()
    for name, value in exponents.items():
        assert_sure_of(found.exponents[name], value, within=0.06 * blunter)


def test_the_crossing_and_the_exponents_are_the_exact_ones():
    assert plain().ratio == "binder"
    assert plain().crossings[0].sizes == (3, 4)
    assert all(curves.is_reweighted for curves in line_of(plain()).curves)
    assert_exact(plain())


def test_one_crossing_is_no_critical_point():
    for found in (plain().critical_temperature, plain().critical_beta, *plain().exponents.values()):
        assert found.status.startswith("too few sizes")
    assert plain().critical_beta.value == plain().crossings[0].beta.value
    assert "add the size 8" in repr(plain())


def test_an_exponent_of_the_wrong_sign_is_never_ok(monkeypatch):
    monkeypatch.setattr(models.Ising, "exact_at", lambda *_: {})  # which would see the forgery
    small, large = map(dataclasses.replace, runs())
    trace = dict(large.trace) | {"abs_magnetization": large.trace["abs_magnetization"] / 2}
    (found,) = jaxmc.Scan([small, dataclasses.replace(large, trace=trace)]).crossings
    assert found.exponents["gamma_over_nu"].value < 0
    assert found.exponents["gamma_over_nu"].status.startswith("unphysical")


class Staggered(models.Ising):
    """An antiferromagnet whose order only its user knows."""

    def observe(self, spins):
        signs = 1 - 2 * (np.indices(spins.shape).sum(0) % 2)
        return {"order": abs((spins * signs).mean())}

    def derived(self):
        cumulant = jaxmc.mcmc.Derived(
            lambda t: (t["order"] ** 2, t["order"] ** 4), lambda m2, m4: 1 - m4 / (3 * m2**2)
        )
        return super().derived() | {"binder": cumulant, "own": cumulant}


class WithItsResponse(Staggered):
    def derived(self):
        response = jaxmc.mcmc.Derived(
            lambda t: (t["order"], t["order"] ** 2),
            lambda m, m2: self.beta * self.lattice.size * (m2 - m**2),
        )
        return super().derived() | {"susceptibility": response}


@pytest.mark.thorough
@pytest.mark.parametrize("model", [Staggered, WithItsResponse])
def test_a_users_ratio_takes_exponents_only_from_its_own_order_parameter(model):
    def kernel_of(size, betas):
        return lattice.HeatBath(model((size, size), beta=betas, coupling=-1))

    scan = jaxmc.scan(kernel_of, [2, 4], beta=BETAS, chains=256, steps=2000, seed=1, ratio="own")
    beta = brentq(lambda b: exact(4, b)["binder"] - exact(2, b)["binder"], 0.3, 0.7)
    for (found,) in (scan.crossings, jaxmc.Scan(scan.runs, ratio="binder").crossings):
        assert_sure_of(found.beta, beta, within=0.004)
        assert found.exponents.keys() == {"nu", *["gamma_over_nu"] * (model is WithItsResponse)}
    if model is WithItsResponse:
        growth = exact(4, beta)["susceptibility"] / exact(2, beta)["susceptibility"]
        assert_sure_of(found.exponents["gamma_over_nu"], np.log2(growth), within=0.02)
    else:
        assert "gamma_over_nu needs a `susceptibility`" in repr(scan)


@pytest.mark.parametrize("name", exact(3, 0.3))
def test_curves_are_exact_between_the_simulated_betas(name):
    betas = np.array([[0.25, 0.37], [0.46, 0.65]])
    expected = np.vectorize(lambda beta: exact(4, beta)[name])(betas)
    assert_sure_of(plain().curve(name, 4, temperature=1 / betas), expected, within=0.002)


def test_a_curve_has_no_value_beyond_its_range():
    found = plain().curve("energy", 4, beta=[0.1, 0.2, 0.7, 0.8])
    assert [status.split(":")[0] for status in found.status] == [
        "not covered", "ok", "ok", "not covered",
    ]  # fmt: skip
    assert np.isnan(found.value[[0, 3]]).all()


def test_binned_energies_give_what_the_reweighter_gives_without_bins():
    betas, between = [0.8, 1.0, 1.2], np.array([0.87, 1.13])
    kernel = lattice.HeatBath(models.ON((4, 4), beta=betas))
    run = jaxmc.sample(kernel, chains=64, steps=500, seed=1)
    energy, m = (np.asarray(run.trace[name], float) for name in ("energy", "abs_magnetization"))
    expected = jaxmc.stats.Reweighter(16 * energy, beta=betas).mean(m, beta=between)
    found = jaxmc.Scan([run]).curve("abs_magnetization", 4, beta=between)
    assert (abs(found.value - expected.value) < 0.01 * expected.error).all()
    np.testing.assert_allclose(found.error, expected.error, rtol=0.3)


def part_of(run, chains):
    trace = {name: np.asarray(values)[chains] for name, values in run.trace.items()}
    return dataclasses.replace(run, trace=trace, _start=None)


@pytest.mark.thorough
@pytest.mark.parametrize("chains", [8, 32])  # the first are cut into blocks
def test_errors_are_the_scatter_of_independent_scans(chains, monkeypatch):
    whole, (beta, exponents) = runs(chains=100 * chains, steps=32_000 // chains), exact_crossing()
    # Statuses are not at issue, and each new run's would compile.
    monkeypatch.setattr(jaxmc.Run, "estimate", lambda *_: jaxmc.Estimate(np.ones(len(BETAS)), 1))
    pulls = []
    for k in range(100):
        scan = jaxmc.Scan([part_of(run, slice(k * chains, (k + 1) * chains)) for run in whole])
        pairs = [
            (scan.critical_beta, beta),
            *((scan.exponents[k], x) for k, x in exponents.items()),
        ]
        pulls.append([(found.value - value) / found.error for found, value in pairs])
    assert (abs(np.mean(pulls, 0)) < 0.4).all()
    assert (abs(np.std(pulls, 0) - 1.03) < 0.25).all()  # Student's t with 31 degrees of freedom


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("method", "options", "is_reweighted"),
    [
        (jaxmc.Tempering, {"chains": 128, "steps": 5000}, True),
        (jaxmc.Multicanonical, {"chains": 128, "steps": 20_000}, True),
        (jaxmc.PopulationAnnealing, {"chains": 64, "steps": 2}, False),
        (lambda kernel: kernel, {"chains": 128, "steps": 8192, "bins": 64}, False),
    ],
    ids=["tempering", "multicanonical", "population", "bins"],
)
def test_every_method_gives_the_exact_crossing(method, options, is_reweighted):
    betas = np.linspace(0.7, 0.2, 21 - 15 * is_reweighted)
    scan = jaxmc.Scan([jaxmc.sample(method(ising(n, betas)), seed=n, **options) for n in (3, 4)])
    assert [curves.is_reweighted for curves in line_of(scan).curves] == [is_reweighted] * 2
    assert_exact(scan, blunter=4)
    found = scan.curve("specific_heat", 4, beta=0.41)
    assert_agrees(found, exact(4, 0.41)["specific_heat"], within=0.004)
    if not is_reweighted:
        found, expected = scan.curve("binder", 4, beta=betas), scan.runs[4].estimate("binder")
        np.testing.assert_allclose(found.value, expected.value, atol=2e-6)


@pytest.mark.thorough
def test_a_range_without_the_transition_has_no_crossing():
    scan = jaxmc.Scan(runs(betas=tuple(np.linspace(0.1, 0.3, 6))))
    assert scan.critical_beta.status.startswith("no crossing")
    assert not any(found.reliable for found in scan.exponents.values())
    assert "scan a wider one" in repr(scan)


@pytest.mark.thorough
@pytest.mark.in_ci
def test_curves_that_differ_only_by_noise_do_not_cross():
    whole = runs()[1]
    parts = [part_of(whole, slice(k, None, 8)) for k in range(8)]
    scan = jaxmc.Scan(
        dataclasses.replace(x, notes={"scan": {"size": 4 + k}}) for k, x in enumerate(parts)
    )
    assert all(crossing.beta.status.startswith("no crossing") for crossing in scan.crossings)
    assert any(np.isfinite(crossing.beta.value) for crossing in scan.crossings)


@pytest.mark.thorough
def test_too_few_temperatures_to_interpolate_are_flagged():
    scan = jaxmc.Scan(runs(betas=(0.1, 0.3, 0.5, 0.7), bins=64, steps=512))
    assert abs(scan.critical_beta.value - exact_crossing()[0]) > 4 * scan.critical_beta.error
    assert scan.critical_beta.status.startswith("coarse")
    assert not scan.exponents["nu"].reliable


@pytest.mark.thorough
def test_temperatures_that_do_not_overlap_are_not_reweighted():
    run = jaxmc.sample(ising(32, [0.1, 0.25, 0.7]), chains=32, steps=500, seed=1)
    scan = jaxmc.Scan([run])
    assert not line_of(scan).curves[0].is_reweighted
    assert scan.curve("energy", 32, beta=0.45).status.startswith("coarse")


def test_a_doubt_about_any_beta_reaches_the_crossing():
    small, large = runs()
    caught = np.zeros((1280, len(BETAS)), bool)
    caught[5, -1] = True
    scan = jaxmc.Scan([small, dataclasses.replace(large, trapped={"striped": caught})])
    for found in (scan.critical_temperature, *scan.exponents.values()):
        assert found.status.startswith("stuck: chain 5")


@pytest.mark.thorough
def test_a_glass_keeps_its_errors_over_samples():
    def glass(size, betas):
        return lattice.Replicas(lattice.Metropolis(models.SpinGlass((size,) * 2, beta=betas)))

    betas = np.array([0.3, 0.45, 0.6])
    scan = jaxmc.scan(glass, [4, 6], beta=betas, chains=512, steps=200, seed=1)
    assert scan.ratio == "overlap_kurtosis"
    assert scan.exponents.keys() == {"nu", "gamma_over_nu"}
    assert not scan.critical_beta.reliable  # in two dimensions it has no transition
    for name in ("specific_heat", "overlap_kurtosis", "glass_susceptibility"):
        found, expected = scan.curve(name, 6, beta=betas), scan.runs[6].estimate(name)
        np.testing.assert_allclose(found.value, expected.value, rtol=1e-4)
        np.testing.assert_allclose(found.error, expected.error, rtol=0.3)


@pytest.mark.thorough
def test_overlaps_are_not_reweighted_by_the_energy_of_one_replica():
    run = jaxmc.sample(lattice.Replicas(ising(4, BETAS)), chains=64, steps=200, seed=1)
    assert not line_of(jaxmc.Scan([run])).curves[0].is_reweighted


@pytest.mark.thorough
def test_an_antiferromagnet_crosses_where_the_ferromagnet_does():
    kernel_of = functools.partial(ising, coupling=-1)
    scan = jaxmc.scan(kernel_of, [2, 4], beta=BETAS, chains=256, steps=2000, seed=1)
    beta = brentq(lambda b: exact(4, b)["binder"] - exact(2, b)["binder"], 0.3, 0.7)
    assert scan.ratio == "staggered_binder"
    assert_sure_of(scan.crossings[0].beta, beta, within=0.004)


def test_runs_that_are_no_scan_are_refused():
    small, large = runs()

    def with_model(model):
        return dataclasses.replace(large, kernel=lattice.HeatBath(model))

    for given, message in [
        ([small, small], "two runs have the size 3"),
        ([small, with_model(models.Potts((4, 4), beta=BETAS))], "one model"),
        ([small, with_model(models.Ising((4, 4, 4), beta=BETAS))], "one kind of lattice"),
        ([small, with_model(models.Ising((4, 4), beta=BETAS + 1))], "no range of temperatures"),
        ([with_model(models.Ising((4, 4), beta=0.3))], "two or more temperatures"),
        ([dataclasses.replace(small, steps=0)], "stopped during its warm-up"),
    ]:
        with pytest.raises(ValueError, match=message):
            jaxmc.Scan(given)
    with pytest.raises(ValueError, match="unknown ratio 'energy'"):
        jaxmc.Scan(runs(), ratio="energy")
    with pytest.raises(ValueError, match="two sizes or more"):
        _ = jaxmc.Scan([small]).critical_beta
    with pytest.warns(RuntimeWarning, match="differ in field"):
        jaxmc.Scan([small, with_model(models.Ising((4, 4), beta=BETAS, field=1e-9))])


def test_the_report_and_the_figure():
    text, figure = repr(plain()), jaxmc.plot.scan(plain())
    assert str(plain().critical_temperature) in text
    assert "statistical only" in text
    assert "<table>" in plain()._repr_html_()
    assert figure.get_suptitle() == "Ising model, square lattice, $L$ = 3, 4"
    *_, crossing, collapse = figure.axes
    assert [x.get_text() for x in figure.axes[0].get_legend().texts] == ["$L$ = 3", "$L$ = 4"]
    assert crossing.get_xlabel() == r"$\beta$"
    assert str(plain().critical_beta) in crossing.get_title()
    betas, binder = crossing.lines[0].get_data()
    np.testing.assert_allclose(binder, [exact(3, beta)["binder"] for beta in betas], atol=0.002)
    scale = 3 ** (1 / plain().exponents["nu"].value)
    scaled = (betas - jax.device_get(plain().critical_beta.value)) * scale
    np.testing.assert_allclose(collapse.lines[0].get_xdata(), scaled)
