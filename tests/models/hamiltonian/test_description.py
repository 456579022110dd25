"""What is read off a description, and what is refused, before anything runs."""

import math

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmc import Hamiltonian, lattice
from jaxmc.lattice import Graph, Lattice, Wolff
from jaxmc.lattice.contract.model import graph_of
from jaxmc.lattice.terms import reflections
from jaxmc.lattice.terms.forms import forms_of
from jaxmc.terms import Group, Order, Pair, Reals, Site, States, UnitVectors
from tests.helpers import compilations
from tests.models.hamiltonian.cases import GEOMETRIES, blume_capel, random_case

THREE, RING = States([-1, 0, 1]), Graph([(0, 1), (1, 2), (2, 0)])


def product(a, b):
    return -a * b


def with_term(term, space=THREE, shape=(4, 4), **options):
    return Hamiltonian(shape, space, beta=1, terms={"mine": term}, **options)


BAD_TERMS = {
    r"coupling has the shape \(3, 4\)": lambda: with_term(Site(abs, coupling=np.ones((3, 4)))),
    r"coupling has the shape \(3, 4, 4\)": lambda: with_term(
        Pair(product, coupling=np.ones((3, 4, 4)))
    ),
    "coupling must be finite": lambda: with_term(Site(abs, coupling=np.nan)),
    "is NaN at -1": lambda: with_term(Site(np.sqrt)),
    "is inf at 0; for a hard": lambda: with_term(Site(lambda s: 1 / s)),
    "is NaN at -": lambda: with_term(Site(jnp.log), Reals()),
    "not symmetric.*offsets": lambda: with_term(Pair(lambda a, b: a * b**2)),
    "not symmetric.*sites": lambda: with_term(Pair(lambda a, b: a - b), Reals(), RING),
    "not symmetric, and": lambda: with_term(Pair(lambda a, b: jnp.cross(a, b)[2]), UnitVectors()),
    "one real number, and gives 3": lambda: with_term(Pair(product), UnitVectors(3)),
    "one real number, and gives 2": lambda: with_term(Site(lambda s: 1j * s)),
    "must take the values of 3 sites": lambda: with_term(Group(product, [(0, 0), (1, 0), (0, 1)])),
    "must use jax.numpy": lambda: with_term(Site(math.cos), Reals()),
    "a number or a vector, not None": lambda: with_term(Site(lambda s: None)),
    "wraps round a lattice": lambda: with_term(Pair(product, [(4, 0)])),
    r"step \(1, 0\) wraps": lambda: with_term(Pair(product), shape=(1, 4)),
    "same sites twice": lambda: with_term(Pair(product, [(1, 1), (-1, -1)])),
    "join a site to itself": lambda: with_term(Pair(product, [(0, 0)])),
    "steps of 2 whole numbers": lambda: with_term(Pair(product, [(1, 0, 0)])),
    "whole numbers, all of one": lambda: with_term(Pair(product, [(0.5, 0)])),
    "beyond the open edges": lambda: with_term(
        Pair(product, [(5,)]), shape=Lattice((4,), periodic=False)
    ),
    "needs offsets": lambda: with_term(Group(product)),
    "no axes": lambda: with_term(Pair(product, [(1,)]), shape=RING),
    "sites is for a Graph": lambda: with_term(Pair(product, sites=[(0, 1)])),
    "lists the same sites": lambda: with_term(Pair(product, sites=[(0, 1), (1, 0)]), shape=RING),
    "from 0 to 2": lambda: with_term(Pair(product, sites=[(0, 3)]), shape=RING),
    r"table of real numbers of the shape \(3, 3\)": lambda: with_term(Pair(np.eye(2))),
    "must be a terms.Site": lambda: with_term(product),
}
BOND = Pair(product)
BAD_OTHERS = {
    "space must be": lambda: with_term(BOND, [-1, 1]),
    "distinct": lambda: States([0, 1, 1]),
    "2 to 127": lambda: States([1]),
    "list of real numbers": lambda: States(3),
    "terms must be a dictionary": lambda: Hamiltonian((4,), THREE, beta=1, terms=[BOND]),
    "name of another observable": lambda: Hamiltonian((4,), THREE, beta=1, terms={"energy": BOND}),
    "order must be a terms.Order": lambda: with_term(BOND, order=abs),
    "the order: .*1.333 periods": lambda: with_term(BOND, order=Order(abs, [(2 * np.pi / 3, 0)])),
    "the order: a Graph has no": lambda: with_term(BOND, shape=RING, order=Order(abs, [(1, 0)])),
    "has no order": lambda: with_term(BOND, measure="length_ratio"),
    "the reflection: the image": lambda: with_term(BOND, reflection=lambda s: 1 - s),
    "the reflection: .*twice": lambda: with_term(BOND, reflection=lambda s: (s + 2) % 3 - 1),
    "the reflection: .*every Pair": lambda: with_term(
        BOND, reflection=lambda s: s if s < 0 else 1 - s
    ),
    "the reflection: .*linear": lambda: with_term(BOND, Reals(), reflection=lambda s: -(s**3)),
    "phases must have the shape": lambda: with_term(BOND, phases=[np.ones(3)]),
    "every fixed spin must be one of": lambda: with_term(BOND, fixed=(np.eye(4), 2)),
    "equal numbers of samples": lambda: Hamiltonian(
        (4,), THREE, beta=1, terms={f"h{n}": Site(abs, coupling=np.ones((n, 4))) for n in (2, 3)}
    ),
    "has none": lambda: Wolff(with_term(Site(abs))),
    "no reflection was found": lambda: Wolff(with_term(Pair(lambda a, b: (a + 2) * (b + 2)))),
    "few states have no overrelaxation": lambda: lattice.Overrelaxation(with_term(BOND)),
    "HMC needs real values": lambda: lattice.HMC(with_term(Site(jnp.sum), UnitVectors())),
}


@pytest.mark.parametrize("words", BAD_TERMS)
def test_a_bad_term_is_refused_by_name(words):
    with pytest.raises((TypeError, ValueError), match=f"the term 'mine'.*{words}"):
        BAD_TERMS[words]()


@pytest.mark.parametrize("words", BAD_OTHERS)
def test_other_faults_are_refused(words):
    with pytest.raises((TypeError, ValueError), match=words):
        BAD_OTHERS[words]()


def test_equal_descriptions_share_their_programs():
    energy, spins = eqx.filter_jit(lambda model, x: model.energy(x)), jnp.ones((4, 4))
    assert energy(blume_capel((4, 4), 1.0, 0.5), spins) == -24
    with compilations() as lines:
        assert energy(blume_capel((4, 4), 2.0, 0.0), spins) == -32
    assert not lines


@pytest.mark.parametrize("name", GEOMETRIES)
def test_no_term_holds_two_sites_of_one_colour(name):
    case = random_case(name)
    colours = graph_of(case.model).colours()
    for term in case.listed.values():
        assert all(len(set(colours[list(sites)])) == len(sites) for sites in term.sites)


@pytest.mark.parametrize(
    ("values", "bond"),
    [
        (range(3), lambda a, b: -(a == b)),
        (range(3), lambda a, b: (a == b).astype(float)),
        (range(8), lambda a, b: jnp.cos(jnp.pi / 4 * (a - b))),
        (range(5), lambda a, b: math.cos(2 * math.pi * (a - b) / 5) if a else 1e6),
        (range(40), lambda a, b: abs(a - b) if a > b else 0.5),
        ([-1.5, -0.5, 0.5, 1.5], lambda a, b: a * b + 0.3 * a**2 * b**2),
        ([(1, 0), (0, 1), (-1, 0)], lambda a, b: a @ b),
        ([1, 0], lambda a, b: a - 3 * b),
    ],
)
def test_a_table_gives_the_function_at_every_pair(values, bond):
    space = States(values)
    (table,) = forms_of(bond, space, 2)
    pairs = np.indices((len(space),) * 2).reshape(2, -1)
    is_plain = "astype" not in bond.__code__.co_names and not space.shape
    listed = list(values) if is_plain else np.array(values)
    expected = [bond(listed[a], listed[b]) for a, b in pairs.T]
    found = table(*jnp.asarray(space.codes[pairs]))
    np.testing.assert_allclose(found, np.array(expected, float), rtol=2e-6, atol=2e-6)


@pytest.mark.parametrize(
    ("space", "bond", "is_ergodic"),
    [
        (THREE, product, False),
        (States(range(10)), lambda a, b: a == b, True),
        (States(range(7)), lambda a, b: jnp.cos(2 * jnp.pi * (a - b) / 7), True),
        (States(range(4)), lambda a, b: (a ^ b) + 0.1 * (a == b), True),
        (UnitVectors(3), lambda a, b: (a @ b) ** 2, True),
        (UnitVectors(3), lambda a, b: a @ b + 1e-3 * a[0] * b[0] + 1e4, False),
        (UnitVectors(3), lambda a, b: a @ jnp.cross(b, np.array([1.0, 2, 3])), False),
        (Reals(), lambda a, b: jnp.cos(a - b), False),
    ],
)
def test_reflections_are_found(space, bond, is_ergodic):
    family = reflections.for_clusters(space, tuple(forms_of(bond, space, 2)))
    assert family.is_ergodic == is_ergodic
