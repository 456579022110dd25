"""`check_local_energy` passes every true claim, and names a false one."""

import jax.numpy as jnp
import numpy as np
import pytest

from jaxmc import lattice
from jaxmc.lattice import Embedding, Lattice, check_local_energy
from jaxmc.lattice.checks import verdicts
from jaxmc.lattice.contract.inheritance import with_methods
from jaxmc.models import ON, Gauge, Gaussian, Ising, Phi4, Potts, SpinGlass
from tests.lattice.helpers import BlumeCapel, Capable, flips

thorough = pytest.mark.thorough
BONDS = np.random.default_rng(0).normal(size=(3, 4, 4))
BUILT_IN = {
    "Ising, cold, in a field": Ising((4, 4), beta=[0, 3], field=0.2),
    "Ising, open": Ising(Lattice.triangular((4, 4), periodic=False), beta=0.4, coupling=BONDS),
    "glass": SpinGlass((4, 4), beta=1),
    "Potts, joined to itself": Potts((1, 5), beta=1),
    "O(3)": ON(Lattice.triangular((4, 4)), beta=1),
    "Gaussian": Gaussian((4, 2), mass=0.1, beta=2),
    "phi4": Phi4(Lattice((3, 4), periodic=False), mass_squared=-1, quartic=1),
    "U(2)": Gauge((2, 2), beta=1, n=2, special=False),
}
MARKS = {"phi4": [], "U(2)": [thorough, pytest.mark.optimised]}


@pytest.mark.filterwarnings("error::jaxmc._checks.Notice")
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=MARKS.get(name, thorough)) for name in BUILT_IN]
)
def test_all_that_a_built_in_model_says_is_of_one_hamiltonian(name):
    assert check_local_energy(BUILT_IN[name]) < 1e-4


def test_staples_in_three_dimensions():
    model = Gauge((2, 3, 2), beta=1, n=2, special=False)
    assert verdicts.find_fault(model, verdicts.LOCAL_ENERGY[0]) is None


def halved(self, spins, neighbours):
    return BlumeCapel.local_energy(self, spins, neighbours) / 2


def too_hot(self, rng, spins, neighbours):
    return Capable.conditional(self, rng, spins, 0.9 * neighbours)


def never_empty(self, rng, spins, neighbours):
    new, drawn, rng = Capable.conditional(self, rng, spins, neighbours)
    return jnp.where(new == 0, spins, new), drawn, rng


def embedded(embedding):
    return {"embedding": lambda _, rng: (embedding, rng)}


def measuring(function):
    return {"measure_view": lambda self, view: function(self, view)}


PRODUCT = flips(lambda _, a, b: 2.0 * a * b)
FAULTS = {
    "halved": ({"local_energy": halved}, "`local_energy` .* changes local_energy by"),
    "too hot": ({"conditional": too_hot}, "`conditional` .* standard errors"),
    "never empty": ({"conditional": never_empty}, "`conditional` .* standard errors"),
    "no mirror": ({"reflect": lambda _, spins, around: -spins}, "`reflect` .* changes"),
    "half the cost": (embedded(flips(lambda _, a, b: 1.0 * a * b)), "`embedding` .* its bonds"),
    "no identity": (
        embedded(Embedding(PRODUCT.cost, lambda spins, _: -spins)),
        "`embedding` .* symmetry 0",
    ),
    "a site's term among the bonds": (
        measuring(lambda model, view: {"energy": view.bond_sum(model.local_energy) / 16}),
        "`measure_view` .*",
    ),
    "one end of a bond": (
        measuring(lambda _, view: {"x": view.bond_sum(lambda s, around: s**2 * around.sum(0))}),
        "`measure_view` .* 'x' .* layout",
    ),
    "not per site": (
        measuring(lambda model, view: {"energy": model.energy(view.position())}),
        "`measure_view` .* but `energy` gives",
    ),
}
CAPABILITY = {"embedding": lattice.HasEmbedding, "measure_view": lattice.HasMeasurements}


def faulty(name):
    methods = FAULTS[name][0]
    bases = [CAPABILITY[method] for method in methods if method in CAPABILITY]
    return type("Faulty", (BlumeCapel, *bases), dict(methods))((4, 4), beta=0.6)


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[thorough] * (n != "halved")) for n in FAULTS]
)
def test_a_false_claim_is_named(name):
    with pytest.raises(ValueError, match=FAULTS[name][1]):
        check_local_energy(faulty(name))


@pytest.mark.parametrize(
    ("name", "update"),
    [("half the cost", lattice.Wolff), ("not per site", lattice.Metropolis)],
)
def test_a_kernel_checks_a_users_embedding_and_measurements_unasked(name, update):
    with pytest.raises(ValueError, match=FAULTS[name][1]):
        update(faulty(name))


@thorough
def test_a_model_written_from_scratch_is_checked_unasked():
    methods = {name: getattr(BlumeCapel, name) for name in ("energy", "start", "proposal")}
    scratch = type("Scratch", (lattice.Model,), methods | {"local_energy": halved})
    with pytest.raises(ValueError, match="`local_energy` of Scratch disagrees with `energy`"):
        lattice.Metropolis(scratch((4, 4), beta=0.6))


@thorough
def test_so_is_its_conditional():
    with pytest.raises(ValueError, match="`conditional` of Faulty disagrees"):
        lattice.HeatBath(type("Faulty", (BlumeCapel,), {"conditional": too_hot})((4, 4), beta=0.6))


def test_a_users_true_claims_pass_and_traps_must_be_single_booleans():
    model = Capable((4, 4), beta=0.6)
    assert check_local_energy(model) == 0
    with pytest.raises(TypeError, match=r"`find_traps` must return .* single booleans"):
        check_local_energy(with_methods(model, find_traps=lambda _, spins: {"empty": spins == 0}))


@thorough
def test_a_conditional_may_keep_most_values():
    class Lazy(BlumeCapel):
        def conditional(self, rng, spins, neighbours):
            new, _, rng = Capable.conditional(self, rng, spins, neighbours)
            u, rng = rng.uniform(spins.shape)
            return jnp.where(u < 0.05, new, spins), u < 0.05, rng

    assert verdicts.find_fault(Lazy((4, 4), beta=0.6), verdicts.CONDITIONAL) is None


def test_a_move_that_is_no_symmetry_of_a_whole_cluster_is_refused():
    class Staggered(Potts):
        def embedding(self, rng):
            usual, signs = super().embedding(rng)[0], 1 - 2 * self.lattice.colours()
            return usual._replace(move=lambda spins, n: usual.move(spins, n * signs)), rng

    with pytest.raises(ValueError, match=r"`embedding` .* moving all sites alike"):
        lattice.Wolff(Staggered((4, 4), beta=1))


def test_a_field_called_components_claims_nothing_until_an_update_needs_it():
    class Named(BlumeCapel):
        components: int = 2

    assert check_local_energy(Named((4, 4), beta=1)) == 0
    with pytest.raises(ValueError, match="`components` of Named"):
        lattice.Reflections(Named((4, 4), beta=1))
