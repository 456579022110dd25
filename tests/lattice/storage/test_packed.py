import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import expit

from jaxmc._memory import tree_bytes
from jaxmc.lattice import HeatBath, Lattice, Metropolis
from jaxmc.lattice.contract.model import layout_of
from jaxmc.lattice.storage.flip_table import FlipTable, FlipTerms, heat_bath_table, metropolis_table
from jaxmc.lattice.storage.packed import packed_storage, widely_packed
from jaxmc.lattice.storage.packed_draws import toss
from jaxmc.models import Ising, SpinGlass
from jaxmc.rng import Philox


def certain_sweep(model, storage, position, bonds):
    """Against NumPy, by a rule under which every count of broken bonds shows."""
    lattice, coupling = model.lattice, model.spin_packing().coupling
    counts = np.arange(storage.bonds_per_site + 1)
    up, down = counts % 4 == 1, counts % 3 == 0

    @jax.jit
    def sweep(position):
        before = storage.store(layout_of(model).to_sites(position))
        table = FlipTable(*jnp.int32([up, down]) * (2**31 - 1))
        after, flips, _ = storage.sweep(Philox(1), before, table, coupling)
        found = layout_of(model).from_sites(storage.values(after))
        return found, *storage.totals(after, coupling), flips

    def products(spins):
        for offset, bond in zip(lattice.stencil, bonds, strict=True):
            yield spins * np.asarray(lattice.ahead(spins, offset)) * bond * lattice.inside(offset)

    found, *counted = sweep(position)
    after = before = position["spins"] if isinstance(position, dict) else position
    for colour in range(storage.blocks.colours):
        signs = zip(np.sign(list(products(after))), lattice.directions[1::2], strict=True)
        alignment = sum(each + np.asarray(lattice.ahead(each, back)) for each, back in signs)
        opposed = ((storage.bonds_per_site - (1 + storage.has_gaps) * alignment) // 2).astype(int)
        is_due = np.indices(lattice.shape).sum(0) % storage.blocks.colours == colour
        after = np.where(np.where(after > 0, up[opposed], down[opposed]) & is_due, -after, after)
    np.testing.assert_equal(
        jax.device_get(found), {**position, "spins": after} if isinstance(found, dict) else after
    )
    assert counted == [after.sum(), np.sum(list(products(after))), (after != before).sum()]


def signs(*shape):
    return np.random.default_rng(len(shape)).choice(np.int8([-1, 1]), shape)


@pytest.mark.thorough
@pytest.mark.parametrize("shape", [(64,), (6, 6), (2, 64), (12, 20), (8, 8, 8)])
def test_a_packed_sweep_follows_a_certain_rule_on_any_couplings(shape):
    model, couplings = SpinGlass(shape, beta=1), signs(len(shape), *shape)
    position = {"spins": signs(*shape), "couplings": couplings}
    certain_sweep(model, packed_storage(model), position, couplings)


LATTICES = {
    "8x8": (Lattice((8, 8)), 32),
    "4x4x4": (Lattice((4, 4, 4)), 32),
    "8x4": (Lattice((8, 4)), 16),
    "half open": (Lattice((12, 8), periodic=(False, True)), 24),
    "three colours": (Lattice.triangular((6, 6)), 12),
    "four colours": (Lattice.triangular((32, 16)), 32),
    "open triangular": (Lattice.triangular((9, 9), periodic=False), 27),
    "long bonds": (Lattice((16, 16), [(1, 0), (0, 3), (5, -2)]), 32),
}


@pytest.mark.thorough
@pytest.mark.parametrize("name", LATTICES)
@pytest.mark.parametrize("kind", ["one", "each offset", "diluted", "glass"])
def test_so_does_a_sweep_of_all_that_xoshiro_packs(name, kind):
    lattice, bits = LATTICES[name]
    each = signs(len(lattice.stencil), *lattice.shape)
    gaps = np.random.default_rng(5).random(each.shape) < 0.3
    coupling = {"one": -0.5, "each offset": [2, -2, 0][: len(each)], "diluted": each * ~gaps / 4}
    model, position = (
        SpinGlass(lattice, beta=1),
        {"spins": signs(*lattice.shape), "couplings": each},
    )
    if kind != "glass":
        model, position = Ising(lattice, beta=1, coupling=coupling[kind]), position["spins"]
        each = np.broadcast_to(np.transpose(coupling[kind]), each.T.shape).T
    storage = widely_packed(model)
    assert storage.blocks.bits == bits
    certain_sweep(model, storage, position, each)


def test_a_toss_is_a_bitwise_comparison_with_three_ties_allowed():
    random = np.random.default_rng(1)
    size = 400
    # Sparse planes make ties, and words with too many of them, common.
    words = np.bitwise_and.reduce(random.integers(0, 2**32, (2, 12, size), np.uint32))
    words[10:] = random.integers(0, 2**32, (2, size), np.uint32)
    one, down = random.integers(0, 2**32, (2, size), np.uint32)
    table = random.integers(0, 2**31, (2, 2), np.int32)
    flips = toss(list(words), FlipTable(*table), [one], down)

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
    flips = toss(Philox(2).planes(12, size)[0], table, [], down)
    expected = 32 * size * threshold / 2**31
    assert abs(np.bitwise_count(flips).sum() - expected) < 4 * np.sqrt(expected)


@pytest.mark.parametrize("update", [Metropolis, HeatBath])
def test_flip_probabilities_are_right_to_24_bits(update):
    betas = np.linspace(0, 4, 2001, dtype=np.float32)
    if update is Metropolis:
        table = jax.vmap(lambda beta: metropolis_table(FlipTerms(beta, None, 4), 63 / 64).up)(betas)
    else:
        table = jax.vmap(lambda beta: heat_bath_table(FlipTerms(beta, None, 4)).up)(betas)
    costs = 2 * betas[:, None].astype(float) * (4 - 2 * np.arange(table.shape[1]))
    exact = 63 / 64 * np.exp(-costs) if update is Metropolis else expit(-costs)
    lost_to_ties = 2**-27
    assert np.abs(np.asarray(table) / 2**31 - exact).max() + lost_to_ties < 2**-24


def test_the_all_zero_word_rejects_a_costly_flip():
    table = metropolis_table(FlipTerms(jnp.float32(30 / 8), None, 4), 63 / 64)
    zeros = jnp.zeros(1, jnp.uint32)
    assert toss([zeros] * 12, table, [zeros] * 2, zeros) == 0


@pytest.mark.parametrize("update", [Metropolis, HeatBath])
@pytest.mark.parametrize("shape", [(16, 16), (64, 64), (32, 32, 32), (4096, 4096)])
def test_packed_state_takes_one_bit_a_spin(update, shape):
    state, _ = eqx.filter_eval_shape(update(Ising(shape, beta=0.4)).init, Philox(1), "hot")
    assert 8 * tree_bytes(state) == np.prod(shape)
