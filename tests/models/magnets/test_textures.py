"""The skyrmion charge, and pictures of spins."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxmc
from jaxmc import Hamiltonian, models, plot, terms
from jaxmc.lattice import Graph, HeatBath, Lattice, Metropolis, UnitCell
from jaxmc.lattice.geometry.triangles import find_triangles
from jaxmc.rng import Philox

LEFT_HANDED = UnitCell([[-0.9, -0.5, 0], [-0.9, 0.5, 0]], [[-0.7, 0, 2], [-1.2, 0, 2]], 2)
LAYERS = {
    "square": Lattice((16, 16)),
    "triangular": Lattice.triangular((18, 18)),
    "kagome": Lattice.kagome((10, 10)),
    "left-handed, with crossing bonds": Lattice((18, 18), cell=LEFT_HANDED),
    "open": Lattice((16, 16), periodic=False),
    "three layers": Lattice((16, 16, 3)),
}


def skyrmion(grid, winding=1, radius=5):
    """Down in its middle, and up outside. Its charge is minus its winding."""
    x, y = np.moveaxis(grid.positions()[..., :2], -1, 0)
    x, y = x - x.mean() - 0.1, y - y.mean() - 0.2
    tilt, turn = np.pi * (1 - np.hypot(x, y) / radius).clip(0), winding * np.arctan2(y, x)
    return np.stack([np.sin(tilt) * np.cos(turn), np.sin(tilt) * np.sin(turn), np.cos(tilt)], -1)


def charge(model, spins):
    kernel = Metropolis(model)
    return float(kernel.observe(kernel.init(Philox(1), spins)[0])["skyrmion_charge"])


def in_a_field(grid, **options):
    named = {"field": terms.Site(lambda s: -s[2])}
    return Hamiltonian(grid, terms.UnitVectors(3), beta=1, terms=named, **options)


@pytest.mark.parametrize("name", LAYERS)
def test_the_charge_counts_how_often_the_spins_cover_the_sphere(name):
    grid = LAYERS[name]
    model = in_a_field(grid, measure="skyrmion_charge")
    found = [charge(model, skyrmion(grid, winding)) for winding in (1, -2)]
    np.testing.assert_allclose(found, [-1, 2], atol=1e-4)
    if all(grid.periodic[:2]):
        assert find_triangles(grid).shape == (3, 2 * grid.size)


def test_an_open_edge_leaves_a_part_of_a_charge():
    grid = Lattice((24, 24), periodic=False)
    half = Lattice((12, 24), periodic=False)
    found = charge(
        models.ON(half, beta=1, measure="skyrmion_charge"), skyrmion(grid, radius=11)[:12]
    )
    assert -0.5 < found < -0.4


@pytest.mark.parametrize(
    ("grid", "options", "words"),
    [
        ((8, 8), {"components": 2}, "3 components"),
        ((2, 2), {"occupied": np.eye(2)}, "no vacancies"),
        ((8,), {}, "layers"),
        (Graph([(0, 1)]), {}, "needs a Lattice"),
        (
            Lattice((4, 4), cell=UnitCell(np.eye(3)[:2], [[0, 0, 0], [0, 0, 1]])),
            {},
            "above another",
        ),
    ],
)
def test_the_charge_is_refused_where_it_means_nothing(grid, options, words):
    with pytest.raises(ValueError, match=words):
        models.ON(grid, beta=1, measure="skyrmion_charge", **options)


def colour_at(figure, x, y):
    (image,) = figure.axes[0].images
    (left, right, bottom, top), pixels = image.get_extent(), image.get_array()
    row, column = (y - bottom) / (top - bottom), (x - left) / (right - left)
    return pixels[int(row * len(pixels)), int(column * pixels.shape[1])].tolist()


def test_each_direction_has_its_colour_and_arrow_at_its_true_position():
    grid, spins = Lattice.triangular((2, 3)), np.vstack([np.eye(3), -np.eye(3)]).reshape(2, 3, 3)
    occupied = np.arange(6).reshape(2, 3) != 4
    figure, points = plot.spins(in_a_field(grid, occupied=occupied), spins), grid.positions()
    red, green, white, cyan, empty, black = (colour_at(figure, *x) for x in points.reshape(-1, 2))
    assert (red, white, cyan, black) == ([1, 0, 0, 1], [1, 1, 1, 1], [0, 1, 1, 1], [0, 0, 0, 1])
    assert (green, empty[3]) == ([0.5, 1, 0, 1], 0)
    (arrows,) = figure.axes[0].collections
    np.testing.assert_allclose(arrows.get_offsets(), points[occupied])
    np.testing.assert_allclose(np.stack([arrows.U, arrows.V], 1), spins[occupied][:, :2])
    assert {text.get_text() for text in figure.axes[1].texts} == {"+x", "-x", "+y", "-y", "+z"}


def test_a_layer_of_a_crystal_and_few_arrows_of_a_large_lattice():
    spins = np.broadcast_to(np.eye(3), (60, 60, 3, 3))
    figure = plot.spins(models.ON((60, 60, 3), beta=1), spins, layer=2)
    assert colour_at(figure, 5, 7) == [1, 1, 1, 1]
    assert len(figure.axes[0].collections[0].U) == 900


def test_it_draws_an_annealed_lattice_and_an_evolution():
    model = models.ON((4, 4), beta=[0.1, 0.2], components=2, field=jnp.array([50.0, 0]))
    annealing = jaxmc.Annealing(HeatBath(model.rung(0)), schedule=[1.0, 100.0], sweeps=4)
    cooled = jaxmc.sample(annealing, chains=2, steps=1, seed=1)
    np.testing.assert_allclose(colour_at(plot.spins(cooled), 1, 1), [1, 0, 0, 1], atol=0.05)
    history = jaxmc.evolve(HeatBath(model), chains=4, steps=4, seed=1)
    arrows = plot.spins(history, chain=3).axes[0].collections[0]
    np.testing.assert_allclose(arrows.U, history.positions[3, ..., 0].ravel())
    assert plot.evolution(history).axes[-1].images


@pytest.mark.parametrize(
    ("arguments", "options", "error", "words"),
    [
        ((models.Ising((4, 4), beta=1), np.ones((4, 4))), {}, ValueError, "2 or 3 components"),
        ((np.ones((4, 4, 3)),), {}, TypeError, "a Run or an Evolution"),
        ((models.ON((4, 4), beta=1),), {}, TypeError, "give a position"),
        ((models.ON((4, 4), beta=1), np.ones((4, 3))), {}, ValueError, r"shape \(4, 4, 3\)"),
        ((models.ON((4, 4), beta=1), np.ones((4, 4, 3))), {"layer": 1}, ValueError, "at most 0"),
    ],
)
def test_what_cannot_be_drawn_is_refused(arguments, options, error, words):
    with pytest.raises(error, match=words):
        plot.spins(*arguments, **options)
