"""A Hamiltonian that a subclass overrides is followed, or the kernel is refused."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmc
from jaxmc import lattice
from jaxmc._checks import Notice
from jaxmc.lattice import HeatBath, Lattice, Metropolis, Overrelaxation, SwendsenWang, Wolff
from jaxmc.lattice.storage.packed import PackedSpins
from jaxmc.mcmc.capabilities import traps_of
from jaxmc.mcmc.description import describe
from jaxmc.models import ON, Gaussian, Ising, Phi4, Potts, SpinGlass
from jaxmc.rng import Philox
from tests.helpers import assert_agrees
from tests.lattice.helpers import InField, VectorsInField, enumerated, ferromagnet

SIZE = {"chains": 128, "steps": 1000, "warmup": 200, "seed": 1}
thorough = pytest.mark.thorough


def is_packed(kernel):
    return isinstance(kernel._storage, PackedSpins)


@pytest.mark.parametrize("update", [Metropolis, pytest.param(HeatBath, marks=thorough)])
def test_ising_updates_and_records_follow_an_added_field(update):
    assert is_packed(update(Ising((4, 4), beta=0.3)))
    run = jaxmc.sample(update(InField((4, 4), 0.3, 0.3)), **SIZE)

    def energy(states):
        return ferromagnet(states) - 0.3 * states.sum((1, 2))

    for name, total in (("energy", energy), ("magnetization", lambda s: s.sum((1, 2)))):
        exact = enumerated(energy, 0.3, (4, 4), (-1, 1), total) / 16
        assert_agrees(run.estimate(name), exact, within=0.004)
        assert run.estimate(name).status == "ok"


class VectorsFeelingField(VectorsInField):
    """The field is a part of the environment, where the inherited local updates see it."""

    local_energy = ON.local_energy

    def environment(self, neighbours):
        return neighbours.total().at[0].add(self.h)


@thorough
@pytest.mark.parametrize(
    ("cls", "update"),
    [
        (VectorsInField, Metropolis),
        (VectorsFeelingField, lambda m: jaxmc.mcmc.Cycle([HeatBath(m), Overrelaxation(m)])),
        (VectorsFeelingField, lattice.PlaneRotations),
    ],
)
def test_vector_updates_and_records_follow_an_added_field(cls, update):
    # Of two spins, the second can be integrated out: it feels the first plus the field.
    cosine, weights = np.polynomial.legendre.leggauss(40)

    def log_partition(beta):
        pull = beta * np.sqrt(1 + 2 * 0.7 * cosine + 0.7**2)
        return np.log(weights @ (np.exp(beta * 0.7 * cosine) * np.sinh(pull) / pull))

    exact = -(log_partition(1.5001) - log_partition(1.4999)) / 2e-4 / 2
    run = jaxmc.sample(update(cls(Lattice((2,), periodic=False), 1.5, 0.7)), **SIZE)
    assert_agrees(run.estimate("energy"), exact, within=0.006)


@pytest.mark.parametrize(
    ("update", "method"),
    [
        pytest.param(HeatBath, "conditional", marks=thorough),
        (Overrelaxation, "reflect"),
        (SwendsenWang, "embedding"),
        (Wolff, "embedding"),
        (lattice.Reflections, "components"),
        (lattice.PlaneRotations, "components"),
    ],
)
def test_an_update_that_would_miss_even_a_weak_term_is_refused(update, method):
    with pytest.raises(ValueError, match=f"`{method}` of VectorsInField is inherited from ON"):
        update(VectorsInField((4, 4), [0, 1, 2], 1e-3))


class Favoured(Potts):
    def energy(self, spins):
        return super().energy(spins) - 0.01 * (spins == 2).sum()

    def local_energy(self, spins, around):
        return super().local_energy(spins, around) - 0.01 * (spins == 2)


class Stiffer(Gaussian):
    def energy(self, phi):
        return 2 * super().energy(phi)

    def local_energy(self, phi, around):
        return 2 * super().local_energy(phi, around)


class Paired(ON):
    def environment(self, neighbours):
        return {"sum": neighbours.total()}

    def local_energy(self, spins, around):
        return super().local_energy(spins, around["sum"])


@thorough
def test_other_parents_are_held_to_their_subclasses_too():
    with pytest.raises(ValueError, match="`conditional` of Favoured is inherited from Potts"):
        HeatBath(Favoured((4, 4), beta=1))
    with pytest.raises(ValueError, match="`conditional_deviation` of Stiffer"):
        Overrelaxation(Stiffer((4, 4), mass=1))
    Overrelaxation(Stiffer((4, 4), mass=1), omega=2)  # a reflection needs no width
    with pytest.raises(ValueError, match=r"`reflect` of Paired .* it fails with"):
        Overrelaxation(Paired((4, 4), beta=1))
    kernel = Metropolis(Paired((4, 4), beta=1))
    record = kernel.observe(kernel.init(Philox(1), "cold")[0])
    assert record == pytest.approx({"energy": -2, "abs_magnetization": 1}, abs=1e-5)


@thorough
def test_a_term_in_a_private_helper_counts_too():
    def tilted(parent):
        potential = parent._potential
        return type("Tilted", (parent,), {"_potential": lambda m, x: potential(m, x) - 0.01 * x})

    with pytest.raises(ValueError, match="`embedding` of Tilted is inherited from Phi4"):
        Wolff(tilted(Phi4)((4, 4), mass_squared=-1, quartic=1))
    with pytest.raises(ValueError, match="`conditional` of Tilted is inherited from Gaussian"):
        HeatBath(tilted(Gaussian)((4, 4), mass=1))


def test_one_pinned_site_in_energy_alone_is_refused():
    class Pinned(Ising):
        def energy(self, spins):
            return super().energy(spins) - 0.1 * spins[0, 1]  # no move of one site is tried here

    with pytest.raises(ValueError, match="`local_energy` of Pinned disagrees with `energy`"):
        Metropolis(Pinned((16, 16), beta=0.3))


@thorough
def test_a_wall_of_infinite_energy_is_no_disagreement():
    class NoTwos(Potts):
        def energy(self, spins):
            return jnp.where((spins == 2).any(), jnp.inf, super().energy(spins))

        def local_energy(self, spins, around):
            return jnp.where(spins == 2, jnp.inf, super().local_energy(spins, around))

    Metropolis(NoTwos((4, 4), beta=1))
    with pytest.raises(ValueError, match="`embedding`"):
        SwendsenWang(NoTwos((4, 4), beta=1))


def test_a_term_that_is_zero_keeps_the_parents_records_until_it_is_switched_on():
    kernel = Metropolis(InField((4, 4), 0.3, 0))
    assert is_packed(kernel)
    records = []
    for one in (kernel, Metropolis(Ising((4, 4), beta=0.3))):
        state, rng = one.init(Philox(1), "hot")
        records.append(one.observe(eqx.filter_jit(one.step)(rng, state)[0]))
    np.testing.assert_equal(*jax.device_get(records))
    for made in (kernel, SwendsenWang(kernel.model)):
        with pytest.raises(ValueError, match=r"build a new kernel|`embedding`"):
            jaxmc.sample(eqx.tree_at(lambda k: k.model.h, made, jnp.float32(0.1)), **SIZE)


def test_a_kernel_that_is_built_inside_jit_is_checked_too():
    def build(update):
        jax.eval_shape(lambda h: found.append(is_packed(update(InField((4, 4), 0.3, h)))), 0.0)

    found = []
    build(Metropolis)
    assert found == [False]
    with pytest.raises(ValueError, match="`embedding` of InField"):
        build(SwendsenWang)


@thorough
def test_traced_couplings_are_not_taken_to_be_equal():
    class Anisotropic(VectorsInField):
        def energy(self, spins):
            return ON.energy(self, spins * self.h**0.5)

        def local_energy(self, spins, around):
            return ON.local_energy(self, spins * self.h[:, None], around)

    def build(update):
        jax.eval_shape(lambda h: update(Anisotropic((4, 4), 1, h)).model.h, np.ones(3, "f4"))

    build(Metropolis)
    with pytest.raises(ValueError, match="`reflect` of Anisotropic"):
        build(Overrelaxation)


@thorough
def test_a_traced_value_that_is_no_field_is_never_taken_on_trust():
    def build(h):
        class Closed(Ising):
            def energy(self, spins):
                return super().energy(spins) - h * spins.sum()

            def local_energy(self, spins, around):
                return super().local_energy(spins, around) - h * spins

        assert not is_packed(Metropolis(Closed((4, 4), beta=1)))
        SwendsenWang(Closed((4, 4), beta=1))

    with pytest.raises(ValueError, match=r"`embedding` .* make the traced value .* a field"):
        jax.eval_shape(build, 0.0)


@thorough
def test_empty_sites_are_never_packed_as_spins():
    class Diluted(Ising):
        def check_starts(self, positions):
            pass

    class Holed(Diluted):
        def start(self, rng, hot):
            spins, rng = super().start(rng, hot)
            return spins.at[1, 2].multiply(self.lattice.size > 16), rng

    assert is_packed(Metropolis(Holed((8, 8), beta=1)))
    assert not is_packed(Metropolis(Holed((4, 4), beta=1)))
    with pytest.raises(ValueError, match=r"packed spins are \+1 or -1"):
        jaxmc.sample(Metropolis(Diluted((4, 4), beta=1)), init=np.eye(4), **SIZE)


@thorough
def test_a_glass_in_a_field_is_not_packed_and_records_its_energy():
    class Biased(SpinGlass):
        def energy(self, sample):
            return super().energy(sample) - 0.5 * sample["spins"].sum(dtype=float)

        def local_energy(self, values, around):
            return super().local_energy(values, around + 0.5)

    kernel = Metropolis(Biased((4, 4), beta=1))
    state, _ = kernel.init(Philox(1), "cold")
    assert not is_packed(kernel)
    assert kernel.observe(state)["energy"] == -kernel.position(state)["couplings"].sum() / 16 - 0.5


@pytest.mark.parametrize(
    ("method", "packs"),
    [("conditional", [True, False]), ("proposal", [False, True]), ("project", [False, False])],
)
def test_packing_bypasses_no_overridden_method(method, packs):
    cls = type("Own", (Ising,), {method: lambda *arguments: getattr(Ising, method)(*arguments)})
    assert [is_packed(update(cls((4, 4), beta=1))) for update in (Metropolis, HeatBath)] == packs


def test_what_a_parent_knows_of_its_physics_does_not_pass_to_another_hamiltonian():
    stripes = np.repeat([1, -1], 16)[:, None] * np.ones(32)
    for model, knows in ((Ising((32, 32), beta=1), True), (InField((32, 32), 1, 0.1), False)):
        kernel = Metropolis(model)
        assert bool(model.exact()) == bool(describe(kernel).exact()) == knows
        assert any(traps_of(kernel, stripes).values()) == knows
        assert describe(kernel).scouting().has_scouts("cold") != knows


def test_the_check_warns_of_an_inherited_method_that_no_longer_holds():
    with pytest.warns(Notice, match="`embedding` of InField is inherited from Ising") as caught:
        assert lattice.check_local_energy(InField((4, 4), 0.3, 0.3)) < 1e-5
    assert len(caught) == 1
