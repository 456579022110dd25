"""What needs no compiler: programs lower for GPUs and TPUs, and keep to themselves."""

import functools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmc
from jaxmc import lattice, models, stats
from jaxmc._xla import cpu, tracing_for
from jaxmc.stats import series
from tests.helpers import command_refusal


@pytest.mark.thorough
@pytest.mark.in_ci
def test_the_estimators_lower():
    def analyse(x):
        fit = stats.linear_fit(jnp.ones((3, 1)), stats.covariance(x))
        reweighted = stats.Reweighter(x, beta=[0.1, 0.2, 0.3]).mean(x, beta=0.25)
        resampled = stats.bootstrap(jnp.median, x, block=4, seed=1)
        diagnostics = stats.blocking(x), stats.tau_exp(x), stats.rhat(x, rank=True)
        return fit, reweighted, resampled, diagnostics

    export = jax.export.export(jax.jit(analyse), platforms=["cuda", "tpu"])
    text = export(jax.ShapeDtypeStruct((4, 64, 3), jnp.float32)).mlir_module()
    assert not re.search(
        r"callback|infeed|outfeed|stablehlo\.(send|recv|all_|collective)|xf64>", text
    )
    assert all("HIGHEST" in line for line in text.splitlines() if "stablehlo.dot_general" in line)


def test_an_unknown_target_or_a_missing_compiler_is_named(capsys, monkeypatch):
    def absent(*_, **__):
        raise RuntimeError("NOT_FOUND: no plugin")

    assert "h100, a100, v5e" in command_refusal(capsys, "run", "ising", "--compile-for", "h200")
    monkeypatch.setattr("jax.experimental.topologies.get_topology_desc", absent)
    with pytest.raises(ValueError, match=r"jaxmc\[compile\]"):
        jaxmc.compile_for(jaxmc.mcmc.FiniteChain([[1.0]]), "a100", chains=1)


def test_an_option_that_xla_refuses_is_left_out():
    assert cpu.if_accepted(cpu.UNOPTIMISED) == dict(cpu.UNOPTIMISED)
    assert cpu.if_accepted((("xla_cpu_no_such_option", 1),)) == {}


def with_transforms():
    """Functions of a generator, with every transform of the library's kernels and observables."""
    field = models.Gaussian((6, 5), mass=0.5)
    spins = models.ON(lattice.Lattice.kagome((2, 3)), beta=1, measure="structure_factor")

    def moved(kernel, rng):
        state = kernel.step(*kernel.init(rng, "hot")[::-1])[0]
        return kernel.observe(state) | kernel.model.correlator(kernel.position(state))

    updates = (
        lattice.HMC(field, fourier_mass=0.5),
        lattice.Multigrid(field),
        lattice.HeatBath(spins),
    )
    return [functools.partial(moved, kernel) for kernel in updates]


@pytest.mark.thorough
@pytest.mark.in_ci
def test_a_tpu_gets_no_complex_numbers_of_double_precision():
    with jax.enable_x64(True):
        for function in with_transforms():
            expected = jax.jit(function)(rng := jaxmc.rng.Philox(1))
            with tracing_for("tpu"):
                assert "complex<f64>" not in jax.jit(function).lower(rng).as_text()
                found = jax.jit(function)(rng)
            jax.tree.map(functools.partial(np.testing.assert_allclose, atol=1e-12), found, expected)


@pytest.mark.thorough
@pytest.mark.in_ci
def test_a_tpu_leaves_the_estimators_of_double_precision_to_the_cpu(monkeypatch):
    monkeypatch.setattr(series, "default_platform", lambda: "tpu")
    with jax.enable_x64(True):
        elsewhere = jax.device_put(jnp.arange(3.0), jax.devices()[1])
        devices, doubled = series.keeps_digits(lambda x: ({*x.devices()}, 2 * x))(elsewhere)
    assert (devices, doubled.dtype, type(doubled)) == ({jax.devices()[0]}, np.float64, np.ndarray)
