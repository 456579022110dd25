import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxmc._uint64 import Uint64
from jaxmc._xla import tracing_for
from jaxmc.rng import Philox, Threefry, named
from jaxmc.rng.philox import philox_block
from jaxmc.rng.threefry import threefry_block
from tests.helpers import ConstantWords

both = pytest.mark.parametrize("make", [Philox, Threefry])


def words(text):
    return tuple(jnp.uint32(int(word, 16)) for word in text.split())


@pytest.mark.parametrize(
    ("block", "counter", "key", "answer"),
    [
        (philox_block, "0 0 0 0", "0 0", "6627e8d5 e169c58d bc57ac4c 9b00dbd8"),
        (philox_block, "ffffffff " * 4, "ffffffff " * 2, "408f276d 41c83b0e a20bc7c6 6d5451fd"),
        (
            philox_block,
            "243f6a88 85a308d3 13198a2e 03707344",
            "a4093822 299f31d0",
            "d16cfe09 94fdcceb 5001e420 24126ea1",
        ),
        (threefry_block, "0 0", "0 0", "6b200159 99ba4efe"),
        (threefry_block, "ffffffff " * 2, "ffffffff " * 2, "1cb996fc bb002be7"),
        (threefry_block, "243f6a88 85a308d3", "13198a2e 03707344", "c4923a9c 483df7a0"),
    ],
)
def test_known_answers_of_random123(block, counter, key, answer):
    assert block(words(counter), words(key)) == words(answer)


def test_seed_zero_begins_with_the_known_answer():
    assert tuple(Philox(0).bits(4)[0]) == words("6627e8d5 e169c58d bc57ac4c 9b00dbd8")
    assert tuple(Threefry(0).bits(2)[0]) == words("6b200159 99ba4efe")


@both
def test_every_bit_of_the_seed_counts(make):
    draw = jax.jit(lambda rng: rng.bits(2)[0])
    seeds = [0, *(1 << bit for bit in range(64))]
    assert len({tuple(draw(make(seed)).tolist()) for seed in seeds}) == len(seeds)


@pytest.mark.parametrize("impl", ["rbg", "unsafe_rbg"])
def test_a_raw_key_of_four_words_is_the_same_seed_as_the_typed_one(impl):
    with jax.default_prng_impl(impl):
        raw, other, typed = jax.random.PRNGKey(7), jax.random.PRNGKey(8), jax.random.key(7)
        found, unlike, expected = (Philox(seed).bits(3)[0].tolist() for seed in (raw, other, typed))
    assert found == expected != unlike


@both
@pytest.mark.parametrize("shape", [(5,), (3, 7), (2, 3, 4)])
def test_elements_that_are_computed_one_by_one_are_the_same(make, shape):
    def draws(rng):
        words, rng = rng.bits(shape)
        return words, *rng.uniform(shape)

    with tracing_for("gpu"):
        found = jax.jit(draws)(make(7))
        assert "concatenate" not in str(jax.make_jaxpr(draws)(make(7)))
    jax.tree.map(np.testing.assert_array_equal, found, jax.jit(draws)(make(7)))


@both
def test_keys_and_traced_integers_are_seeds(make):
    expected = make(7).bits(3)[0]
    traced = jax.jit(lambda seed: make(seed).bits(3)[0])
    for seed in (jax.random.key(7), jax.random.PRNGKey(7), np.int64(7)):
        np.testing.assert_array_equal(make(seed).bits(3)[0], expected)
        np.testing.assert_array_equal(traced(seed), expected)


@pytest.mark.parametrize("seed", [-1, 2**64, 1.5, "1", None, True])
def test_bad_seeds_are_refused(seed):
    with pytest.raises((TypeError, ValueError), match="seed must"):
        Philox(seed)


@pytest.mark.parametrize(
    ("make", "counter"), [(Philox, lambda g: g._draws), (Threefry, lambda g: g._blocks)]
)
def test_no_block_repeats_across_draws_children_or_the_32_bit_boundary(make, counter):
    @jax.jit
    def pairs(rng):
        def draw(rng, _):
            planes, rng = rng.planes(6, 5)
            return rng, jnp.stack(planes, -1).reshape(-1, 2)

        return jax.lax.scan(draw, rng, length=20)[1].reshape(-1, 2)

    root = make(3)
    late = eqx.tree_at(counter, root, Uint64.of(2**32 - 7))
    family = [root, late, *root.split(3), *root.split(1)[0].split(2), *late.split(2)]
    drawn = np.concatenate([pairs(rng) for rng in family])
    assert len(np.unique(drawn, axis=0)) == len(drawn)


@both
def test_a_child_does_not_depend_on_the_number_of_children(make):
    np.testing.assert_array_equal(make(1).split(3)[2].bits(3)[0], make(1).split(9)[2].bits(3)[0])


@both
def test_uniforms_are_uniform_and_independent_between_children(make):
    u = np.asarray(jax.jit(jax.vmap(lambda rng: rng.uniform(50_001)[0]))(make(5).split(4)))
    assert stats.kstest(u.ravel(), "uniform").pvalue > 1e-3
    assert np.abs(np.corrcoef(u) - np.eye(4)).max() < 4 / np.sqrt(u.shape[1])


@pytest.mark.parametrize("x64", [False, True])
@pytest.mark.parametrize("word", [0, 2**32 - 1])
def test_uniforms_never_reach_zero_or_one(word, x64):
    with jax.enable_x64(x64):
        u = np.asarray(ConstantWords(word).uniform(5)[0])
    assert u.dtype == (np.float64 if x64 else np.float32)
    assert np.all((u > 0) & (u < 1))


def test_a_generator_hands_out_fresh_jax_keys():
    first, rng = Philox(1).key()
    assert jax.random.normal(first) != jax.random.normal(rng.key()[0])


def test_misuse_names_the_fix():
    with pytest.raises(ValueError, match="choose from philox, philox7, threefry"):
        named("mersenne", 1)
    with pytest.raises(ValueError, match="index it or vmap"):
        Philox(1).split(4).bits(4)


def test_philox_gives_the_same_words_on_a_mesh():
    rngs, mesh = Philox(1).split(4), jax.sharding.Mesh(np.array(jax.devices()), "chains")
    draw = jax.vmap(lambda rng: rng.bits(1000)[0])
    sharded = jax.shard_map(draw, mesh=mesh, in_specs=jax.P("chains"), out_specs=jax.P("chains"))
    np.testing.assert_array_equal(jax.jit(sharded)(rngs), jax.jit(draw)(rngs))
