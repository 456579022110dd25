"""What `sample` returns."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxmc import stats
from jaxmc._checks import one_of
from jaxmc._memory import free_bytes, require_memory, tree_bytes
from jaxmc._tables import page_html, page_text
from jaxmc._uint64 import Uint64
from jaxmc._xla import default_platform
from jaxmc._xla.settings import at_full_precision
from jaxmc.engine.buffers import Arrays, bin_means, bin_size, observables_of
from jaxmc.engine.devices import choose_devices
from jaxmc.engine.job import Job
from jaxmc.engine.ladder import over_betas
from jaxmc.lattice.updates.kernel import model_of
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.capabilities import conserved_by
from jaxmc.mcmc.kernel import Faults, OfAllSamples, PyTree, centred_series, series_of
from jaxmc.mcmc.keys import with_keys
from jaxmc.mcmc.nesting import buried_method
from jaxmc.mcmc.parameters import ladder_size
from jaxmc.results import checks, export
from jaxmc.results.disorder import over_samples, sample_labels
from jaxmc.results.estimators import HasEstimators, HasWeights, Records, names_of, numbered_series
from jaxmc.results.tables import run_page
from jaxmc.start.verdict import StartVerdict
from jaxmc.stats.derived.propagation import estimate_in_pieces
from jaxmc.stats.means.pieces import Pieces
from jaxmc.stats.result import flag, replace
from jaxmc.stats.status import Status

_ROOM_TO_ANALYSE = 16  # times the size of a trace, which leaves most of a device to its user


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Run:
    """What `sample` returns: the records of an ensemble. Print it for a table of its results.

    With several betas, those are the axis after chains and steps.
    """

    kernel: Kernel
    """What moved the chains, with any step sizes as they were tuned."""
    trace: Mapping[str, Any]
    """Each observable, as `(chains, steps, ...)`; with bins, the means of those that are full."""
    steps: int
    """How many records each chain has taken."""
    warmup: int
    """The steps before the first record, with any that the test of the start added."""
    thin: int
    """Steps for each record."""
    bin_size: int
    """Records in each entry of `trace`."""
    accepted: np.ndarray
    """The moves that were taken: an exact count over all chains, after the warm-up."""
    proposed: np.ndarray
    """The moves that were tried, likewise."""
    invalid: np.ndarray
    """Those that were rejected because their log-density was NaN or infinite."""
    clipped: np.ndarray
    """Those to which the acceptance rule gave a probability above Metropolis'."""
    trapped: Mapping[str, np.ndarray]
    """For each kind of trap, which chains were in it when recording began or ended."""
    notes: Mapping[str, Any]
    """What `sample` was given to keep; from the command line, its settings."""
    _states: PyTree
    _binned: Mapping[str, np.ndarray]
    _start: StartVerdict | None = None
    _pieces: Pieces | None = None
    """For a trace that stays on the host, since it is too large for the run's accelerators."""
    _samples: np.ndarray | None = None
    """Which sample of disorder each chain has, if there are several."""
    _faults: Faults | None = None

    @property
    def divergent(self) -> np.ndarray:
        """The trajectories of a gradient sampler that blew up, counted like `accepted`."""
        return self._faults.divergent if self._faults else np.zeros_like(self.invalid)

    @property
    def nan_gradient(self) -> np.ndarray:
        """Those that met a NaN gradient where the density was finite."""
        return self._faults.nan_gradient if self._faults else np.zeros_like(self.invalid)

    @property
    def names(self) -> list[str]:
        """Everything that `estimate` takes: the recorded observables, then the derived ones."""
        return names_of(self.kernel, self.trace, is_binned=bool(self._binned))

    @property
    def acceptance(self) -> np.ndarray:
        """The share of moves accepted; an array for several betas, or a kernel with parts."""
        with np.errstate(invalid="ignore"):
            return self.accepted / self.proposed

    @property
    def positions(self) -> PyTree:
        """Where the chains ended, along the first axis."""
        whole = over_betas(self.kernel)
        size = tree_bytes(eqx.filter_eval_shape(_positions, whole, self._states))
        require_memory(2 * size, "the positions of all chains", "record less through observe")
        return _positions(whole, self._states)

    @at_full_precision
    def estimate(self, name: str) -> stats.Estimate:
        """The mean of a recorded observable, or a derived one, with its error.

        Args:
            name: One of `names`.

        Returns:
            An `Estimate`, with the betas as its first axis if there are several. Its status also
            has what the run knows against it, such as a start that is not forgotten.
        """
        if not self.steps:
            raise ValueError("the run stopped during its warm-up, and has no records: resume it")
        result = self._by_its_kernel(one_of("observable", name, self.names), self._doubted)
        return checks.flag_contradicted(result, self._exact.get(name))

    def _by_its_kernel(self, name: str, plain: Callable[[str], stats.Estimate]) -> stats.Estimate:
        """`plain(name)`, unless the kernel has a way of its own."""
        if not isinstance(self.kernel, HasEstimators) or self._binned:
            return plain(name)
        return self.kernel.estimate(name, Records(self.trace, self._samples, plain))

    def _doubted(self, name: str) -> stats.Estimate:
        """With what the run knows against its records, which they do not show themselves."""
        result = self._with_its_start(name)
        if self._faults:
            result = checks.flag_faults(result, self._faults, ladder_size(self.kernel) or 1)
        if isinstance(buried_method(self.kernel), HasWeights):  # as only a released file has
            result = flag(result, True, Status.MISPLACED_METHOD)
        if self.bin_size > 1 or not checks.records_charge(self.kernel, self.trace):
            return result
        of_charge = None if name in checks.CHARGES else self._with_its_start("charge_squared")
        return checks.flag_frozen(result, self.trace["charge"], of_charge)

    def _with_its_start(self, name: str) -> stats.Estimate:
        result = checks.flag_rounding(
            self._sampled(name), self.trace, self.kernel.derived().get(name)
        )
        if self.bin_size == 1 and model_of(self.kernel) is None:
            result = checks.flag_stalled(result, self._stalls)
        if self._start is None:
            return result
        if self._samples is None:  # the scatter of disorder would pass for memory
            result = self._start.flag_remembered(result, name, self._sampled)
        return self._start.flag_unforgotten(result, name)

    @functools.cached_property
    def _exact(self) -> dict[str, np.ndarray]:
        return checks.exact_values(self.kernel)

    @functools.cached_property
    def _stalls(self) -> checks.Stalls:
        return checks.find_stalls(self.trace, self.acceptance, ladder_size(self.kernel) or 1)

    @functools.cached_property
    def _estimates(self) -> dict[str, stats.Estimate]:
        return {}

    def _sampled(self, name: str) -> stats.Estimate:
        """From the records and the traps alone. One observable's verdict needs others' times."""
        if name not in self._estimates:
            self._estimates[name] = self._from_records(name)
        return self._estimates[name]

    def _from_records(self, name: str) -> stats.Estimate:
        function, series = self._recipe(name)

        def in_time(series: Sequence[Any]) -> stats.Estimate:
            if self._pieces:
                return estimate_in_pieces(self._pieces, function, series)
            return stats.propagate(function, *series) if function else stats.estimate(*series)

        if self._samples is not None:
            of_all = isinstance(self.kernel.derived().get(name), OfAllSamples)
            result = over_samples(self._samples, series, function, in_time, of_all=of_all)
        else:
            result = in_time(series)
            result = self._in_records(result, name) if self.bin_size > 1 else result
        return checks.flag_trapped(result, self.trapped)

    def _recipe(self, name: str) -> tuple[Any, Sequence[Any]]:
        if name in self.trace:
            return None, [self.trace[name]]
        derived = self.kernel.derived()[name]
        if self._binned:
            return derived.function, saved_series(self, name)
        if self._pieces:
            of_piece = centred_series(derived, self.trace)
            return derived.function, self._pieces.map(of_piece, self.trace)
        return derived.function, series_of(derived, self.trace)

    def _in_records(self, result: stats.Estimate, name: str) -> stats.Estimate:
        """Times in bins, as times in records. Bins do not keep a derived observable's variance."""
        ess = np.nan
        if name in self.trace:
            variance = self._binned[f"{name}#square"].mean((0, 1)) - abs(result.value) ** 2
            ess = variance / np.where(result.error > 0, result.error, np.nan) ** 2
        records = np.prod(next(iter(self.trace.values())).shape[:2]) * self.bin_size
        longer = {k: getattr(result, k) * self.bin_size for k in ("window", "steps_needed")}
        return replace(result, ess=ess, tau_int=records / (2 * ess), **longer)

    def to_xarray(self) -> Any:
        """The records with named axes. It needs the package xarray.

        Returns:
            An `xarray.Dataset` with each recorded observable by `chain`, `draw` and, if there are
            several, `beta`. It also has the sample statistics that `to_arviz` lists.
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


def records_of(run: Run) -> Records:
    return Records(run.trace, run._samples, run._doubted)


def saved_series(run: Run, name: str) -> list[Any]:
    """The means that bins or a population keep of a derived observable's series; else none."""
    return numbered_series(run._binned or run.trace, name)


def final_states(run: Run) -> PyTree:
    """Of all chains, on the host."""
    return run._states


def discarding(run: Run, records: int) -> Run:
    entries = -(-records // run.bin_size)
    if entries >= next(iter(run.trace.values())).shape[1]:
        raise ValueError(f"--discard {records} leaves nothing of a chain of {run.steps} steps")
    trace, binned = jax.tree.map(lambda x: x[:, entries:], (run.trace, run._binned))
    start = run._start and run._start.discarding(entries * run.bin_size)
    return dataclasses.replace(run, trace=trace, _binned=binned, _start=start)


def total_counts(counts: Sequence[Uint64]) -> np.ndarray:
    """Summed over chains."""
    return np.array([field.to_numpy().sum(0) for field in counts])


def counts_since(warmup_counts: np.ndarray | None, counts: Sequence[Uint64]) -> np.ndarray:
    """As `total_counts`, since the end of the warm-up; all zero before it."""
    total = total_counts(counts)
    return total - (total if warmup_counts is None else warmup_counts)


def as_run(job: Job, traps_now: Mapping[str, np.ndarray], devices: Sequence[Any]) -> Run:
    settings, progress = job.settings, job.progress
    assert progress is not None
    binned = bin_means(progress.records, settings.bins, progress.recorded) if settings.bins else {}
    trace, pieces = (observables_of(binned), None) if binned else _placed(progress.records, devices)
    traps = {name: where | traps_now.get(name, False) for name, where in progress.traps.items()}
    if conserved := conserved_by(job.kernel):
        everyone = np.ones(settings.chains, bool)
        traps[f"held at their first {conserved} (alone, this update is not ergodic)"] = everyone
    accepted, proposed, invalid, clipped, *faults = counts_since(
        progress.warmup_counts, progress.chains.counts
    )
    times = progress.warmed, progress.recorded, settings.thin
    start = StartVerdict(*times, progress.watched) if progress.watched else None
    return Run(
        kernel=job.kernel,
        trace=trace,
        steps=progress.recorded,
        warmup=progress.warmed,
        thin=settings.thin,
        bin_size=bin_size(settings.bins, progress.recorded) if settings.bins else 1,
        accepted=accepted,
        proposed=proposed,
        invalid=invalid,
        clipped=clipped,
        trapped={name: where for name, where in traps.items() if where.any()},
        notes=settings.notes,
        _states=progress.chains.state,
        _binned=binned,
        _start=start,
        _pieces=pieces,
        _samples=sample_labels(job.kernel, job.starts, settings.chains),
        _faults=Faults(*faults) if faults else None,
    )


def _placed(records: Arrays, devices: Sequence[Any]) -> tuple[Mapping[str, Any], Pieces | None]:
    """On the run's first device if there is room to analyse them, or else where they are."""
    free = min(map(free_bytes, devices))
    if _ROOM_TO_ANALYSE * tree_bytes(records) > free:
        return records, Pieces(devices, int(free))
    # Arrays that are tied to no device can meet those of any other run.
    first = devices[0]
    is_usual = first.platform == default_platform() == "cpu" or first == choose_devices(None)[0]
    return jax.device_put(records, None if is_usual else first, may_alias=True), None


@eqx.filter_jit
def _positions(kernel: Kernel, states: PyTree) -> PyTree:
    return jax.lax.map(kernel.position, with_keys(states))
