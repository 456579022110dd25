"""Whether all that a model says is of one Hamiltonian."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmc._checks import Notice, is_traced, warn
from jaxmc._xla import compiled
from jaxmc.lattice.checks import comparisons, draws
from jaxmc.lattice.checks.comparisons import Compare, Comparisons
from jaxmc.lattice.checks.site_arrays import require_arrays_at_sites
from jaxmc.lattice.contract import capabilities as has
from jaxmc.lattice.contract import inheritance
from jaxmc.lattice.contract.hints import HasNormalConditional, HasPacking, hints_of
from jaxmc.lattice.contract.inheritance import is_outdated, is_users
from jaxmc.lattice.contract.model import Model, layout_of
from jaxmc.mcmc import HasTraps
from jaxmc.mcmc.capabilities import checked_traps
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.parameters import each_point, varied_in
from jaxmc.rng import Generator
from jaxmc.rng.catalogue import as_generator
from jaxmc.rng.seeds import Seed

_ROUNDINGS = 30
_HOT = (True, False, True, True)  # a cold start adds up what would cancel in a hot one
_SMALL_LATTICE = 2**14


class Claim(NamedTuple):
    """That a method of a model with some capability states the Hamiltonian."""

    method: str
    capability: type
    compare: Compare
    starts: int = len(_HOT)


LOCAL_ENERGY = (
    Claim("local_energy", Model, comparisons.single_sites),
    Claim("local_energy", Model, comparisons.whole_colours),
)
CONDITIONAL = Claim("conditional", has.HasConditional, draws.conditional, starts=2)
REFLECTION = Claim("reflect", has.HasReflection, comparisons.reflection)
DEVIATION = Claim("conditional_deviation", HasNormalConditional, comparisons.deviation)
VECTOR_SPINS = Claim("components", has.HasVectorSpins, comparisons.vector_spins)
EMBEDDING = Claim("embedding", has.HasEmbedding, comparisons.embedding)
MEASUREMENTS = Claim("measure_view", has.HasMeasurements, comparisons.measurements)
PACKING = Claim("spin_packing", HasPacking, comparisons.packing)


def check_local_energy(model: Model, *, seed: Seed | Generator = 0) -> float:
    """Raise unless everything that `model` defines is of the Hamiltonian that `energy` gives.

    It moves sites of hot and cold configurations, and compares `local_energy` with `energy`. Then
    it holds `conditional`, `reflect`, `embedding` and `measure_view` to those two, if the model has
    them. A method that it merely inherits, from a parent with another Hamiltonian, gets a warning
    instead: the updates that need it will refuse the model. Use a small lattice, since rounding
    grows with it.

    Args:
        model: The model to test.
        seed: An integer, a `jax.random` key, or a generator.

    Returns:
        The largest discrepancy in a move of one site.
    """
    require_arrays_at_sites(model, "checkerboard")
    rng = as_generator(seed)
    single = next(_compared(model, LOCAL_ENERGY[0], rng))
    (found, expected, *_), *_ = single.values()
    if fault := _failure(model, single, np.finfo(found.dtype).eps):
        raise ValueError(_explained(model, LOCAL_ENERGY[0], fault))
    claims = [*LOCAL_ENERGY, CONDITIONAL, REFLECTION, DEVIATION, EMBEDDING, MEASUREMENTS]
    # A field that happens to be called `components` claims nothing.
    for claim in claims + [VECTOR_SPINS] * (has.HasVectorSpins in type(model).__mro__):
        if offers(model, claim) and (fault := find_fault(model, claim, rng)):
            if claim in LOCAL_ENERGY or not is_outdated(model, claim.method):
                raise ValueError(_explained(model, claim, fault))
            warn(_explained(model, claim, fault), Notice)
    if isinstance(model, HasTraps):
        owner: Any = _at_one_beta(model)
        jax.eval_shape(lambda: checked_traps(owner, owner.start(rng, True)[0]))
    return float(np.abs(found - expected).max())


def refusal(model: Model, claim: Claim) -> str | None:
    """Why a built-in model does not make this claim, with its parameters."""
    if is_users(model, claim.method):
        return None
    reasons = (hints_of(one).refusals().get(claim.method) for one in each_point(model))
    return next(filter(None, reasons), None)


def offers(model: Model, claim: Claim) -> bool:
    return isinstance(model, claim.capability) and not refusal(model, claim)


def require_claims(model: Model, *claims: Claim) -> None:
    """For a kernel that is about to rely on them. The library's own models cost nothing."""
    is_amended = inheritance.is_amended(model)
    for claim in claims:
        is_due = is_amended or is_users(model, claim.method)
        if is_due and isinstance(model, claim.capability) and (fault := find_fault(model, claim)):
            raise ValueError(_explained(model, claim, fault))


def packing_holds(model: Model, *bypassed: str) -> bool:
    """Packed updates call none of a model's methods, so a subclass must not have changed them."""
    if any(inheritance.is_overridden(model, name, "spin_packing") for name in bypassed):
        return False
    is_due = is_outdated(model, "spin_packing") or is_users(model, "start")
    return not (is_due and find_fault(model, PACKING))


def is_as_packed(model: Model, *bypassed: str) -> bool:
    """As `packing_holds`, but without a test: a subclass has changed nothing that bears on it."""
    changed = is_users(model, "start", "check_starts", "project", *bypassed)
    return not (changed or is_outdated(model, "spin_packing"))


def find_fault(model: Model, claim: Claim, seed: Seed | Generator = 0) -> str | None:
    # A model may well compute in float32 where JAX would allow more.
    failures = (_failure(model, x, np.finfo(np.float32).eps) for x in _compared(model, claim, seed))
    try:
        with jax.core.eval_context():  # a kernel may be built inside `jit`
            return next(filter(None, failures), None)
    except NotImplementedError:
        if claim is not EMBEDDING:
            raise
        return None  # with these parameters it claims nothing
    except jax.errors.UnexpectedTracerError:
        is_doubtful = is_outdated(model, claim.method) and claim not in LOCAL_ENERGY
        return "make the traced value that it uses a field, to test it" if is_doubtful else None
    except (AttributeError, IndexError, TypeError, ValueError) as error:
        if is_users(model, claim.method) and claim is not VECTOR_SPINS:
            raise  # a fault in the user's own lines, to which the traceback leads
        return f"it fails with {error!r}"


def _compared(model: Model, claim: Claim, seed: Seed | Generator) -> Iterator[Comparisons]:
    rng = as_generator(seed)
    is_brief = model.lattice.size < _SMALL_LATTICE and jax.default_backend() == "cpu"
    for one, hot in itertools.product(map(_at_one_beta, _at_anchors(model)), _HOT[: claim.starts]):
        position, own, rng = compiled(_start, runs_once=is_brief)(one, rng, hot)
        compare = compiled(claim.compare, runs_once=is_brief and claim is not CONDITIONAL)
        yield jax.device_get(compare(one, own, position))


def _at_anchors(model: Model) -> list[Model]:
    """A term that is 0 at one value of a parameter must be tested at another."""
    varied, each = varied_in(model), each_point(model)
    return [each[point] for point in varied.anchors] if varied else each


def _start(model: Model, rng: Generator, hot: bool) -> tuple[PyTree, Generator, Generator]:
    position, rng = model.start(rng, hot)
    return position, rng, rng.split(1)[0]


def _at_one_beta(model: Model) -> Model:
    """The middle one. A parameter that is traced, and so not known, gets an arbitrary value."""

    def known(index: int, leaf: Any) -> Any:
        if not is_traced(leaf):
            return leaf
        # Unequal, or an anisotropy would vanish; but a matrix stays symmetric.
        steps = sum(np.indices(leaf.shape, sparse=True), index) % 7
        return np.asarray(1.1 + steps / 10, leaf.dtype)

    leaves, structure = jax.tree.flatten(model)
    model = jax.tree.unflatten(structure, [known(*numbered) for numbered in enumerate(leaves)])
    return model.rung(np.argsort(np.ravel(model.beta))[model.beta.size // 2])


def _failure(model: Model, compared: Comparisons, epsilon: Any) -> str | None:
    for words, (*numbers, size, slack, sites) in compared.items():
        found, expected = map(np.ravel, np.broadcast_arrays(*numbers))
        with np.errstate(invalid="ignore"):
            gaps = np.where(found == expected, 0, np.abs(found * 1.0 - expected))
        worst = np.argmax(gaps)  # the first NaN, if there is one
        if not gaps[worst] <= _ROUNDINGS * epsilon * size + slack:
            graph = layout_of(model).graph
            flat = (worst if sites is None else sites[worst]) % graph.size
            site = tuple(map(int, np.unravel_index(flat, graph.shape)))
            return words.format(site=site, found=found[worst], expected=expected[worst])
    return None


def _explained(model: Model, claim: Claim, fault: str) -> str:
    name, owner = type(model).__name__, inheritance.definer(type(model), claim.method).__name__
    if claim in LOCAL_ENERGY:
        remedy = "local_energy must hold every term with that site, each in full"
        return f"`local_energy` of {name} disagrees with `energy`: {fault}; {remedy}"
    if not is_outdated(model, claim.method):
        return f"`{claim.method}` of {name} disagrees with its Hamiltonian: {fault}"
    return (
        f"`{claim.method}` of {name} is inherited from {owner}, and disagrees with the overridden "
        f"Hamiltonian: {fault}. Metropolis does without it"
    )
