"""The units of a magnet, and the constants of CODATA 2018 in them."""

BOLTZMANN = 0.08617333262
"""meV / K"""
BOHR_MAGNETON = 0.05788381806
"""meV / T"""
DIPOLAR = 0.0536815112
"""`μ0 μB² / 4π`, in meV Å³"""

_ENERGIES = ("energy", "exchange", "single_ion", "zeeman", "dipolar", "free_energy", "latent_heat")
_MOMENTS = ("moment", "moment_along_field", "sublattice_moments", "sublattice_magnetization")

UNITS = {
    "temperature": "K",
    "field": "T",
    "anisotropy": "meV",
    **dict.fromkeys(_ENERGIES, "meV"),
    **dict.fromkeys((*_MOMENTS, "magnetization_vector"), "muB"),
    **dict.fromkeys(("specific_heat", "entropy"), "kB"),
    **dict.fromkeys(("beta", "susceptibility"), "1/meV"),
}
"""Whatever grows with the size is for one spin."""
