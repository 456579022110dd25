"""Which observables are of the order parameter whose ratio crosses, and so give its exponents."""

from jaxmc.lattice.contract.hints import Hints
from jaxmc.lattice.updates.kernel import required_model
from jaxmc.mcmc.description import describe
from jaxmc.results.reweighting import records_behind
from jaxmc.results.run import Run

_POWERS = {
    "gamma_over_nu": ["glass_susceptibility", "staggered_susceptibility", "susceptibility"],
    "beta_over_nu": ["staggered_magnetization", "abs_magnetization"],
}
_STAGGERED = "staggered_magnetization"
_UNIFORM = {"abs_magnetization", "magnetization", "twist_energy", "twist_current_squared"}
_MODES = {"zero_mode", "lowest_mode"}


def scaling_observables(run: Run, ratio: str, names: list[str]) -> dict[str, str]:
    """For each exponent, that of `names` which grows with it. A name alone does not tell."""
    order, found = _order_of(run, ratio), {}
    for exponent, candidates in _POWERS.items():
        if fit := [x for x in candidates if x in names and _order_of(run, x) == order]:
            found[exponent] = fit[0]
    return found


def _order_of(run: Run, name: str) -> str:
    """By the records from which an observable is made."""
    read = records_behind(run, name)
    if not isinstance(required_model(run.kernel), Hints):
        return "the user's"
    if describe(run.kernel).is_quenched or any(record.startswith("overlap") for record in read):
        return "overlap"
    if _STAGGERED in read or (read <= _MODES and _STAGGERED in run.trace):
        return "staggered"
    return "uniform" if read <= _UNIFORM | _MODES else "the user's"
