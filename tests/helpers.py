"""What many tests share."""

import contextlib
import json
import logging

import jax
import numpy as np
from scipy.signal import lfilter

import jaxmc
from jaxmc.cli import main
from jaxmc.rng import Generator

BETA_C = np.log(1 + np.sqrt(2)) / 2


def assert_agrees(estimate, expected, *, within):
    """The estimate lies within 4 error bars of `expected`, and those are smaller than `within`."""
    value, error = np.asarray(estimate.value, float), np.asarray(estimate.error, float)
    assert np.all(error < within), f"{estimate} is too blunt to test anything"
    assert np.all(abs(value - expected) <= 4 * error), f"{estimate} is not {expected}"


def assert_sure_of(estimate, expected, *, within):
    """As `assert_agrees`, and the status is ok."""
    assert np.all(estimate.reliable), estimate.status
    assert_agrees(estimate, expected, within=within)


def ar1(phi, shape, seed=0):
    """Stationary series of unit variance along the last axis, with rho(t) = phi^t."""
    noise = np.random.default_rng(seed).normal(size=shape)
    noise[..., 1:] *= np.sqrt(1 - phi**2)
    return lfilter([1], [1, -phi], noise)


def ar1_tau(phi):
    return (1 + phi) / (1 - phi) / 2


def assert_same_run(found, expected, rounding=0):
    """Whole numbers bit for bit, and real ones to `rounding`."""

    def compare(a, b):
        is_real = np.issubdtype(a.dtype, np.inexact)
        np.testing.assert_allclose(a, b, rtol=0, atol=rounding * is_real, strict=True)

    for part in ("trace", "accepted", "proposed", "invalid", "_states", "_binned"):
        jax.tree.map(compare, *(jax.device_get(getattr(run, part)) for run in (found, expected)))


@contextlib.contextmanager
def compilations():
    """Collects a line for each program that XLA compiles, in any thread."""
    lines = []

    class Collect(logging.Handler):
        def emit(self, record):
            if "Finished XLA compilation" in record.getMessage():
                lines.append(record.getMessage())

    logger, handler = logging.getLogger("jax"), Collect()
    logger.addHandler(handler)
    jax.config.update("jax_log_compiles", True)
    try:
        yield lines
    finally:
        jax.config.update("jax_log_compiles", False)
        logger.removeHandler(handler)


def command_json(capsys, *words):
    assert main([*map(str, words), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def command_refusal(capsys, *words):
    """The one line with which the command refuses."""
    assert main(list(map(str, words))) == 2
    out, err = capsys.readouterr()
    assert out == ""
    assert err.count("\n") == 1
    assert err.startswith("jaxmc: error: ")
    return err


class ConstantWords(Generator):
    """Draws one word for ever."""

    word: int

    def planes(self, count, shape=()):
        return (jax.numpy.full(shape, self.word, "uint32"),) * count, self

    def split(self, n):
        return self


def updates_and_methods():
    offered = [getattr(one, name) for one in (jaxmc, jaxmc.lattice) for name in one.__all__]
    return {x for x in offered if isinstance(x, type) and issubclass(x, jaxmc.mcmc.Kernel)}
