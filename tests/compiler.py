"""How the tests compile.

Most of their programs run once, on little data, and take far longer to optimise than to run. So
only the loops that step chains are optimised, and the tests that are marked `optimised`, unless
pytest is given `--optimise-all`.
"""

import contextlib
import os

import jax

from jaxmc import _xla
from jaxmc.engine import chunk

_NO_OPTIMISER = "jax_disable_most_optimizations"

# The other cores have tests of their own, so generating code in pieces only adds work.
_QUICK_AND_USUAL = {"xla_cpu_parallel_codegen_split_count": (1, 32)}
if jax.__version_info__ < (0, 11):  # later versions have one code generator
    _QUICK_AND_USUAL["xla_cpu_use_fusion_emitters"] = False, True

OPTIMISED = {name: usual for name, (_, usual) in _QUICK_AND_USUAL.items()}
"""The `compiler_options` with which a program compiles as it does for users."""
OPTIMISED |= {"xla_backend_optimization_level": 3, "xla_llvm_disable_expensive_passes": False}


def optimise_only_chunks():
    """Call before JAX starts its backend. The commands that tests start optimise nothing."""
    quick = [f"--{name}={str(value).lower()}" for name, (value, _) in _QUICK_AND_USUAL.items()]
    flags = dict.fromkeys([*os.environ.get("XLA_FLAGS", "").split(), *quick])
    os.environ.update({"XLA_FLAGS": " ".join(flags), _NO_OPTIMISER.upper(): "1"})
    jax.config.update(_NO_OPTIMISER, True)
    chunk.compiler_options = lambda *given, **named: (
        OPTIMISED | (_xla.compiler_options(*given, **named) or {})
    )


@contextlib.contextmanager
def optimiser():
    """For what is compiled meanwhile, in any thread."""
    before = jax.config.read(_NO_OPTIMISER)
    jax.config.update(_NO_OPTIMISER, False)
    try:
        yield
    finally:
        jax.config.update(_NO_OPTIMISER, before)
