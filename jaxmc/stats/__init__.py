"""Error analysis on arrays of shape `(chains, steps, ...)`."""

from jaxmc.stats.autocovariance import autocorrelation
from jaxmc.stats.blocks import Blocking, batch_means, blocking, standard_error
from jaxmc.stats.convergence import rhat
from jaxmc.stats.correlated import Combination, Correlated, combine, covariance
from jaxmc.stats.fits import Fit, fit, linear_fit
from jaxmc.stats.lengths import fit_correlator, second_moment_length
from jaxmc.stats.mean import estimate
from jaxmc.stats.propagation import propagate
from jaxmc.stats.resampling import bootstrap, jackknife, jackknife_of_means
from jaxmc.stats.result import Estimate
from jaxmc.stats.reweighting import Reweighter
from jaxmc.stats.scaling import collapse, crossing, power_law
from jaxmc.stats.streaming import Accumulator
from jaxmc.stats.thermalization import Relaxation, compare_starts, relaxation, thermalization_cut
from jaxmc.stats.times import best_spacing, tau_exp, tau_int
from jaxmc.stats.weights import weighted_mean

__all__ = [
    "Accumulator", "Blocking", "Combination", "Correlated", "Estimate", "Fit", "Relaxation",
    "Reweighter", "autocorrelation", "batch_means", "best_spacing", "blocking", "bootstrap",
    "collapse", "combine", "compare_starts", "covariance", "crossing", "estimate", "fit",
    "fit_correlator", "jackknife", "jackknife_of_means", "linear_fit", "power_law", "propagate",
    "relaxation", "rhat", "second_moment_length", "standard_error", "tau_exp", "tau_int",
    "thermalization_cut", "weighted_mean",
]  # fmt: skip
