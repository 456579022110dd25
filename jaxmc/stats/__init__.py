"""Error analysis on arrays of shape `(chains, steps, ...)`."""

from jaxmc.stats.blocks.block_means import Blocking, batch_means, blocking, standard_error
from jaxmc.stats.blocks.resampling import bootstrap, jackknife, jackknife_of_means
from jaxmc.stats.blocks.streaming import Accumulator
from jaxmc.stats.convergence.r_hat import nested_rhat, rhat
from jaxmc.stats.convergence.thermalization import (
    Relaxation,
    compare_starts,
    relaxation,
    thermalization_cut,
)
from jaxmc.stats.convergence.times import best_spacing, tau_exp, tau_int
from jaxmc.stats.derived.correlated import Combination, Correlated, combine, covariance
from jaxmc.stats.derived.propagation import propagate
from jaxmc.stats.fits.chi_square import Fit, fit, linear_fit
from jaxmc.stats.fits.lengths import fit_correlator, second_moment_length
from jaxmc.stats.fits.scaling import collapse, crossing, power_law
from jaxmc.stats.means.autocovariance import autocorrelation
from jaxmc.stats.means.mean import estimate
from jaxmc.stats.result import Estimate
from jaxmc.stats.weights.reweighting import Reweighter
from jaxmc.stats.weights.weighted import weighted_mean

__all__ = [
    "Accumulator", "Blocking", "Combination", "Correlated", "Estimate", "Fit", "Relaxation",
    "Reweighter", "autocorrelation", "batch_means", "best_spacing", "blocking", "bootstrap",
    "collapse", "combine", "compare_starts", "covariance", "crossing", "estimate", "fit",
    "fit_correlator", "jackknife", "jackknife_of_means", "linear_fit", "nested_rhat", "power_law",
    "propagate", "relaxation", "rhat", "second_moment_length", "standard_error", "tau_exp",
    "tau_int", "thermalization_cut", "weighted_mean",
]  # fmt: skip
