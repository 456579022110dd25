"""The records of an ensemble, and the estimates that they give."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np

from jaxmc import stats
from jaxmc._checks import is_built_in, one_of
from jaxmc._memory import free_bytes, require_memory, tree_bytes
from jaxmc._xla import default_platform
from jaxmc._xla.settings import at_full_precision
from jaxmc.engine.buffers import full_bins
from jaxmc.engine.chunk import counts_since
from jaxmc.engine.devices import choose_devices
from jaxmc.engine.job import Job
from jaxmc.engine.ladder import TRAFFIC, over_betas
from jaxmc.engine.records import Arrays, Records, Sums
from jaxmc.engine.starts import sample_labels
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.auto.kernel import self_tuning_parts
from jaxmc.mcmc.capabilities import conserved_by
from jaxmc.mcmc.description import describe
from jaxmc.mcmc.kernel import Faults, OfAllSamples, PyTree, centred_series, series_of
from jaxmc.mcmc.leaves import digest_of_arrays, with_keys
from jaxmc.mcmc.nesting import buried_method
from jaxmc.mcmc.parameters import each_point, ladder_size, required_varied, varied_in
from jaxmc.mcmc.varied import ANCHORS, Dependence
from jaxmc.results import checks, groups
from jaxmc.results.disorder import over_samples
from jaxmc.results.estimators import HasEstimators, HasWeights, Plain, lengthened, names_of
from jaxmc.start.verdict import StartVerdict
from jaxmc.stats.derived.propagation import estimate_in_pieces
from jaxmc.stats.means.pieces import Pieces
from jaxmc.stats.result import flag, has_status
from jaxmc.stats.series import is_small
from jaxmc.stats.status import Status

E = TypeVar("E", bound="Ensemble")

_ROOM_TO_ANALYSE = 16  # times the size of a trace, which leaves most of a device to its user


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Ensemble:
    """A `Run` without its tables and exports, which are made from this."""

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
    _binned: Sums | None
    _start: StartVerdict | None = None
    _pieces: Pieces | None = None
    """For a trace that stays on the host, since it is too large for the run's accelerators."""
    _samples: np.ndarray | None = None
    """Which sample of disorder each chain has, if there are several."""
    _faults: Faults | None = None
    _seeds: frozenset[str] = frozenset()
    """A digest of each generator from which chains were split."""
    _group_size: int | None = None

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
        has_factors = self._binned is None or self._binned.log_factors is not None
        return names_of(self.kernel, self.trace, has_factors=has_factors)

    @property
    def parameters(self) -> dict[str, np.ndarray]:
        """For a model from `jaxmc.over`, the value of each parameter at each rung; else empty."""
        rungs = varied.of_rungs() if (varied := varied_in(self.kernel)) else [{}]
        return {name: np.array([rung[name] for rung in rungs]) for name in rungs[0]}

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
        result = self._by_its_kernel(one_of("observable", name, self.names), self._checked)
        result = checks.flag_contradicted(result, self._exact.get(name))
        return checks.hint_at_divergences(result, self._gathering)

    @functools.cached_property
    def _gathering(self) -> str:
        return describe(self.kernel).divergences_gather(self._states) if self._faults else ""

    def _by_its_kernel(self, name: str, plain: Plain) -> stats.Estimate:
        """`plain(name)`, unless the kernel has a way of its own."""
        if isinstance(self.kernel, HasEstimators):
            return self.kernel.estimate(name, self._records, plain)
        return plain(name)

    def _checked(self, name: str) -> stats.Estimate:
        """With what the run knows against its records, which they do not show themselves."""
        description = describe(self.kernel)
        result = description.checked(name, self._with_its_faults, self.trace, self.bin_size)
        return checks.flag_limits(result, description.limits(), self.trace)

    def _with_its_faults(self, name: str) -> stats.Estimate:
        result = self._with_its_start(name)
        betas = ladder_size(self.kernel) or 1
        if self_tuning_parts(self.kernel):
            result = checks.flag_divergent_share(result, self.divergent, self.proposed, betas)
        if self._faults:
            result = checks.flag_faults(result, self._faults, betas)
        if isinstance(buried_method(self.kernel), HasWeights):  # see `compat.restoring`
            result = flag(result, True, Status.MISPLACED_METHOD)
        return result

    def _with_its_start(self, name: str) -> stats.Estimate:
        result = checks.flag_rounding(
            self._sampled(name), self.trace, self.kernel.derived().get(name)
        )
        if self.bin_size == 1 and not describe(self.kernel).moves_in_a_step:
            result = checks.flag_stalled(result, self._stalls)
        if self._start is None:
            return result
        if self._samples is None:  # the scatter of disorder would pass for memory
            result = self._start.flag_remembered(result, name, self._sampled)
        return self._start.flag_unforgotten(result, name)

    @functools.cached_property
    def _exact(self) -> dict[str, np.ndarray]:
        return describe(self.kernel).exact()

    @functools.cached_property
    def _dependence(self) -> Dependence:
        return describe(self.kernel).dependence()

    @functools.cached_property
    def _records(self) -> Records:
        sums = self._binned if self.bin_size > 1 else None
        return Records(self.kernel, self.trace, self._samples, self.bin_size, sums)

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
            if self._group_size:
                is_brief = groups.is_brief(self.steps, self.thin, self.warmup)
                effects = groups.effects(function, series)
                result = groups.judged(result, effects, self._group_size, is_brief=is_brief)
            result = self._in_records(result, name) if self.bin_size > 1 else result
        return checks.flag_trapped(result, self.trapped)

    def _recipe(self, name: str) -> tuple[Any, Sequence[Any]]:
        if name in self.trace:
            return None, [self.trace[name]]
        derived = self.kernel.derived()[name]
        if kept := self._records.kept_series(name):
            return derived.function, kept
        if self._pieces:
            of_piece = centred_series(derived, self.trace)
            return derived.function, self._pieces.map(of_piece, self.trace)
        if is_built_in(derived.series) and is_small(dict(self.trace)):  # a user's may need JAX
            with np.errstate(all="ignore"):
                return derived.function, series_of(derived, jax.device_get(dict(self.trace)))
        return derived.function, series_of(derived, self.trace)

    def _in_records(self, result: stats.Estimate, name: str) -> stats.Estimate:
        """Times in bins, as times in records. Bins do not keep a derived observable's variance."""
        ess = np.nan
        if self._binned and name in self.trace:
            square = self._binned.squares[name].mean((0, 1)) / self.bin_size
            variance = square - abs(result.value) ** 2
            ess = variance / np.where(result.error > 0, result.error, np.nan) ** 2
        records = np.prod(next(iter(self.trace.values())).shape[:2]) * self.bin_size
        return lengthened(result, self.bin_size, ess=ess, tau_int=records / (2 * ess))


def records_of(run: Ensemble) -> Records:
    return run._records


def plain_estimate(run: Ensemble, name: str) -> stats.Estimate:
    """Without any weights, but with all that the run knows against it."""
    return run._checked(name)


def divergences_gather(run: Ensemble) -> str:
    return run._gathering


def exact_values(run: Ensemble) -> dict[str, np.ndarray]:
    return run._exact


def dependence_in(run: Ensemble) -> Dependence:
    return run._dependence


def narrowed(run: E, point: int) -> E:
    """The records of one point's rungs, to be added up. It is no run to estimate from."""
    rungs = required_varied(run.kernel).rungs_at(point)
    own = {name: x for name, x in run.trace.items() if name not in (*TRAFFIC, ANCHORS)}
    binned = run._binned and run._binned._replace(values={}, squares={})
    trace, binned = jax.tree.map(lambda x: np.asarray(x)[:, :, rungs], (own, binned))
    return dataclasses.replace(
        run, kernel=each_point(run.kernel)[point], trace=trace, _binned=binned
    )


def final_states(run: Ensemble) -> PyTree:
    """Of all chains, on the host."""
    return run._states


def hidden_parts(run: Ensemble) -> dict[str, Any]:
    """Its private fields, by their names without the underscore."""
    return {x.name[1:]: getattr(run, x.name) for x in dataclasses.fields(run) if x.name[0] == "_"}


def with_hidden_parts(run: E, **parts: Any) -> E:
    return dataclasses.replace(run, **{f"_{name}": part for name, part in parts.items()})


def has_reached(run: Ensemble, name: str, error: float) -> bool:
    """By the records alone: a run must end, and then name what more of them would never mend."""
    found = run._by_its_kernel(name, run._sampled)
    is_sound = found.reliable | has_status(found, Status.ROUNDING)
    is_given = isinstance(run.kernel, HasEstimators) and run.kernel.is_given(name)
    return bool(np.all(is_given | (is_sound & (found.error <= error))))


def discarding(run: E, records: int) -> E:
    entries = -(-records // run.bin_size)
    if entries >= next(iter(run.trace.values())).shape[1]:
        raise ValueError(f"--discard {records} leaves nothing of a chain of {run.steps} steps")
    trace, binned = jax.tree.map(lambda x: x[:, entries:], (run.trace, run._binned))
    start = run._start and run._start.discarding(entries * run.bin_size)
    return dataclasses.replace(run, trace=trace, _binned=binned, _start=start)


def from_job(
    kind: type[E], job: Job, traps_now: Mapping[str, np.ndarray], devices: Sequence[Any]
) -> E:
    settings, progress = job.settings, job.progress
    assert progress is not None
    size, binned, pieces = settings.bin_size(progress.recorded), None, None
    trace: Mapping[str, Any]
    if isinstance(progress.records, Sums):
        trace, binned = full_bins(progress.records, size)
    else:
        trace, pieces = _placed(progress.records, devices)
    traps = {name: where | traps_now.get(name, False) for name, where in progress.traps.items()}
    if conserved := conserved_by(job.kernel):
        everyone = np.ones(settings.chains, bool)
        traps[f"held at their first {conserved} (alone, this update is not ergodic)"] = everyone
    accepted, proposed, invalid, clipped, *faults = counts_since(
        progress.warmup_counts, progress.chains.counts
    )
    times = progress.warmed, progress.recorded, settings.thin
    start = StartVerdict(*times, progress.monitored) if progress.monitored else None
    return kind(
        kernel=job.kernel,
        trace=trace,
        steps=progress.recorded,
        warmup=progress.warmed,
        thin=settings.thin,
        bin_size=size,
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
        _seeds=frozenset({type(job.rng).__name__ + digest_of_arrays(job.rng)}),
        _group_size=settings.group_size,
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
