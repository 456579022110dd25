import jax
import numpy as np
import pytest

from jaxmc.lattice import Lattice
from jaxmc.lattice.storage.blocks import cut_into_blocks


@pytest.mark.parametrize("shape", [(8, 8), (4, 128), (2, 256), (6, 6, 6), (12, 20)])
def test_narrow_blocks_and_wide_ones_give_back_their_spins(shape):
    blocks = cut_into_blocks(Lattice(shape), may_shear=True)
    flags = np.random.default_rng(1).random(blocks.lattice.size) < 0.5
    words = jax.jit(blocks.pack)(flags)
    np.testing.assert_array_equal(words, blocks.pack(flags))
    np.testing.assert_array_equal(jax.jit(blocks.unpack)(words), flags)
