import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxmc
from jaxmc._xla import tracing_for
from jaxmc.lattice import HeatBath, Lattice, Metropolis
from jaxmc.mcmc import Repeat
from jaxmc.models import ON, Gauge, Ising, SpinGlass
from jaxmc.rng import Philox, Xoshiro
from jaxmc.rng.xoshiro import Streams
from jaxmc.variates.directions import HEAT_BATH_ATTEMPTS, try_von_mises_fisher
from tests.helpers import BETA_C, assert_agrees, assert_same_run
from tests.lattice.helpers import enumerated

REFERENCE = [641, 1573767, 3222811527, 3517856514, 836907274, 4247214768, 3867114732, 1355841295]


def test_the_outputs_are_those_of_the_reference_code():
    first, later = Streams(*jnp.arange(1, 5, dtype="u4")).draw(3)
    assert [*map(int, first + later.draw(5)[0])] == REFERENCE


def test_kept_streams_are_seeded_by_philox_and_go_on_from_draw_to_draw():
    first, rng = Xoshiro(7, streams=[5]).planes(3, 5)
    expected, _ = Streams(*Philox(7).planes(4, 5)[0]).draw(7)
    np.testing.assert_array_equal(first + rng.planes(4, 5)[0], expected)


def test_no_number_is_shared_between_streams_draws_or_chains():
    @jax.jit
    @jax.vmap
    def pairs(rng):
        def draw(rng, _):
            kept, rng = rng.planes(2, 8)
            fresh, rng = rng.planes(2, 9)
            return rng, jnp.hstack([jnp.stack(kept), jnp.stack(fresh)]).T

        return jax.lax.scan(draw, rng, length=20)[1]

    root = Xoshiro(3, streams=[8])
    families = root[None], root.split(3), root.split(1)[0].split(3)
    drawn = np.concatenate([pairs(rngs).reshape(-1, 2) for rngs in families])
    assert len(np.unique(drawn, axis=0)) == len(drawn)


@pytest.mark.parametrize("streams", [64, [0], [1.5]])
def test_bad_streams_are_refused(streams):
    with pytest.raises((TypeError, ValueError), match="streams"):
        Xoshiro(1, streams=streams)


@pytest.mark.parametrize("kappa", [0.0, 0.7, 4.0, 300.0])
def test_its_own_draw_on_a_circle_is_von_mises(kappa):
    size, mean = 200_000, 2.0
    direction = jnp.broadcast_to(jnp.array([[np.cos(mean)], [np.sin(mean)]]), (2, size))
    draw = jax.jit(try_von_mises_fisher, static_argnums=3)
    (x, y), drawn, _ = draw(Xoshiro(1), direction, jnp.full(size, kappa), HEAT_BATH_ATTEMPTS)
    angles = np.angle((np.asarray(x) + 1j * np.asarray(y)) * np.exp(-1j * mean))[np.asarray(drawn)]
    assert len(angles) > 0.87 * size
    assert stats.kstest(angles, stats.vonmises(max(kappa, 1e-9)).cdf).pvalue > 1e-3


def test_packed_sweeps_match_kaufman():
    model = Ising((8, 8), beta=BETA_C)
    run = jaxmc.sample(Metropolis(model), chains=512, steps=4000, seed=Xoshiro(1))
    assert_agrees(run.estimate("energy"), model.exact()["energy"], within=1e-3)
    assert_agrees(run.estimate("specific_heat"), model.exact()["specific_heat"], within=4e-3)


def with_bonds(lattice, coupling, field=0.0):
    """The model, and its energy from the table of neighbours."""
    model = Ising(lattice, beta=0.6, coupling=coupling, field=field)
    each = np.broadcast_to(np.transpose(coupling), (*lattice.shape[::-1], len(lattice.stencil))).T
    bonds = each.reshape(len(each), -1) * lattice.present()[::2]

    def energy(states):
        flat = states.reshape(len(states), -1).astype("i1")
        pairs = zip(bonds, lattice.neighbours()[::2], strict=True)
        return -sum((flat * flat[:, ahead]) @ own for own, ahead in pairs) - field * flat.sum(1)

    return model, enumerated(energy, 0.6, lattice.shape, (-1, 1), energy) / lattice.size


SIGNS = np.random.default_rng(0).integers(-1, 2, (2, 4, 4))
WIDELY_PACKED = {
    "antiferromagnet in a field": lambda: with_bonds(Lattice((4, 4)), -0.7, 0.9),
    "frustrated triangular": lambda: with_bonds(Lattice.triangular((6, 3)), -1.0),
    "diluted, half open": lambda: with_bonds(Lattice((4, 4), periodic=(True, False)), 1.5 * SIGNS),
}


@pytest.mark.thorough
@pytest.mark.parametrize("update", [Metropolis, HeatBath])
@pytest.mark.parametrize("name", WIDELY_PACKED)
def test_what_it_alone_packs_matches_enumeration(name, update):
    model, exact = WIDELY_PACKED[name]()
    run = jaxmc.sample(update(model), chains=512, steps=2000, seed=Xoshiro(1), check_start=False)
    assert run._states.spins[0].dtype == np.uint32
    assert_agrees(run.estimate("energy"), exact, within=1e-3)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("model", "name"),
    [
        (ON((256,), beta=2, components=2), "energy"),
        (Gauge((8, 8), beta=2, n=1, special=False), "plaquette"),
    ],
)
def test_heat_baths_on_a_circle_match_exact_values(model, name):
    run = jaxmc.sample(HeatBath(model), chains=64, steps=2000, warmup=500, seed=Xoshiro(1))
    assert_agrees(run.estimate(name), model.exact()[name], within=5e-4)


@pytest.mark.thorough
@pytest.mark.parametrize("make", [Philox, Xoshiro])
def test_records_do_not_depend_on_whether_chains_lie_in_lanes(make):
    kernel = Repeat(HeatBath(SpinGlass((4, 4, 4), beta=[0.5, 0.9])), 2)
    options = {"steps": 6, "warmup": 2, "init": "hot", "seed": make(1), "check_start": False}
    many = jaxmc.sample(kernel, chains=300, **options)
    few = jaxmc.sample(kernel, chains=3, **options)
    np.testing.assert_array_equal(many.trace["energy"][:3], few.trace["energy"])
    with tracing_for("gpu"):
        assert_same_run(jaxmc.sample(kernel, chains=3, **options), few)
