"""Exact values that the library does not compute."""

from collections.abc import Callable

import numpy as np
from scipy import integrate, special


def potts_transition_energy(states: int) -> float:
    """Baxter's two phases, weighted `states` to 1: right for a torus much wider than xi."""
    theta, middle = np.arccosh(np.sqrt(states) / 2), -(1 + states**-0.5)
    half_gap = -middle * np.tanh(theta / 2) * np.prod(np.tanh(theta * np.arange(1, 200)) ** 2)
    return middle - half_gap * (states - 1) / (states + 1)


def ring_cosine(beta: float, angles: int) -> float:
    """`<cos>` of angles that sum to whole turns: an XY ring's bonds, or 2D U(1)'s plaquettes."""
    orders = np.arange(-40, 41)
    bessel = special.ive(orders, beta)
    slope = (special.ive(orders - 1, beta) + special.ive(orders + 1, beta)) / 2
    weights = (bessel / bessel.max()) ** angles
    return weights @ (slope / bessel) / weights.sum()


def turns_squared(beta: float, angles: int) -> float:
    """`<Q²>` of the same angles, from the Fourier transform of the law of their sum."""
    phi, wave = np.linspace(-np.pi, np.pi, 2001), np.linspace(-3, 3, 1201)
    one = np.trapezoid(np.cos(np.outer(wave, phi)) * np.exp(beta * np.cos(phi)), phi)
    turns = np.arange(-20, 21)
    law = np.cos(2 * np.pi * np.outer(turns, wave)) @ (one / one.max()) ** angles
    return turns**2 @ law / law.sum()


def ising_log_partition(extent: int, beta: float) -> float:
    """Per site of a square torus, from Kaufman's four products."""
    angles = np.pi * np.arange(2 * extent) / extent
    gammas = np.arccosh(np.cosh(2 * beta) / np.tanh(2 * beta) - np.cos(angles))
    gammas[0] = 2 * beta + np.log(np.tanh(beta))
    halves = extent / 2 * gammas.reshape(-1, 2)
    factors = 1 + np.tanh(halves).prod(0)
    total = special.logsumexp(np.logaddexp(halves, -halves).sum(0), b=factors / 2)
    return np.log(2 * np.sinh(2 * beta)) / 2 + total / extent**2


def mean_of(function: Callable[[float], float], log_density: Callable[[float], float]) -> float:
    """In one dimension, by quadrature."""
    x = np.linspace(-12, 12, 24_001)
    weights = np.exp(log_density(x))
    return integrate.simpson(function(x) * weights) / integrate.simpson(weights)
