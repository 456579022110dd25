import jax
import jax.numpy as jnp
from jax import lax

from jaxmc._xla import hlo


def work(function):
    return hlo.work_of(jax.jit(function).lower(jnp.ones(2**12)).compile().as_text(), on_tpu=False)


def test_a_fixed_loop_multiplies_launches_and_an_open_one_waits():
    def fixed(times):
        return lambda x: lax.fori_loop(0, times, lambda _, x: jnp.sort(jnp.sin(x)), x)

    def open_ended(x):
        return lax.while_loop(lambda x: x[0] < 9, lambda x: jnp.sort(x + 1), x)

    found = work(lambda x: lax.fori_loop(0, 5, lambda _, x: fixed(7)(open_ended(x) / 2), x))
    assert sorted(n for one, n in found.launches.items() if one.kind == "sort") == [5, 35]
    assert (found.waits, found.open_loops) == (10, 5)
    assert work(fixed(7))[1:] == (0, 0)
