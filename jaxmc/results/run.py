"""What `sample` returns."""

import functools
from typing import Any

from numpy.typing import ArrayLike

from jaxmc._tables import page_html, page_text
from jaxmc.mcmc.description import describe
from jaxmc.mcmc.parameters import given_betas
from jaxmc.results import export
from jaxmc.results.ensemble import Ensemble
from jaxmc.results.reweighting import Reweighting
from jaxmc.results.tables import run_page
from jaxmc.stats import Estimate


class Run(Ensemble):
    """What `sample` returns: the records of an ensemble. Print it for a table of its results.

    With several betas, those are the axis after chains and steps.
    """

    def reweight(
        self,
        name: str,
        /,
        *,
        beta: ArrayLike | None = None,
        temperature: ArrayLike | None = None,
        **parameters: ArrayLike,
    ) -> Estimate:
        """An observable of a lattice model where it was not simulated, by multiple histograms.

        Args:
            name: A recorded or a derived observable.
            beta: Where: a number or an array. By default the run's own, if it has only one.
            temperature: The same, instead of `beta`.
            parameters: For a model from `jaxmc.over`, its parameter by name: a value or an array.

        Returns:
            An `Estimate` in the shape to which the targets broadcast. Where the records do not
            reach, its status is `not covered`.
        """
        is_own, boltzmann = beta is None and temperature is None, describe(self.kernel).boltzmann
        betas = None if is_own else given_betas(beta, temperature, boltzmann)
        return reweighting_of(self).estimate(name, betas, parameters)

    @functools.cached_property
    def _reweighting(self) -> Reweighting:
        return Reweighting(self)

    def to_xarray(self) -> Any:
        """The records with named axes. It needs the package xarray.

        Returns:
            An `xarray.Dataset` with each recorded observable by `chain`, `draw` and, if there are
            several, `beta`; for a model from `jaxmc.over`, its parameters label that axis too. It
            also has the sample statistics that `to_arviz` lists.
        """
        return export.as_dataset(self)

    def to_arviz(self) -> Any:
        """The records for ArviZ's diagnostics and figures. It needs the package arviz.

        A multicanonical run or a population is refused, since ArviZ would ignore its weights.

        Returns:
            An `InferenceData`, or for ArviZ 1 a `DataTree`. Its `posterior` has the observables.
            Its `sample_stats` have `lp`, the log of each record's weight, if the run is on a
            lattice or has recorded its positions; the `swap_rate` and `round_trips` of tempering;
            and the whole run's `acceptance_rate` and counts of moves, repeated for each draw.
        """
        return export.as_inference_data(self)

    def __repr__(self) -> str:
        return page_text(run_page(self))

    def _repr_html_(self) -> str:
        return page_html(run_page(self))


def reweighting_of(run: Run) -> Reweighting:
    return run._reweighting
