import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import expit

from jaxmc._memory import tree_bytes
from jaxmc.lattice import HeatBath, Metropolis
from jaxmc.lattice.storage.flip_table import FlipTable, heat_bath_table, metropolis_table
from jaxmc.lattice.storage.packed import PackedSpins, blocks_per_axis
from jaxmc.lattice.storage.packed_draws import toss
from jaxmc.models import Ising, SpinGlass
from jaxmc.rng import Philox


class Scripted(eqx.Module):
    """Hands out the twelve words it was given."""

    words: jax.Array

    def planes(self, count, shape):
        return tuple(self.words), self


@pytest.mark.thorough
@pytest.mark.parametrize("shape", [(64,), (6, 6), (2, 64), (12, 20), (8, 8, 8)])
def test_a_packed_sweep_follows_a_certain_rule_on_any_couplings(shape):
    model, axes = SpinGlass(shape, beta=1), range(len(shape))
    spins, *couplings = np.random.default_rng(0).choice(np.int8([-1, 1]), (1 + len(shape), *shape))
    counts = np.arange(2 * len(shape) + 1)
    up, down = counts % 2 == 1, counts % 3 == 0
    storage = PackedSpins(model.lattice, blocks_per_axis(shape))

    @jax.jit
    def sweep(position):
        before = storage.store(model.site_layout().to_sites(position))
        table = FlipTable(*jnp.int32([up, down]) * (2**31 - 1))
        after, flips, _ = storage.sweep(Philox(1), before, table)
        counted = storage.count_down_and_broken(after)
        return (
            model.site_layout().from_sites(storage.values(after)),
            *counted,
            flips,
        )

    found, *counted = sweep({"spins": spins, "couplings": np.array(couplings)})
    after = spins
    for colour in (0, 1, None):
        broken = [after * np.roll(after, -1, axis) * couplings[axis] < 0 for axis in axes]
        opposed = sum(broken[axis].astype(int) + np.roll(broken[axis], 1, axis) for axis in axes)
        flips = np.where(after > 0, up[opposed], down[opposed])
        after = np.where(flips & (np.indices(shape).sum(0) % 2 == colour), -after, after)
    np.testing.assert_array_equal(found["spins"], after)
    np.testing.assert_array_equal(found["couplings"], couplings)
    assert counted == [(after < 0).sum(), np.sum(broken), (after != spins).sum()]


def test_a_toss_is_a_bitwise_comparison_with_three_ties_allowed():
    random = np.random.default_rng(1)
    size = 400
    # Sparse planes make ties, and words with too many of them, common.
    words = np.bitwise_and.reduce(random.integers(0, 2**32, (2, 12, size), np.uint32))
    words[10:] = random.integers(0, 2**32, (2, size), np.uint32)
    one, down = random.integers(0, 2**32, (2, size), np.uint32)
    table = random.integers(0, 2**31, (2, 2), np.int32)
    flips, _ = jax.jit(toss)(Scripted(words), FlipTable(*table), [one], down)

    overflows = 0
    for index, (*planes, a, b) in enumerate(words.T.tolist()):
        tails, expected = [a >> 11, b >> 11, (a % 2048) * 1024 + b % 1024], 0
        for bit in range(32):
            threshold = int(table[down[index] >> bit & 1, one[index] >> bit & 1])
            differs = int("".join(str(plane >> bit & 1) for plane in planes), 2)
            number = (threshold >> 21 ^ differs) << 21
            if not differs:
                overflows += not tails
                number += tails.pop(0) if tails else 2**21
            expected |= (number < threshold) << bit
        assert flips[index] == np.uint32(expected)
    assert overflows > 10


def test_a_probability_below_the_planes_resolution_is_met():
    threshold, size = 700_000, 2**20  # p = 3.3e-4, so only ties can flip
    table, down = FlipTable(jnp.int32([threshold]), None), jnp.zeros(size, jnp.uint32)
    flips, _ = jax.jit(toss)(Philox(2), table, [], down)
    expected = 32 * size * threshold / 2**31
    assert abs(np.bitwise_count(flips).sum() - expected) < 4 * np.sqrt(expected)


@pytest.mark.parametrize("update", [Metropolis, HeatBath])
def test_flip_probabilities_are_right_to_24_bits(update):
    betas = np.linspace(0, 4, 2001, dtype=np.float32)
    if update is Metropolis:
        table = jax.vmap(lambda beta: metropolis_table(beta, None, 4, 63 / 64).up)(betas)
    else:
        table = jax.vmap(lambda beta: heat_bath_table(beta, None, 4).up)(betas)
    costs = 2 * betas[:, None].astype(float) * (4 - 2 * np.arange(table.shape[1]))
    exact = 63 / 64 * np.exp(-costs) if update is Metropolis else expit(-costs)
    lost_to_ties = 2**-27
    assert np.abs(np.asarray(table) / 2**31 - exact).max() + lost_to_ties < 2**-24


def test_the_all_zero_word_rejects_a_costly_flip():
    table = metropolis_table(jnp.float32(30 / 8), None, 4, 63 / 64)
    zeros = jnp.zeros(1, jnp.uint32)
    assert toss(Scripted(jnp.zeros((12, 1), jnp.uint32)), table, [zeros] * 2, zeros)[0] == 0


@pytest.mark.parametrize("update", [Metropolis, HeatBath])
@pytest.mark.parametrize("shape", [(16, 16), (64, 64), (32, 32, 32), (4096, 4096)])
def test_packed_state_takes_one_bit_a_spin(update, shape):
    state, _ = eqx.filter_eval_shape(update(Ising(shape, beta=0.4)).init, Philox(1), "hot")
    assert 8 * tree_bytes(state) == np.prod(shape)
