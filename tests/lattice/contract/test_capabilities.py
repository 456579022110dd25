"""A user's model gets all that a built-in one does."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmc
from jaxmc import lattice, mcmc
from jaxmc.lattice import HeatBath, Metropolis, SwendsenWang, Wolff
from jaxmc.lattice.contract.inheritance import with_methods
from jaxmc.mcmc.capabilities import conserved_by
from jaxmc.models import Ising, Phi4, SpinGlass
from jaxmc.rng import Philox
from tests.helpers import assert_agrees
from tests.lattice.helpers import BlumeCapel, Capable, enumerated, ferromagnet

SHORT = {"chains": 4, "steps": 20, "warmup": 0, "seed": 1, "check_start": False}


@pytest.mark.thorough
@pytest.mark.parametrize(("local", "clusters"), [(Metropolis, SwendsenWang), (HeatBath, Wolff)])
def test_clusters_heat_bath_and_cheap_records_match_enumeration(local, clusters):
    def energy(states):
        return ferromagnet(states) + (states**2).sum((1, 2)) / 2

    model = Capable((2, 4), beta=0.6)
    kernel = mcmc.Cycle([local(model), mcmc.Repeat(clusters(model), 3)])
    run = jaxmc.sample(kernel, chains=256, steps=1000, seed=1)
    for name, total in (("energy", energy), ("density", lambda s: (s**2).sum((1, 2)))):
        exact = enumerated(energy, 0.6, (2, 4), (-1, 0, 1), total) / 8
        assert_agrees(run.estimate(name), exact, within=0.003)
        assert run.estimate(name).status == "ok"


def test_merely_defining_conditional_or_reflect_is_enough():
    class Released(BlumeCapel):
        conditional = Capable.conditional

        def reflect(self, spins, neighbours):
            return jnp.where(neighbours.sum(0) == 0, -spins, spins)

        def embedding(self):
            """A helper of its own, which is no claim."""

    model = Released((4, 4), beta=1)
    kernel = mcmc.Cycle([HeatBath(model), lattice.Overrelaxation(model)])
    state, rng = jax.eval_shape(kernel.init, Philox(1))
    assert jax.eval_shape(kernel.step, rng, state)[0] == state
    with pytest.raises(TypeError, match="`embedding`, as a HasEmbedding"):
        Wolff(model)


def test_updates_name_what_a_model_lacks():
    with pytest.raises(TypeError, match="`conditional`"):
        HeatBath(Phi4((4,), mass_squared=1, quartic=1))
    with pytest.raises(TypeError, match="`embedding`"):
        Wolff(SpinGlass((4, 4), beta=1))
    with pytest.raises(ValueError, match="couplings of 0 or more"):
        Wolff(jaxmc.models.Potts((4, 4), beta=1, coupling=-1))


def test_clusters_that_only_flip_signs_say_that_they_are_not_ergodic():
    kernel = SwendsenWang(Phi4((4, 4), mass_squared=-1, quartic=0.5))
    with pytest.warns(RuntimeWarning, match="not ergodic"):
        run = jaxmc.sample(kernel, init="hot", **SHORT)
    assert not run.estimate("energy").reliable
    assert conserved_by(mcmc.Cycle([kernel, Metropolis(kernel.model)])) is None


@pytest.mark.thorough
def test_ising_clusters_are_not_ergodic_for_a_subclass_with_empty_sites():
    class WithEmptySites(Ising):
        proposal = BlumeCapel.proposal

        def energy(self, spins):
            return super().energy(spins) + (spins**2).sum() / 2

        def local_energy(self, spins, around):
            return super().local_energy(spins, around) + spins**2 / 2

    assert conserved_by(SwendsenWang(WithEmptySites((4, 4), beta=1)))
    with pytest.raises(ValueError, match="`conditional` of WithEmptySites"):
        HeatBath(WithEmptySites((4, 4), beta=1))


@pytest.mark.thorough
def test_a_models_traps_are_reported_at_their_beta_and_saved(tmp_path):
    kernel = Metropolis(Capable((4, 4), beta=[0.5, 30]))
    with pytest.warns(RuntimeWarning, match="4 of 4 chains .* are empty / cold"):
        run = jaxmc.sample(kernel, init=np.zeros((4, 4)), out=tmp_path / "run.nc", **SHORT)
    for found in (run, jaxmc.load(tmp_path / "run.nc", kernel)):
        assert found.trapped["empty / cold"].tolist() == [[False, True]] * 4
        assert "trapped" in found.estimate("energy").status[1]


def test_a_kernel_of_ones_own_has_traps_too():
    class Sliding(mcmc.FiniteChain, mcmc.HasTraps):
        def find_traps(self, state):
            return {"at the bottom": state == 1}

    with pytest.warns(RuntimeWarning, match="4 of 4 chains .* are at the bottom"):
        jaxmc.sample(mcmc.Repeat(Sliding([[0, 1], [0, 1]]), 2), **SHORT)


class Watched(Ising):
    def observe(self, spins):
        return {"corner": spins[0, 0]}


def test_a_subclass_adds_records_and_stays_packed():
    class Squared(Watched):
        def measure_view(self, view):
            return {**super().measure_view(view), "count": view.site_sum(lambda s: 1.0 + s) / 2}

    spins = np.where(np.arange(16).reshape(4, 4) < 4, -1, 1)
    kernel = Metropolis(Squared((4, 4), beta=1))
    assert kernel._storage == Metropolis(Ising((4, 4), beta=1))._storage
    record = jax.jit(lambda: kernel.observe(kernel.init(Philox(1), spins)[0]))()
    usual = {"energy": -1, "magnetization": 0.5, "abs_magnetization": 0.5}
    assert record == {**usual, "corner": -1, "count": 12}


@pytest.mark.thorough
def test_programs_and_files_from_when_such_records_were_ignored_go_on(tmp_path):
    model, path = Watched((4, 4), beta=0.3), tmp_path / "run.nc"
    whole = jaxmc.sample(Metropolis(model), observe=model.observe, **SHORT)
    assert "corner" in whole.trace
    ignoring = with_methods(model, observe=lattice.Model.observe)
    jaxmc.sample(Metropolis(ignoring), out=path, **{**SHORT, "steps": 10})
    resumed = jaxmc.resume(path, Metropolis(model), steps=20)
    assert resumed.trace.keys() == whole.trace.keys() - {"corner"}
    np.testing.assert_array_equal(resumed.trace["energy"], whole.trace["energy"])
