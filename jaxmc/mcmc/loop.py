"""One chain as a pure function, for those who write their own JAX."""

from typing import Any

from jax import lax

from jaxmc._checks import whole_number
from jaxmc._xla.settings import at_full_precision
from jaxmc.mcmc.kernel import Info, Kernel, PyTree
from jaxmc.mcmc.leaves import as_record
from jaxmc.rng import Generator
from jaxmc.rng.xoshiro import with_streams_for


@at_full_precision
def run(
    kernel: Kernel, rng: Generator, state: PyTree, steps: int
) -> tuple[PyTree, dict[str, Any], Info, Generator]:
    """Take `steps` steps of one chain in a `lax.scan`, under any `jit` or `vmap` of your own.

    Chain `i` of `jaxmc.sample(kernel, chains=n, seed=rng, warmup=0, ...)` has the same records as
    `kernel.init` and then `run` give with the generator `rng.split(n)[i]`. Nothing is tuned, warmed
    up or checked here, and a method that adapts uses what it has learned so far.

    Args:
        kernel: With one beta, or a method such as `Tempering`. For several betas, `vmap` over
            `kernel.rung(i)`.
        rng: The generator to draw from.
        state: That of one chain, from `kernel.init` or an earlier call.
        steps: How many. Under `jit` it must be static.

    Returns:
        The last state; the trace, which has what `kernel.observe` gives after each step, or else
        the position; an `Info` with the counts of each step; and the next generator. Steps are the
        first axis of the trace and the counts.

    >>> import jaxmc
    >>> kernel = jaxmc.lattice.Metropolis(jaxmc.models.Ising((8, 8), beta=0.3))
    >>> state, rng = kernel.init(jaxmc.rng.Philox(1), "hot")
    >>> state, trace, info, rng = run(kernel, rng, state, 100)
    >>> trace["energy"].shape, info.accepted.shape
    ((100,), (100,))
    """
    if not isinstance(kernel, Kernel):
        raise TypeError(f"kernel must be a jaxmc.mcmc.Kernel, not {type(kernel).__name__}")
    if not isinstance(rng, Generator):
        raise TypeError("rng must be a generator, such as jaxmc.rng.Philox(seed)")

    def step(chain: tuple[Generator, PyTree], _: None) -> Any:
        state, info, rng = kernel.step(*chain)
        return (rng, state), (record_of(kernel, state), info)

    length = whole_number("steps", steps, least=0)
    (rng, state), (trace, info) = lax.scan(step, as_carry(kernel, rng, state), length=length)
    return state, trace, info, rng


def record_of(kernel: Kernel, state: PyTree) -> dict[str, Any]:
    return kernel.observe(state) or as_record(kernel.position(state), "position")


def as_carry(kernel: Kernel, rng: Generator, state: PyTree) -> tuple[Generator, PyTree]:
    """With each generator in the form that a step leaves it in, as a loop needs."""
    return with_streams_for(_step_of, (rng, state), kernel)


def _step_of(kernel: Kernel, chain: tuple[Generator, PyTree]) -> Any:
    return kernel.step(*chain)
