"""What needs no compiler: programs lower for GPUs and TPUs, and keep to themselves."""

import re

import jax
import jax.numpy as jnp
import pytest

import jaxmc
from jaxmc import stats
from tests.helpers import command_refusal


@pytest.mark.thorough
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
