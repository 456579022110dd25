"""Settings for the tests and for the examples in docstrings."""

import gc
import os

import hypothesis
import jax

jax.config.update("jax_num_cpu_devices", 4)
jax.config.update("jax_default_device", jax.devices()[0])  # each further one compiles again
os.environ["JAX_COMPILATION_CACHE_DIR"] = ""  # commands that the tests start keep no cache
gc.set_threshold(100_000)  # tracing makes many objects that live long
hypothesis.settings.register_profile("fixed", deadline=None, derandomize=True)
hypothesis.settings.load_profile("fixed")
