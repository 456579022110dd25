"""Every model with every update: the kernel contract, and an independent exact value."""

import functools
import itertools

import jax
import numpy as np
import pytest
import scipy.stats
from scipy.special import softmax

from jaxmc import lattice, mcmc
from jaxmc.lattice import Graph, HeatBath, Lattice, Metropolis, Overrelaxation, SwendsenWang, Wolff
from jaxmc.models import ON, Gauge, Gaussian, Ising, Phi4, Potts, SpinGlass
from tests.compiler import OPTIMISED
from tests.contract import assert_runs
from tests.models import hamiltonians as plain

pytestmark = pytest.mark.thorough

RANDOM = np.random.default_rng(0)
DRAWS = 10_000


def hybrid(model):
    return mcmc.Cycle([Overrelaxation(model), HeatBath(model)])


def with_clusters(model):
    return mcmc.Cycle([Metropolis(model), SwendsenWang(model), Wolff(model)])


def variant(update, **options):
    return functools.partial(update, **options)


def enumerated(model, values, wrap=lambda spins: spins):
    shape = model.lattice.shape
    spins = np.reshape(list(itertools.product(values, repeat=np.prod(shape))), (-1, *shape))
    states = jax.vmap(wrap)(spins)
    energies = np.asarray(jax.vmap(model.energy)(states), float)
    exact = softmax(-float(model.beta) * energies) @ energies / model.lattice.size
    target = {"states": states, "log_density": lambda s: -model.beta * model.energy(s)}
    return model, "energy", exact, target


def frustrated_ising():
    grid = Lattice.triangular((3, 3), periodic=(True, False))
    return enumerated(Ising(grid, beta=0.5, coupling=RANDOM.normal(size=(3, 3, 3))), (-1, 1))


def ising_in_a_field():
    grid = Lattice((6,), [(1,), (2,)])
    return enumerated(Ising(grid, beta=0.4, coupling=[1, -0.5], field=0.3), (-1, 1))


def glass(shape, disorder):
    couplings = np.random.default_rng(3).normal(size=(len(shape), *shape))
    couplings = np.sign(couplings) if disorder == "bimodal" else couplings
    model = SpinGlass(shape, beta=0.5, disorder=disorder)
    return enumerated(model, (-1, 1), lambda spins: {"spins": spins, "couplings": couplings})


def potts():
    return enumerated(Potts(Lattice.honeycomb((1, 3)), beta=0.9), range(3))


def chain(components):
    model = ON(Lattice((4,), periodic=False), beta=1.5, components=components)
    if components == 1:
        return model, "energy", -0.75 * np.tanh(1.5), None
    # Each spin is its neighbour's frame applied to an independent draw about the first axis.
    axis = np.eye(components)[0]
    spins = [scipy.stats.uniform_direction(components).rvs(DRAWS, RANDOM)]
    for _ in range(3):
        step = scipy.stats.vonmises_fisher(axis, 1.5).rvs(DRAWS, RANDOM)
        mirror = (axis - spins[-1]) / np.linalg.norm(axis - spins[-1], axis=1, keepdims=True)
        spins.append(step - 2 * (step * mirror).sum(1, keepdims=True) * mirror)
    return model, "energy", model.exact()["energy"], {"draws": np.stack(spins, 1)}


def gaussian():
    model = Gaussian((4, 2), mass=0.7, beta=2)
    covariance = np.linalg.inv(2 * np.reshape(jax.hessian(model.energy)(np.zeros((4, 2))), (8, 8)))
    draws = RANDOM.multivariate_normal(np.zeros(8), covariance, DRAWS).reshape(-1, 4, 2)
    np.testing.assert_allclose(model.exact()["phi2"], np.trace(covariance) / 8, rtol=1e-5)
    return model, "phi2", model.exact()["phi2"], {"draws": draws}


def phi4():
    # On a ring, by the transfer matrix on a grid.
    phi = np.linspace(-4, 4, 401)
    site = -0.5 * phi**2 + 0.5 * phi**4
    transfer = np.exp(-(np.subtract.outer(phi, phi) ** 2 + np.add.outer(site, site)) / 2)
    weights = np.diag(np.linalg.matrix_power(transfer, 4))
    return Phi4((4,), mass_squared=-1, quartic=0.5), "phi2", weights @ phi**2 / weights.sum(), None


def gauge(n, beta, plaquette):
    model = Gauge((4, 6) if n > 1 else (6, 8), beta=beta, n=n, special=n > 1)
    np.testing.assert_allclose(model.exact()["plaquette"], plaquette, atol=1e-6)
    return model, "plaquette", plaquette, None


def listed_states(model, states, energies):
    """From flat states, and energies that the model has had no part in."""
    exact = plain.boltzmann(energies, float(model.beta)) @ energies / model.lattice.size
    target = {
        "states": states.reshape(-1, *model.lattice.shape),
        "log_density": lambda s: -model.beta * model.energy(s),
    }
    return model, "energy", exact, target


def held(grid, vacancy, value):
    """Site 1 is empty and site 4 is fixed: as a model takes that, and as `configurations` does."""
    sites = np.arange(grid.size).reshape(grid.shape)
    values = np.select([sites == 1, sites == 4], [vacancy, value], np.nan)
    return {"occupied": sites != 1, "fixed": (sites == 4, value)}, values


def diluted_ising(grid, field):
    (terms, values), random = held(grid, 0, -1), np.random.default_rng(4)
    coupling, field = (
        0.5 + random.normal(size=grid.bond_shape),
        field * random.normal(size=grid.shape),
    )
    model = Ising(grid, beta=0.6, coupling=coupling, field=field, **terms)
    states = plain.configurations(grid, (-1, 1), values)
    return listed_states(model, states, plain.ising_energies(grid, states, coupling, field))


def diluted_potts(coupling):
    terms, values = held(GRAPH, -1, 2)
    model = Potts(GRAPH, beta=0.8, coupling=coupling, **terms)
    states = plain.configurations(GRAPH, range(3), values)
    return listed_states(model, states, plain.potts_energies(GRAPH, states, coupling))


def holey_potts():
    grid = Lattice.triangular((3, 3), periodic=(True, False))
    (terms, values), random = held(grid, -1, 2), np.random.default_rng(4)
    coupling = 0.5 + random.normal(size=grid.bond_shape)
    model = Potts(grid, beta=0.8, states=4, coupling=coupling, **terms)
    states = plain.configurations(grid, range(4), values)
    return listed_states(model, states, plain.potts_energies(grid, states, coupling))


def at_one_composition(model, values, energies):
    states = plain.configurations(model.lattice, values)
    states = states[np.ptp([(states == value).sum(1) for value in values], axis=0) == 0]
    return listed_states(model, states, energies(model.lattice, states))


def glass_on_a_graph():
    couplings = np.random.default_rng(3).normal(size=GRAPH.bond_shape)
    model = SpinGlass(GRAPH, beta=0.7, disorder="normal")
    return enumerated(model, (-1, 1), lambda spins: {"spins": spins, "couplings": couplings})


def vectors(grid, components, coupling, **terms):
    """Three sites, of which the last is fixed, by quadrature."""
    free, log_weights = plain.on_a_grid(components, 2, 12)
    pinned = np.eye(components)[0]
    spins = np.concatenate([free, np.broadcast_to(pinned, (len(free), 1, components))], 1)
    fixed = np.arange(3).reshape(grid.shape) == 2, pinned
    model = ON(grid, beta=1.2, components=components, coupling=coupling, fixed=fixed, **terms)
    matrices = (
        coupling if np.ndim(coupling) > 1 else np.multiply.outer(coupling, np.eye(components))
    )
    energies = plain.vector_energies(grid, spins, matrices, **terms)
    return model, "energy", plain.boltzmann(energies, 1.2, log_weights) @ energies / 3, None


GRAPH = Graph([(0, 1), (1, 2), (2, 0), (2, 3), (3, 4), (4, 0), (5, 2), (5, 4)], classes=[0, 1] * 4)
TRIANGLE = Graph([(0, 1), (2, 1), (2, 0)], classes=[0, 1, 2])
MATRICES = np.random.default_rng(5).normal(size=(3, 3, 3)) / 2
KAWASAKI = {"Kawasaki": lattice.Kawasaki}
BY_NEIGHBOURS = {"by neighbours": lattice.PottsHeatBath}
EMBEDDED = {"reflections": lattice.Reflections, "rotations": lattice.PlaneRotations}
LOCAL = {"Metropolis": Metropolis, "heat bath": HeatBath}
CLUSTERS = {"Swendsen-Wang": SwendsenWang, "Wolff": variant(Wolff, clusters=2)}
GAUGE = {"Metropolis": Metropolis, "hybrid": hybrid}
CASES = {
    "Ising, a coupling a bond": (frustrated_ising, LOCAL | CLUSTERS),
    "Ising, second neighbours": (
        ising_in_a_field,
        {
            "Glauber, typewriter": variant(Metropolis, rule="glauber", order="typewriter"),
            "heat bath, random": variant(HeatBath, order="random"),
        },
    ),
    "packed glass": (lambda: glass((8,), "bimodal"), LOCAL),
    "normal glass": (lambda: glass((2, 3), "normal"), LOCAL),
    "Potts": (potts, LOCAL | CLUSTERS | BY_NEIGHBOURS),
    "Potts, a lattice with holes": (holey_potts, LOCAL | BY_NEIGHBOURS),
    "Ising, conserved, packed": (
        lambda: at_one_composition(Ising((4, 4), beta=0.3), (-1, 1), plain.ising_energies),
        KAWASAKI | {"packed": lattice.PackedKawasaki},
    ),
    "O(1)": (lambda: chain(1), {"heat bath": HeatBath}),
    "O(2)": (lambda: chain(2), {"heat bath": HeatBath}),
    "O(3)": (
        lambda: chain(3),
        CLUSTERS
        | {
            "multi-hit": variant(Metropolis, hits=3),
            "hybrid": hybrid,
        }
        | EMBEDDED,
    ),
    "O(5)": (lambda: chain(5), {"heat bath": HeatBath}),
    "Ising, kagome, diluted, site fields": (
        lambda: diluted_ising(Lattice.kagome((1, 3)), 1),
        LOCAL,
    ),
    "Ising, a graph, diluted": (lambda: diluted_ising(GRAPH, 0), LOCAL | CLUSTERS),
    "Ising, triangular, diluted": (
        lambda: diluted_ising(Lattice.triangular((3, 3)), 0),
        {"Wolff": Wolff},
    ),
    "Ising, conserved": (
        lambda: at_one_composition(Ising((2, 5), beta=0.5), (-1, 1), plain.ising_energies),
        KAWASAKI,
    ),
    "Potts, conserved": (
        lambda: at_one_composition(Potts(GRAPH, beta=1.5), range(3), plain.potts_energies),
        KAWASAKI,
    ),
    "Potts, couplings": (lambda: diluted_potts([1.5, 0.5]), CLUSTERS),
    "Potts, either sign": (lambda: diluted_potts([1.5, -1]), LOCAL),
    "glass, a graph": (glass_on_a_graph, LOCAL),
    "O(2), couplings": (lambda: vectors(TRIANGLE, 2, [1, -0.6, 0.8]), CLUSTERS),
    "O(3), matrices and a field": (
        lambda: vectors(Lattice.kagome((1, 1)), 3, MATRICES[0], field=[0.3, 0, -0.5]),
        {"hybrid": hybrid} | EMBEDDED,
    ),
    "O(3), anisotropy": (
        lambda: vectors(TRIANGLE, 3, MATRICES, anisotropy=np.diag([0, 0.4, 1])),
        {"Metropolis": Metropolis},
    ),
    "Gaussian": (gaussian, LOCAL | {"overrelaxation": Overrelaxation}),
    "phi4": (phi4, {"Metropolis": Metropolis, "signs": with_clusters}),
    "U(1)": (lambda: gauge(1, 2.0, 0.697775), GAUGE),
    "SU(2)": (lambda: gauge(2, 2.0, 0.433127), GAUGE),
    "SU(3)": (lambda: gauge(3, 6.0, 0.422532), GAUGE),
}


@functools.cache
def case(name):
    return CASES[name][0]()


@pytest.mark.parametrize(("name", "update"), [(name, u) for name in CASES for u in CASES[name][1]])
def test_contract_and_exact_value(name, update):
    model, observable, exact, target = case(name)
    kernel = CASES[name][1][update](model)
    start = (
        jax.tree.map(lambda x: x[0], target["states"]) if isinstance(model, SpinGlass) else "hot"
    )
    size = (
        {"chains": 200, "steps": 800}
        if isinstance(model, Gauge)
        else {"chains": 4000, "steps": 1200}
    )
    positions, records, means = assert_runs(
        kernel, start, **size, compiler_options=OPTIMISED, averaged=observable
    )

    values = np.asarray(means, float)
    error = values.std() / np.sqrt(len(values))
    assert abs(values.mean() - exact) < 4 * error < 0.01 * abs(exact)
    energies = jax.jit(jax.vmap(model.energy))(positions) / model.lattice.size
    np.testing.assert_allclose(records["energy"], energies, atol=1e-5)
    model.check_starts(positions)
    # Where there are no exact draws, the chains that have just matched the exact value stand in.
    verdict = mcmc.check_invariance(kernel, seed=1, **(target or {"draws": positions}))
    assert verdict, verdict
