import ctypes
import ctypes.util
import itertools

import equinox as eqx
import jax
import numpy as np
import pytest
import scipy.stats
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import jaxmc
from jaxmc.rng import LCG, PCG32, MiddleSquare, Philox, Shuffled, debias, named, run_battery, theory
from jaxmc.rng.catalogue import GENERATORS

MODULI = st.integers(2, 2**32) | st.integers(1, 64).map(lambda e: 2**e) | st.just(2**32 - 5)


def as_integers(raw):
    return [x if isinstance(x, int) else x[0] << 32 | x[1] for x in raw.tolist()]


@pytest.mark.thorough
@pytest.mark.in_ci
@settings(deadline=None, max_examples=150, derandomize=True)
@given(MODULI, st.integers(0, 2**64), st.integers(0, 2**64), st.integers(0, 2**64))
def test_an_lcg_equals_python_integers(m, a, c, x):
    a, c, x = a % (m - 1) + 1, c % m, x % m
    try:
        rng = LCG(x, a=a, c=c, m=m)
    except ValueError:
        assume(False)
    expected = list(itertools.accumulate(range(150), lambda x, _: (a * x + c) % m, initial=x))[1:]
    first, later = rng.raw(50)
    assert as_integers(first) + as_integers(later.raw(50)[0]) == expected[:100]
    assert as_integers(rng.skip(100).raw(50)[0]) == expected[100:]


def test_known_answers():
    expected = [0xA15C02B7, 0x7B47F409, 0xBA1D3330, 0x83D2F293, 0xBFA4784B, 0xCBED606E]
    assert PCG32(42).bits(6)[0].tolist() == expected
    uniforms = named("minstd", 1).uniform(2)[0]
    np.testing.assert_allclose(uniforms, np.array([16807, 282475249]) / (2**31 - 1), 2e-7)
    assert MiddleSquare(1234, digits=4).raw(3)[0].tolist() == [5227, 3215, 3362]


def test_drand48_equals_the_c_library():
    libc = ctypes.CDLL(ctypes.util.find_library("c"))
    libc.drand48.restype = ctypes.c_double
    libc.srand48(7)
    found = as_integers(named("drand48", 7 << 16 | 0x330E).raw(50)[0])
    assert found == [libc.drand48() * 2**48 for _ in range(50)]


def test_r250_obeys_its_recurrence_across_draws():
    first, rng = named("r250", 1).bits(7)
    x = np.concatenate([first, rng.bits(1000)[0]])
    np.testing.assert_array_equal(x[250:], x[:-250] ^ x[147:-103])


def test_the_shuffle_equals_its_definition():
    *table, last = (words := named("vax", 1).bits(55)[0].tolist())[:5]
    expected = []
    for word in words[5:]:
        slot = last * 4 >> 32
        last, table[slot] = table[slot], word
        expected.append(last)
    assert Shuffled(named("vax", 1), size=4).bits(50)[0].tolist() == expected


@pytest.mark.parametrize("name", [*GENERATORS, "shuffled"])
def test_every_generator_splits_under_jit_and_fills_all_32_bits(name):
    rng = Shuffled(Philox(1)) if name == "shuffled" else named(name, 12345679)
    draw = jax.vmap(lambda rng: (rng.bits(50)[0], rng.uniform((2, 3))[0]))
    words, u = map(np.asarray, eqx.filter_jit(lambda rng: draw(rng.split(40)))(rng))
    ones = (words[..., None] >> np.arange(32) & 1).mean((0, 1))
    assert np.all(abs(ones - 0.5) < 0.2)
    assert np.all((u > 0) & (u < 1))
    assert len(np.unique(words, axis=0)) == 40


def test_children_of_an_lcg_do_not_overlap():
    children = LCG(1, a=69069 % 2**16, c=1, m=2**16).split(20)
    drawn = jax.vmap(lambda rng: rng.raw(children._span)[0])(children)
    assert len(np.unique(drawn)) == drawn.size > 2**16 / 3


@pytest.mark.parametrize(("name", "seed"), [("minstd", 0), ("randu", 2**25), ("middle_square", 0)])
def test_a_degenerate_seed_is_refused(name, seed):
    with pytest.raises(ValueError, match="degenerate"):
        named(name, seed)


def test_a_run_warns_of_a_weak_and_of_an_exhausted_generator():
    walk = jaxmc.mcmc.RandomWalk(lambda x: -(x**2) / 2)
    with pytest.warns(RuntimeWarning) as caught:
        jaxmc.sample(walk, init=0.0, chains=64, steps=1000, seed=LCG(1, a=75, c=0, m=65537))
    assert ["weak" in str(caught[0].message), "period" in str(caught[1].message)] == [True, True]


def test_debiasing():
    bits, count = debias([0, 0, 0, 1, 1, 0, 1, 1, 1, 0, 1])
    assert (bits.tolist(), count) == ([0, 1, 1, 0, 0], 3)


def test_theory_matches_reference_values():
    assert [theory.spectral_test(16807, 2**31 - 1, n) for n in (2, 3)] == [282475250, 408197]
    assert [theory.spectral_test(69069, 2**32, n) for n in (2, 3)] == [4243209856, 2072544]
    assert theory.spectral_test(65539, 2**31, 3) == 118
    assert (named("randu", 1)._span, named("ranf", 1)._span, theory.potency(69069, 2**32)) == (
        2**29,
        2**46,
        16,
    )
    assert theory.hull_dobell(7, 1, 16) == ["4 divides m but not a - 1"]
    assert int(theory.marsaglia_bound(2**32, 3)) == 2953


@given(st.integers(2, 300), st.integers(1, 300), st.integers(0, 300), st.integers(0, 300))
def test_periods_and_hull_dobell_match_brute_force(m, a, c, x):
    a, c, orbit = a % m, c % m, [x % m]
    while (following := (a * orbit[-1] + c) % m) not in orbit:
        orbit.append(following)
    tail = orbit.index(following)
    assert theory.find_cycle(lambda x: (a * x + c) % m, orbit[0]) == (tail, len(orbit) - tail)
    assert theory.period(a, c, m, orbit[0]) == len(orbit) - tail
    assert (theory.hull_dobell(a, c, m) == []) == (len(orbit) - tail == m)


@pytest.mark.parametrize("dimensions", [4, 6, 8])
def test_the_spectral_test_matches_brute_force(dimensions):
    a, m = 137, 1021
    reach = {4: 7, 6: 3, 8: 2}[dimensions]
    vectors = np.indices((2 * reach + 1,) * dimensions).reshape(dimensions, -1).T - reach
    lengths = (vectors[vectors @ [pow(a, i, m) for i in range(dimensions)] % m == 0] ** 2).sum(1)
    assert theory.spectral_test(a, m, dimensions) == lengths[lengths > 0].min() <= (reach + 1) ** 2


@pytest.mark.parametrize("name", ["philox", "threefry", "xoshiro", "pcg32"])
@pytest.mark.thorough
def test_good_generators_have_uniform_p_values(name):
    found = [run_battery(named(name, seed), 2**16) for seed in range(40)]
    for test in found[0]:
        assert scipy.stats.kstest([float(p[test]) for p in found], "uniform").pvalue > 1e-4, test


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "test"),
    [("randu", "serial triples"), ("fibonacci", "runs"), ("r250", "three-point lags")],
)
def test_bad_generators_fail(name, test):
    assert run_battery(named(name, 1), 2**16)[test] < 1e-9
