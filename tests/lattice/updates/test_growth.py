"""Wolff clusters that a CPU grows site by site."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.sparse import coo_array, csgraph

import jaxmc
from jaxmc._xla import tracing_for
from jaxmc.lattice import Lattice, Wolff
from jaxmc.lattice.updates.bonds import at_each_site, can_be_taped
from jaxmc.lattice.updates.growth import grow_cluster
from jaxmc.models import ON, Ising, Phi4, Potts
from jaxmc.rng import Philox, Xoshiro
from tests.helpers import BETA_C, assert_agrees
from tests.lattice.helpers import enumerated, ferromagnet, flips

thorough = pytest.mark.thorough


@pytest.mark.parametrize(
    "lattice",
    [
        Lattice((24, 17), periodic=(True, False)),
        pytest.param(Lattice.triangular((9, 9)), marks=thorough),
        pytest.param(Lattice.honeycomb((4, 6)), marks=thorough),
        pytest.param(Lattice((2, 1, 9)), marks=thorough),
        pytest.param(Lattice((4,) * 5, periodic=False), marks=thorough),
        pytest.param(Lattice((2, 3) * 4), marks=thorough),
    ],
)
def test_a_cluster_is_scipys_component(lattice):
    random, density = np.random.default_rng(0), np.linspace(0, 1, 40)[:, None, None] ** 2
    bonds = random.random((40, len(lattice.stencil), lattice.size)) < density
    bonds, roots = bonds & lattice.present()[::2], random.integers(lattice.size, size=40)

    def grow(bonds, root):
        return grow_cluster(lattice, at_each_site(lattice, list(bonds)), root, Philox(1))[0]

    found = jax.jit(jax.vmap(grow))(bonds, roots)
    for is_in, open_bonds, root in zip(found, bonds, roots, strict=True):
        ends = np.nonzero(open_bonds)[1], lattice.neighbours()[::2][open_bonds]
        graph = coo_array((np.ones(len(ends[0])), ends), shape=(lattice.size,) * 2)
        _, labels = csgraph.connected_components(graph, directed=False)
        np.testing.assert_array_equal(is_in, labels == labels[root])


@thorough
@pytest.mark.parametrize("x64", [False, True])
@pytest.mark.parametrize(
    "build",
    [
        lambda: Ising((4, 6, 5), beta=0.25),
        lambda: Potts(Lattice.triangular((7, 8), periodic=False), beta=0.7),
        lambda: ON((8, 8), beta=1.2, components=2),
    ],
)
def test_philox_gives_the_chain_that_accelerators_do(build, x64):
    def chain(rng):
        def step(carry, _):
            state, info, rng = kernel.step(carry[1], carry[0])
            return (state, rng), info.accepted

        return jax.lax.scan(step, kernel.init(rng, "hot"), length=30)[1]

    with jax.enable_x64(x64):
        kernel, rngs = Wolff(build(), clusters=2), Philox(1).split(5)
        grown = jax.jit(jax.vmap(chain))(rngs)
        with tracing_for("gpu"):
            labelled = jax.jit(jax.vmap(chain))(rngs)
    assert len(np.unique(grown)) > 20
    np.testing.assert_array_equal(grown, labelled)


def potts_on_a_torus():
    def energy(states):
        return -sum(states == np.roll(states, 1, axis) for axis in (1, 2)).sum((1, 2))

    exact = enumerated(energy, 0.9, (3, 3), range(3), energy) / 9
    return Potts((3, 3), beta=0.9), exact


def antiferromagnet_on_an_odd_torus():
    def energy(states):
        return -ferromagnet(states) / 2

    exact = enumerated(energy, 0.7, (3, 4), (-1, 1), energy) / 12
    return Ising((3, 4), beta=0.7, coupling=-0.5), exact


def known(model):
    return model, model.exact()["energy"]


TAPED = {
    "Ising, longer than a tape": lambda: known(Ising((48, 48), beta=BETA_C)),
    "Ising in four dimensions": lambda: known(Ising((2, 2, 2, 2), beta=0.15)),
    "Ising with a coupling": antiferromagnet_on_an_odd_torus,
    "Potts": potts_on_a_torus,
    "O(3)": lambda: known(ON(Lattice((40,), periodic=False), beta=6)),
}


@thorough
@pytest.mark.parametrize("name", TAPED)
def test_bonds_from_a_tape_give_the_exact_energy(name):
    model, exact = TAPED[name]()
    assert can_be_taped(model, Xoshiro(1))
    steps = 3_000_000 // (model.lattice.size + 200)
    run = jaxmc.sample(Wolff(model, clusters=3), chains=32, steps=steps, seed=Xoshiro(1))
    assert_agrees(run.estimate("energy"), exact, within=2e-3)


@thorough
@pytest.mark.parametrize("x64", [False, True])
def test_a_tape_opens_the_bonds_of_a_scalar_field_with_their_probability(x64):
    field, beta = np.array([0.3, 1.0, 0.2, 2.0, -1.0]), 0.8
    with jax.enable_x64(x64):
        kernel = Wolff(Phi4(Lattice((5,), periodic=False), mass_squared=1, quartic=1, beta=beta))

        def moved(rng):
            return kernel.position(kernel.step(rng, kernel.init(rng, field)[0])[0]) * field < 0

        found = np.asarray(jax.jit(jax.vmap(moved))(Xoshiro(1).split(100_000)))
    opens = np.maximum(1 - np.exp(-2 * beta * field[1:] * field[:-1]), 0)
    exact = np.mean([[opens[min(a, b) : max(a, b)].prod() for a in range(5)] for b in range(5)], 0)
    assert np.all(abs(found.mean(0) - exact) < 4 * np.sqrt(exact * (1 - exact) / len(found)))


def test_no_tape_serves_an_embedding_that_it_does_not_know():
    class Own(Ising):
        def embedding(self, rng):
            return flips(lambda _, here, ahead: 2.0 * here * ahead), rng

    assert not can_be_taped(Own((4, 4), beta=0.3), Xoshiro(1))
    assert not can_be_taped(Ising((4, 4), beta=0.3, coupling=[1, 2]), Xoshiro(1))


@thorough
@pytest.mark.parametrize("make", [Philox, Xoshiro])
def test_a_gradient_passes_through_a_step(make):
    kernel = Wolff(Phi4((4, 4), mass_squared=1, quartic=1))
    state, rng = kernel.init(make(1), "hot")

    def squares(kernel, state):
        return jnp.sum(kernel.step(rng, state)[0][0] ** 2)

    with pytest.warns(Warning, match="jaxmc.expectation"):
        slopes = eqx.filter_jit(eqx.filter_grad(lambda both: squares(*both)))((kernel, state))
    assert slopes[0].model.beta == 0
    np.testing.assert_allclose(slopes[1][0], 2 * state[0], rtol=1e-6)


@thorough
@pytest.mark.optimised
@pytest.mark.parametrize("make", [Philox, Xoshiro])
@pytest.mark.parametrize(
    "build",
    [
        lambda: Ising((64, 64), beta=0.4),
        lambda: ON((3,) * 6, beta=0.1),
        lambda: ON((3,) * 8, beta=0.1),
    ],
)
def test_the_loop_over_sites_is_native_code(build, make):
    kernel, rngs = Wolff(build()), make(1).split(2)
    step = jax.jit(jax.vmap(lambda rng: kernel.step(rng, kernel.init(rng, "hot")[0])))
    lines = step.lower(rngs).compile().as_text().splitlines()
    cells = f"[{kernel.model.lattice.size + 1}]"
    assert any("xla_cpu_small_call" in line and cells in line for line in lines)
