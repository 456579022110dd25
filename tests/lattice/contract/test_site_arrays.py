"""Arrays with an entry for each site or bond."""

import jax
import numpy as np
import pytest

import jaxmc
from jaxmc import lattice
from jaxmc.lattice import Lattice, Metropolis, Neighbours
from jaxmc.models import Gauge
from tests.helpers import assert_agrees
from tests.lattice.helpers import BlumeCapel, enumerated


class Disordered(BlumeCapel):
    field: jax.Array
    bonds: jax.Array

    def energy(self, spins):
        pull = self.field
        for bonds, offset in zip(self.bonds, self.lattice.stencil, strict=True):
            pull += bonds * self.lattice.inside(offset) * self.lattice.ahead(spins, offset)
        return -(spins * pull).sum()

    def environment(self, neighbours):
        bonds = self.at_bonds(self.bonds, neighbours)
        pull = neighbours.total(lambda direction, spins: bonds[direction] * spins)
        return pull + self.at_sites(self.field, neighbours)

    def local_energy(self, spins, pull):
        return -spins * pull


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("shape", "periodic", "order"),
    [((2, 4), False, "checkerboard"), ((3, 3), True, "checkerboard"), ((2, 3), True, "random")],
)
def test_a_field_for_each_site_and_a_coupling_for_each_bond(shape, periodic, order):
    field, *bonds = np.random.default_rng(0).normal(size=(3, *shape))
    model = Disordered(
        Lattice(shape, periodic=periodic), *map(jax.numpy.array, (field, bonds)), beta=0.7
    )
    if not periodic:
        bonds[0][-1], bonds[1][:, -1] = 0, 0

    def energy(states):
        pull = field + sum(bonds[k] * np.roll(states, -1, 1 + k) for k in (0, 1))
        return -(states * pull).sum((1, 2))

    run = jaxmc.sample(
        Metropolis(model, order=order), observe=lambda s: s.ravel(), chains=256, steps=1000, seed=1
    )
    exact = enumerated(energy, 0.7, shape, (-1, 0, 1), lambda s: s.reshape(len(s), -1))
    assert_agrees(run.estimate("value"), exact, within=0.01)


def test_entries_with_components_and_arrays_of_other_shapes():
    model, chosen = BlumeCapel((2, 3), beta=1), Neighbours([], [], None, np.array([0, 4]))
    vectors = np.arange(24).reshape(2, 2, 3, 2)
    assert model.at_sites(vectors[0], chosen).tolist() == [[0, 8], [1, 9]]
    # From (0, 0) and (1, 1): ahead and behind along the first axis, then along the second.
    bonds = model.at_bonds(vectors, chosen)
    assert bonds[:, 0].tolist() == [[0, 8], [6, 2], [12, 20], [16, 18]]
    np.testing.assert_array_equal(bonds[:, 1], bonds[:, 0] + 1)
    with pytest.raises(
        ValueError, match=r"each site must begin with the shape \(2, 3\), not \(6,\)"
    ):
        model.at_sites(np.ones(6), chosen)
    with pytest.raises(ValueError, match=r"each bond must begin with the shape \(2, 2, 3\)"):
        model.at_bonds(np.ones((2, 3)), chosen)
    gauge = Gauge((2, 3), beta=1, n=2)
    assert gauge.at_sites(vectors[0], chosen).tolist() == [0, 4]
    with pytest.raises(TypeError, match="links"):
        gauge.at_bonds(vectors, chosen)


@pytest.mark.parametrize(
    ("shape", "use"),
    [
        ((4, 4), Metropolis),
        ((4, 4), lattice.check_local_energy),
        ((8,), lambda model: Metropolis(model, order="typewriter")),  # it broadcasts, and wrongly
    ],
)
def test_a_whole_array_in_local_energy_is_named_with_the_remedy(shape, use):
    class Naive(BlumeCapel):
        h: jax.Array

        def local_energy(self, spins, neighbours):
            return -spins * (neighbours.sum(0) + self.h)

    with pytest.raises(ValueError, match=r"If `h` has an entry for each site .*self\.at_sites"):
        use(Naive(shape, jax.numpy.ones(shape), beta=[1, 2]))
