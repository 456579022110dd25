"""How the tests compile.

Most of their programs run once, on little data, and take far longer to optimise than to run. So
only the loops that step chains are optimised, unless pytest is given `--optimise-all`.
"""

import os

import jax

from jaxmc import _xla
from jaxmc.ensemble import chunk

_QUICK_AND_USUAL = {"xla_backend_optimization_level": (0, 3)}
if jax.__version_info__ < (0, 11):  # later versions have one code generator
    _QUICK_AND_USUAL["xla_cpu_use_fusion_emitters"] = False, True

OPTIMISED = {name: usual for name, (_, usual) in _QUICK_AND_USUAL.items()}
"""The `compiler_options` with which a program compiles as it does for users."""


def optimise_only_chunks():
    """Call before JAX starts its backend. The commands that tests start optimise nothing."""
    quick = [f"--{name}={str(value).lower()}" for name, (value, _) in _QUICK_AND_USUAL.items()]
    flags = dict.fromkeys([*os.environ.get("XLA_FLAGS", "").split(), *quick])
    os.environ["XLA_FLAGS"] = " ".join(flags)
    chunk.compiler_options = lambda platform: OPTIMISED | (_xla.compiler_options(platform) or {})
