"""A Hamiltonian with the rest of the library."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import softmax

import jaxmc
from jaxmc import Hamiltonian, lattice, mcmc, models
from jaxmc.lattice import Graph, HeatBath, Lattice, Metropolis, SwendsenWang, Wolff
from jaxmc.lattice.updates.one_word import scaled_exp
from jaxmc.mcmc.description import describe
from jaxmc.rng import Philox, Xoshiro
from jaxmc.terms import Group, Order, Pair, Reals, Site, States, UnitVectors
from tests.helpers import assert_agrees, assert_same_run, assert_sure_of
from tests.models.hamiltonian.cases import blume_capel, clock, exchange, heisenberg, random_case

thorough, in_ci = pytest.mark.thorough, pytest.mark.in_ci
BRIEFLY = {"chains": 4, "steps": 20, "warmup": 10, "seed": 1}
SPINS = States([-1, 1])
RING = 1 - 2.0 * np.indices((2,) * 6).reshape(6, -1).T


def test_the_ising_model_is_packed_and_repeats_the_built_in_one():
    field = Site(lambda s: -s, coupling=0.2)
    own = Metropolis(exchange((16, 16), SPINS, 0.4, field=field))
    assert describe(own).packed_words(Philox(0))
    runs = [
        jaxmc.sample(kernel, **BRIEFLY | {"seed": Xoshiro(1)}, init="up", check_start=False)
        for kernel in (own, Metropolis(models.Ising((16, 16), beta=0.4, field=0.2)))
    ]
    for name, records in runs[1].trace.items():
        np.testing.assert_allclose(runs[0].trace[name], records, atol=1e-6)
    np.testing.assert_array_equal(runs[0].trace["field"], -runs[1].trace["magnetization"])


@thorough
@pytest.mark.parametrize("update", [Metropolis, HeatBath])
def test_a_lattice_gas_is_packed_too(update):
    gas = exchange((16, 16), States([1, 0]), 1.2, density=Site(lambda n: n, coupling=2))
    assert describe(update(gas)).packed_words(Philox(0))
    run = jaxmc.sample(update(gas), chains=64, steps=2000, seed=1)
    exact = models.Ising((16, 16), beta=0.3).exact()["energy"]
    assert_sure_of(run.estimate("density"), 0.5, within=0.001)
    assert_sure_of(run.estimate("energy"), exact / 4 + 0.5, within=0.0003)
    assert_sure_of(run.estimate("exchange"), exact / 4 - 0.5, within=0.002)


@thorough
@pytest.mark.parametrize("update", [Metropolis, Wolff])
def test_two_states_on_a_graph_with_a_hub_are_the_built_in_model(update):
    graph = Graph([(0, k, 0.1 * (k % 3)) for k in range(1, 20)] + [(1, 2, -1.0)])
    field = np.linspace(-0.5, 1, 20)
    own = exchange(graph, SPINS, 0.8, field=Site(lambda s: -s, coupling=field))
    kernels = update(own), HeatBath(models.Ising(graph, beta=0.8, field=field))
    found, expected = (
        jaxmc.sample(kernel, chains=256, steps=3000, seed=1).estimate("energy")
        for kernel in kernels
    )
    assert abs(found.value - expected.value) < 4 * np.hypot(found.error, expected.error) < 0.004


@pytest.mark.parametrize("update", [Wolff, pytest.param(SwendsenWang, marks=[thorough, in_ci])])
def test_the_built_in_ising_model_has_clusters_in_a_field(update):
    model = models.Ising((4, 4), beta=0.3, field=0.5)
    run = jaxmc.sample(update(model), chains=128, steps=3000, seed=1, check_start=False)
    assert_agrees(run.estimate("energy"), -1.457219, within=0.005)
    assert_agrees(run.estimate("magnetization"), 0.629360, within=0.003)


@thorough
@pytest.mark.parametrize("states", [4, 20])
@pytest.mark.parametrize("update", [Metropolis, HeatBath, Wolff, SwendsenWang])
def test_a_ring_of_clocks_has_the_energy_of_its_transfer_matrix(states, update):
    run = jaxmc.sample(update(clock((6,), 1.2, states)), chains=256, steps=2000, seed=1)
    cosines = np.cos(2 * np.pi * np.arange(states) / states)
    values, slopes = (np.fft.fft(x * np.exp(1.2 * cosines)).real for x in (1, cosines))
    assert_sure_of(run.estimate("energy"), -slopes @ values**5 / (values**6).sum(), within=0.002)


@thorough
def test_a_stated_reflection_is_used():
    well = Site(lambda s: (s - 2) ** 2 / 2)
    bond = lambda a, b: -0.3 * (a - 2) * (b - 2)  # noqa: E731
    with pytest.raises(ValueError, match="no reflection was found"):
        Wolff(exchange((8,), Reals(), 1, bond, well=well))
    model = exchange((8,), Reals(), 1, bond, well=well, reflection=lambda s: 4 - s)
    run = jaxmc.sample(
        mcmc.Cycle([HeatBath(model), Wolff(model, 8)]), chains=64, steps=2000, seed=1
    )
    variance = np.mean(1 / (1 - 0.6 * np.cos(np.pi * np.arange(8) / 4)))
    assert_sure_of(run.estimate("well"), variance / 2, within=0.003)
    assert run.acceptance[1] > 0.125


@thorough
@pytest.mark.parametrize("update", [Metropolis, Wolff])
def test_empty_and_fixed_sites(update):
    occupied, fixed = np.arange(8) != 7, (np.arange(8) == 6, -1)
    named = {"bond": Pair(lambda a, b: -a * b), "field": Site(lambda s: -s, coupling=0.3)}
    options = {"order": Order(lambda s: s), "occupied": occupied, "fixed": fixed}
    model = Hamiltonian((8,), SPINS, beta=0.7, terms=named, **options)
    run = jaxmc.sample(update(model), chains=128, steps=3000, seed=1)
    spins = np.pad(RING, ((0, 0), (0, 1)), constant_values=-1)
    energies = -(spins[:, 1:] * spins[:, :-1]).sum(1) - 0.3 * spins.sum(1)
    for name, each in {"energy": energies, "magnetization": spins.sum(1)}.items():
        assert_sure_of(run.estimate(name), softmax(-0.7 * energies) @ each / 8, within=0.004)


def with_samples(bonds, beta, space=SPINS):
    named = {"bond": Pair(lambda a, b: -jnp.sum(a * b), coupling=bonds)}
    return Hamiltonian((6,), space, beta=beta, terms=named, order=Order(lambda s: s))


@thorough
@pytest.mark.parametrize(
    "build",
    [
        pytest.param(Metropolis, marks=in_ci),
        HeatBath,
        SwendsenWang,
        lambda model: jaxmc.Tempering(lattice.Houdayer(Metropolis(model))),
        lambda model: jaxmc.PopulationAnnealing(HeatBath(model), population=128, sweeps=2),
        lattice.Auto,
    ],
)
def test_each_chain_takes_its_sample_of_disorder(build, tmp_path):
    bonds, betas = np.random.default_rng(2).normal(size=(4, 1, 6)), [0.4, 0.8]
    kernel = build(with_samples(bonds, betas))
    steps = 16 if isinstance(kernel, jaxmc.PopulationAnnealing) else 2000
    run = jaxmc.sample(kernel, chains=32, steps=steps, seed=1, out=tmp_path / "run.nc")
    energies = -bonds[:, 0] @ (RING * np.roll(RING, -1, 1)).T
    exact = np.array([(softmax(-beta * energies, 1) * energies).sum(1) / 6 for beta in betas]).T
    for sample, energy in enumerate(exact):
        assert_agrees(jaxmc.stats.estimate(run.trace["energy"][sample::4]), energy, within=0.006)
    # The error is that of four samples, not of 32 chains.
    np.testing.assert_allclose(run.estimate("energy").error, exact.std(0, ddof=1) / 2, rtol=0.15)
    assert_same_run(jaxmc.load(tmp_path / "run.nc"), run)


@thorough
def test_vectors_have_samples_too():
    bonds = np.array([0.5, -2.0])[:, None, None] * np.ones((1, 6)) * (np.arange(6) < 5)
    model = with_samples(bonds, 1, UnitVectors(3))
    for kernel in Metropolis(model), mcmc.Cycle([HeatBath(model), Wolff(model)]):
        run = jaxmc.sample(
            kernel, chains=64, steps=3000, seed=1, tune=isinstance(kernel, Metropolis)
        )
        for k, bond in enumerate([0.5, 2]):
            found = jaxmc.stats.estimate(run.trace["energy"][k::2])
            assert_agrees(found, -5 / 6 * (bond / np.tanh(bond) - 1), within=0.004)


def test_no_sample_is_left_out():
    with pytest.raises(ValueError, match="hold 5 samples"):
        jaxmc.sample(Metropolis(with_samples(np.ones((5, 1, 6)), 1)), **BRIEFLY)


def test_stripes_have_an_order_and_a_length():
    named = {"far": Pair(lambda a, b: a * b, [(1, 1), (1, -1)])}
    order = Order(lambda s: s, wavevectors=[(np.pi, 0), (0, np.pi)])
    kernel = Metropolis(
        Hamiltonian((4, 6), SPINS, beta=1, terms=named, order=order, measure="length_ratio")
    )
    spins = np.random.default_rng(1).choice([-1, 1], (4, 6))
    found = jax.jit(lambda x: kernel.observe(kernel.init(Philox(0), x)[0]))(spins)
    power = abs(np.fft.fft2(spins)) ** 2 / 24
    assert found["zero_mode"] == pytest.approx(power[2, 0] + power[0, 3])
    assert found["lowest_mode"] == pytest.approx(power[3, 0] + power[1, 3], rel=1e-5)
    assert found["abs_magnetization"] ** 2 == pytest.approx(
        (power[2, 0] + power[0, 3]) / 24, rel=1e-5
    )


@thorough
@pytest.mark.parametrize("where", ["coupling", "function"])
def test_an_expectation_has_a_gradient_in_a_coupling_and_in_a_function(where):
    def model(d):
        site = Site(lambda s: s**2, coupling=d) if where == "coupling" else Site(lambda s: d * s**2)
        return exchange((6,), States([-1, 0, 1]), 0.7, crystal=site)

    run = jaxmc.sample(
        HeatBath(model(0.5)), chains=100_000, steps=1, warmup=50, seed=1, check_start=False
    )
    slope = jax.grad(lambda d: jaxmc.expectation(model(d), "exchange", run.positions))(0.5)
    spins = np.indices((3,) * 6).reshape(6, -1).T - 1
    bonds, filled = -(spins * np.roll(spins, 1, 1)).sum(1), (spins**2).sum(1)
    covariance = np.cov(bonds, filled, aweights=softmax(-0.7 * (bonds + 0.5 * filled)), ddof=0)
    assert slope == pytest.approx(-0.7 * covariance[0, 1] / 6, rel=0.02)


@thorough
@pytest.mark.parametrize("model", [lambda: clock((8, 8), 0.9), lambda: heisenberg((8, 8), 1)])
def test_a_split_lattice_has_the_same_records(model):
    kernel, options = Metropolis(model()), BRIEFLY | {"steps": 4, "warmup": 0}
    whole, split = (jaxmc.sample(kernel, split=n, devices=n, **options) for n in (1, 2))
    assert_same_run(split, whole, rounding=1e-4)


SAVED = {
    "blume-capel": lambda: blume_capel(
        (4, 4), 0.5, 0.3, phases=[np.eye(4)], reflection=lambda s: -s
    ),
    "kagome": lambda: random_case("kagome").model,
    "honeycomb": lambda: random_case("honeycomb", 1).model,
    "graph": lambda: random_case("graph").model,
    "waves": lambda: random_case("torus").model,
    "vector states": lambda: exchange((4,), States([(1, 0), (0, 1), (-1, 0)]), 1, jnp.dot),
    "polynomials": lambda: heisenberg(
        Lattice.triangular((3, 3)),
        [0.5, 1],
        cubic=Site(lambda s: jnp.sum(s**4), coupling=0.2),
        ring=Group(lambda a, b, c: a @ jnp.cross(b, c), [(0, 0), (1, 0), (1, 1)]),
        reflection=lambda s: -s,
    ),
}


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[] if x == "blume-capel" else thorough) for x in SAVED]
)
def test_a_run_file_resumes_without_the_code(name, tmp_path):
    kernel = Metropolis(SAVED[name]())
    whole = jaxmc.sample(kernel, **BRIEFLY)
    jaxmc.sample(kernel, **BRIEFLY | {"steps": 7}, out=tmp_path / "run.nc")
    resumed = jaxmc.resume(tmp_path / "run.nc", steps=20)
    assert_same_run(resumed, whole)
    assert resumed.names == whole.names


@thorough
@in_ci
def test_a_function_that_no_file_can_hold_is_named(tmp_path):
    def kernel(factor):
        return Metropolis(exchange((4,), Reals(), 1, well=Site(lambda s: jnp.cosh(factor * s))))

    jaxmc.sample(kernel(2), **BRIEFLY, out=(path := tmp_path / "run.nc"))
    with pytest.raises(ValueError, match="in the term 'well': pass it to"):
        jaxmc.load(path)
    with pytest.raises(ValueError, match="does not"):
        jaxmc.resume(path, kernel(3), steps=30)
    assert jaxmc.resume(path, kernel(2), steps=30).steps == 30


@thorough
def test_a_run_can_be_drawn():
    run = jaxmc.sample(Metropolis(blume_capel((8, 8), 0.4)), chains=8, steps=200, seed=1)
    (image,) = (image for axes in jaxmc.plot.run(run).axes for image in axes.images)
    np.testing.assert_array_equal(image.get_array(), run.positions[0])


def test_the_cheap_exponential_is_as_good_as_float32():
    x = np.append(np.linspace(-22, 0.5, 100_001, dtype="f4"), np.float32(0))
    found = np.asarray(jax.jit(scaled_exp)(x), float) / 2**31
    assert np.all(abs(found / np.exp(x.astype(float)) - 1) < 2e-7 * (1.5 + abs(x)))
    low, high = scaled_exp(jnp.array([-1e30, 1e30], "f4"))
    assert low < 1 and high > 2.0**31


@pytest.mark.parametrize(
    ("update", "rng"), [(Wolff, Xoshiro), pytest.param(SwendsenWang, Philox, marks=thorough)]
)
def test_clusters_see_each_bond_of_a_crystal_that_shares_its_step(update, rng):
    """Both sites of a cell have a bond to the next cell, which makes two rings of six."""
    ladder = Lattice((6,), cell=lattice.UnitCell([[1, 0]], [[0, 0], [0, 2]]))
    bond = Pair(lambda a, b: -a * b, offsets=[(0, 0, [1]), (1, 1, [1])])
    model = Hamiltonian(ladder, SPINS, beta=0.5, terms={"bond": bond})
    run = jaxmc.sample(update(model), chains=128, steps=2000, seed=rng(1), check_start=False)
    t = np.tanh(0.5)
    assert_agrees(run.estimate("energy"), -(t + t**5) / (1 + t**6), within=0.004)


def test_a_subclass_keeps_its_own_embedding_and_proposal():
    class Mirrored(models.ON):
        def embedding(self, rng):
            def move(spins, flips):
                return jnp.where(flips[None] == 1, -spins, spins)

            return lattice.Embedding(lambda _, a, b: 2 * (a * b).sum(0), move), rng

    def stepped(anisotropy):
        kernel = SwendsenWang(Mirrored((4,), beta=1, components=2, anisotropy=anisotropy))
        state, rng = kernel.init(Philox(1), "hot")
        state, _, rng = jax.jit(lambda *given: kernel.step(*given))(rng, state)
        return state[0], rng.bits(2)[0]

    jax.tree.map(np.testing.assert_array_equal, stepped(0.5), stepped(None))

    class Flip(mcmc.Proposal):
        def propose(self, rng, position):
            return -position, 0.0, rng

    class Flipping(models.Ising):
        def proposal(self):
            return Flip()

    assert lattice.Houdayer(Metropolis(Flipping((4,), beta=1))).count == 2
