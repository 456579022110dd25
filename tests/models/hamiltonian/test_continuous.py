"""Hamiltonians of vectors and of reals on small rings, against quadrature over every site."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmc
from jaxmc import Hamiltonian, lattice, mcmc, models
from jaxmc.lattice import Graph, HeatBath, Metropolis, Overrelaxation, SwendsenWang, Wolff
from jaxmc.lattice.terms.forms import Expansion, forms_of
from jaxmc.terms import Group, Order, Pair, Reals, Site, UnitVectors
from tests.helpers import assert_agrees

thorough = pytest.mark.thorough


def nodes_of(space):
    """With their weights."""
    if space == UnitVectors(3):
        (z, weights), turns = np.polynomial.legendre.leggauss(9), np.arange(16) * np.pi / 8
        x, y = (np.outer(np.sqrt(1 - z**2), part(turns)).ravel() for part in (np.cos, np.sin))
        return np.stack([x, y, np.repeat(z, 16)], 1), np.repeat(weights, 16)
    if space == UnitVectors(2):
        turns = np.arange(24) * np.pi / 12
        return np.stack([np.cos(turns), np.sin(turns)], 1), np.ones(24)
    line = np.linspace(-4.5, 4.5, 37)
    nodes = np.stack(np.meshgrid(line, line), -1).reshape(-1, 2) if space.components else line
    return nodes, np.ones(len(nodes))


def exact_totals(space, size, named):
    """At beta = 1. Each term joins consecutive sites of a ring."""
    nodes, weights = nodes_of(space)
    grid, totals = np.indices((len(nodes),) * size, sparse=True), {}
    for name, (arity, function, _) in named.items():
        for k in range(arity):
            function = jax.vmap(function, [0 if j == arity - 1 - k else None for j in range(arity)])
        table = np.asarray(function(*[nodes] * arity), float)
        each = (table[tuple(grid[(x + k) % size] for k in range(arity))] for x in range(size))
        totals[name] = sum(each) / size
    totals["energy"] = sum(named[name][2] * totals[name] for name in named)
    weight = np.exp(-size * totals["energy"] + sum(np.log(weights)[x] for x in grid))
    return {name: (weight * x).sum() / weight.sum() for name, x in totals.items()}


DOT, FIELD = (2, lambda a, b: -a @ b, 0.8), (1, lambda s: -s[-1], 0.5)
GRADIENT = (2, lambda a, b: jnp.sum((a - b) ** 2) / 2, 0.7)
EXACT, CLUSTERS = ["heat bath", "overrelaxation"], ["wolff", "swendsen-wang"]
CASES = {
    "xy in a field": (
        UnitVectors(2),
        4,
        {"bond": DOT, "field": FIELD},
        [*EXACT, *CLUSTERS, "planes"],
    ),
    "nematic": (UnitVectors(2), 4, {"bond": (2, lambda a, b: -((a @ b) ** 2), 1.5)}, CLUSTERS),
    "villain": (
        UnitVectors(2),
        4,
        {"bond": (2, lambda a, b: -jnp.exp(a @ b), 0.5), "field": FIELD},
        CLUSTERS,
    ),
    "xxz": (
        UnitVectors(3),
        2,
        {"bond": (2, lambda a, b: jnp.sum((a - b) ** 2) / 2 + 0.5 * a[2] * b[2], 0.7)},
        EXACT + CLUSTERS,
    ),
    "easy axis": (
        UnitVectors(3),
        2,
        {"bond": DOT, "axis": (1, lambda s: -(s[2] ** 2), 1)},
        EXACT + CLUSTERS,
    ),
    "chiral": (
        UnitVectors(3),
        3,
        {
            "bond": DOT,
            "twist": (2, lambda a, b: jnp.cross(a, b)[2], 0.9),
            "chirality": (3, lambda a, b, c: a @ jnp.cross(b, c), 0.4),
            "field": FIELD,
        },
        EXACT + CLUSTERS,
    ),
    "gaussian": (
        Reals(),
        4,
        {"bond": GRADIENT, "mass": (1, lambda s: (s - 0.3) ** 2, 0.8)},
        [*EXACT, *CLUSTERS, "hmc"],
    ),
    "two fields": (
        Reals(2),
        2,
        {"bond": GRADIENT, "well": (1, lambda s: (s @ s - 1) ** 2 / 4 + s[0] / 3, 0.5)},
        [*CLUSTERS, "hmc"],
    ),
    "sine-gordon": (
        Reals(),
        3,
        {"bond": (2, lambda a, b: jnp.cos(a - b), -0.6), "well": (1, jnp.cosh, 1.5)},
        [*CLUSTERS, "hmc"],
    ),
}


def after_a_sweep(update):
    return lambda model: mcmc.Cycle([Metropolis(model), mcmc.Repeat(update(model), 5)])


UPDATES = {
    "metropolis": lambda model: Metropolis(model, hits=3),
    "heat bath": HeatBath,
    "overrelaxation": lambda model: mcmc.Cycle([HeatBath(model), Overrelaxation(model)]),
    "wolff": after_a_sweep(Wolff),
    "swendsen-wang": after_a_sweep(SwendsenWang),
    "hmc": lambda model: lattice.HMC(model, 0.2, 6),
    "planes": lambda model: mcmc.Cycle([lattice.Reflections(model), lattice.PlaneRotations(model)]),
}


def on_a_ring(name, is_graph=False):
    space, size, named, _ = CASES[name]

    def term(arity, function, coupling):
        if arity == 1:
            return Site(function, coupling=coupling)
        if not is_graph:
            return Group(function, np.arange(arity)[:, None], coupling=coupling)
        sites = (np.arange(size)[:, None] + np.arange(arity)) % size
        return Group(function, sites=sites, coupling=coupling)

    shape = Graph([(0, 1)], size) if is_graph else (size,)
    return Hamiltonian(shape, space, beta=1, terms={k: term(*x) for k, x in named.items()})


@pytest.mark.parametrize(
    ("name", "update", "is_graph"),
    [
        pytest.param(
            name,
            update,
            is_graph,
            marks=[] if (name, update, is_graph) == ("gaussian", "heat bath", False) else thorough,
        )
        for name, (*_, updates) in CASES.items()
        for update in ["metropolis", *updates]
        for is_graph in (False, True)[: 1 + (name in ("gaussian", "villain"))]
    ],
)
def test_each_update_samples_each_kind_of_term(name, update, is_graph):
    kernel = UPDATES[update](on_a_ring(name, is_graph))
    run = jaxmc.sample(kernel, chains=256, steps=1500, warmup=200, seed=1, check_start=False)
    for observable, exact in exact_totals(*CASES[name][:3]).items():
        assert_agrees(run.estimate(observable), exact, within=0.004)


@thorough
@pytest.mark.parametrize("name", CASES)
def test_all_its_methods_state_one_hamiltonian(name):
    assert lattice.check_local_energy(on_a_ring(name)) < 1e-3


@pytest.mark.parametrize("name", ["nematic", "two fields", "sine-gordon"])
@pytest.mark.parametrize("update", [HeatBath, Overrelaxation])
def test_an_update_that_would_not_be_exact_is_refused_with_the_term(name, update):
    with pytest.raises(ValueError, match=r"the term '\w+' is not (linear|Gaussian)"):
        update(on_a_ring(name))


@pytest.mark.parametrize(
    ("function", "is_polynomial"),
    [
        (lambda a, b: jnp.cross(a, b) @ np.array([1, 2, 3.0]) + jnp.outer(a, b).sum() / 4, True),
        (lambda a, b: a @ np.arange(9.0).reshape(3, 3) @ b[::-1] - jnp.sqrt(2) * a[0] ** 3.0, True),
        (
            lambda a, b: jnp.mean(jnp.square(jnp.concatenate([a[:2], -b]))) + a[np.array([2])][0],
            True,
        ),
        (lambda a, b: jnp.where(a[0] > 1e3, 1e9, a @ b), False),  # which no probe would show
        (lambda a, b: (a[0] - 1000) ** 2 / 1e6, False),
        (lambda a, b: a[0] / (2 + b[0] ** 2), False),
        (lambda a, b: a[0].astype(int) * b[0], False),
    ],
)
def test_a_polynomial_is_read_off_the_operations(function, is_polynomial):
    (form,) = forms_of(function, Reals(3), 2)
    a, b = 2 * np.random.default_rng(1).normal(size=(2, 3, 9)).astype("f4")
    assert isinstance(form, Expansion) == is_polynomial
    np.testing.assert_allclose(form(a, b), jax.vmap(function, -1)(a, b), rtol=1e-4, atol=1e-4)


@thorough
def test_values_far_from_zero_keep_their_digits():
    named = {
        "bond": Pair(lambda a, b: (a - b) ** 2 / 2),
        "well": Site(lambda s: (s - 3e3) ** 2 / 2),
    }
    kernel = Metropolis(Hamiltonian((4, 4), Reals(), beta=1, terms=named))
    run = jaxmc.sample(
        kernel, chains=64, steps=2000, seed=1, init=np.full((4, 4), 3e3), check_start=False
    )
    assert_agrees(run.estimate("energy"), 0.5, within=0.002)


@thorough
def test_the_xy_model_has_the_observables_of_the_built_in_one():
    measure = ["helicity", "vortex_density", "length_ratio", "structure_factor"]
    bond = {"bond": Pair(lambda a, b: -a @ b, coupling=[1, 0.5])}
    own = Hamiltonian(
        (4, 6), UnitVectors(2), beta=1, terms=bond, order=Order(lambda s: s), measure=measure
    )
    built_in = models.ON((4, 6), beta=1, components=2, coupling=[1, 0.5], measure=measure)
    position, rng = built_in.start(jaxmc.rng.Philox(1), True)
    found, expected = (x.observe(x.init(rng, position)[0]) for x in map(HeatBath, (own, built_in)))
    for name, value in expected.items():
        np.testing.assert_allclose(found[name], value, atol=1e-5, err_msg=name)


@thorough
@pytest.mark.parametrize("update", [Wolff, SwendsenWang])
def test_built_in_vectors_have_clusters_in_a_field_and_an_anisotropy(update):
    named = {"bond": DOT, "field": FIELD, "axis": (1, lambda s: -(s[-1] ** 2), -0.7)}
    model = models.ON((4,), beta=1, components=2, coupling=0.8, field=0.5, anisotropy=-0.7)
    run = jaxmc.sample(update(model), chains=256, steps=3000, seed=1)
    exact = exact_totals(UnitVectors(2), 4, named)["energy"]
    assert_agrees(run.estimate("energy"), exact, within=0.002)
