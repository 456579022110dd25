"""`over`: one model that holds the Hamiltonians of several values of any parameters."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxmc._checks import is_traced
from jaxmc.lattice import Model
from jaxmc.lattice.contract.hints import hints_of
from jaxmc.lattice.updates.probing import find_anchors
from jaxmc.mcmc.capabilities import Joinable
from jaxmc.mcmc.parameters import varied_in, varying
from jaxmc.mcmc.varied import Varied, as_equations, by_path, with_arrays
from jaxmc.models.derived.families import with_common_forms
from jaxmc.models.hamiltonian import Hamiltonian, system_of, with_system
from jaxmc.models.ising import Ising
from jaxmc.models.observables import OBSERVABLES
from jaxmc.models.on import ON

_ZERO_IF_ABSENT = ("field", "anisotropy")

M = TypeVar("M", bound=Model | Joinable)


def over(function: Callable[..., M], /, **values: ArrayLike) -> M:
    """A model at several values of a parameter, which run side by side in one compiled program.

    It is like a model with several betas, and takes any update. Its *rungs* are the betas of the
    first value, then those of the second, and so on; `run.parameters` has the value at each. A run
    can `reweight` to values between them, `Tempering` swaps along them, and `evolve` takes them in
    turn. The parameter may be a coupling, or any number inside a term's function.

    The model may also be a `particles.Fluid`, which can do all that but `reweight`.

    Args:
        function: From the parameters, by name, to a model with one or several betas.
        values: A list of numbers under each name. Several lists must be equally long, and are
            taken in step, as a path. One of them may be the beta that `function` hands on.

    Returns:
        A model of the class that `function` returns.

    >>> import jaxmc
    >>> def magnet(field):
    ...     return jaxmc.models.Ising((16, 16), beta=[0.3, 0.4], field=field)
    >>> over(magnet, field=[-0.1, 0, 0.1]).beta.shape
    (6,)
    """
    if not callable(function) or isinstance(function, Model | Joinable):
        raise TypeError("over takes a function from the parameters to a model, and their values")
    points = as_points(values)
    return joined([function(**point) for point in points], points)


def as_points(values: Mapping[str, Any]) -> list[dict[str, float]]:
    if not values:
        raise TypeError("name a parameter and its values, such as field=[0, 0.1, 0.2]")
    lists = {name: np.asarray(x) for name, x in values.items() if not is_traced(x)}
    for name in values:
        if name not in lists or lists[name].dtype.kind not in "iuf" or lists[name].ndim != 1:
            raise TypeError(f"{name} must be a flat list of known numbers, not {values[name]!r}")
        if len(lists[name]) < 2 or not np.isfinite(lists[name]).all():
            raise ValueError(f"{name} needs two or more finite values, not {lists[name]}")
    if len({len(x) for x in lists.values()}) > 1:
        lengths = " and ".join(f"{len(x)} of {name}" for name, x in lists.items())
        raise ValueError(f"several parameters change in step, so they cannot have {lengths}")
    rows = zip(*([float(str(one)) for one in x] for x in lists.values()), strict=True)
    return [dict(zip(lists, row, strict=True)) for row in rows]


def joined(models: Sequence[Any], points: Sequence[Mapping[str, float]]) -> Any:
    """From the model at each point."""
    names = " and ".join(points[0])
    for model in models:
        if not isinstance(model, Model | Joinable):
            raise TypeError(
                f"the function of {names} must give a model, not {type(model).__name__}"
            )
        if varied_in(model):  # type: ignore[arg-type]
            raise ValueError("give all parameters to one call of over, as lists of equal length")
    if is_traced(models):
        raise TypeError("over compares the models, so their numbers cannot be traced")
    betas = [np.ravel(model.beta) for model in models]
    models = _alike([eqx.tree_at(lambda x: x.beta, x, models[0].beta) for x in models])
    arrays = _differences(models, points)
    if not arrays:
        raise ValueError(f"the model is the same for all values of {names}: for betas, give a list")
    # No term vanishes in the model that stands for all, so no update takes one to be absent.
    largest = {
        k: x[np.abs(np.asarray(x)).reshape(len(x), -1).sum(1).argmax()] for k, x in arrays.items()
    }
    whole = with_arrays(models[0], largest | {"beta": jnp.asarray(np.concatenate(betas))})
    point_of = jnp.asarray(np.repeat(np.arange(len(betas), dtype="i4"), list(map(len, betas))))
    varied = Varied(
        tuple(points[0]), tuple(tuple(x.values()) for x in points), (), point_of, arrays
    )
    anchors = find_anchors(varying(whole, varied)) if isinstance(whole, Model) else ()
    return varying(whole, dataclasses.replace(varied, anchors=anchors))


def _differences(models: Sequence[Model], points: Sequence[Mapping[str, float]]) -> dict[str, Any]:
    each = list(map(by_path, models))
    for model, leaves, point in zip(models, each, points, strict=True):
        structure: Any = jax.tree.structure(model)
        if structure != jax.tree.structure(models[0]) or not all(
            _may_stand_for(x, each[0][path]) for path, x in leaves.items()
        ):
            raise ValueError(
                f"the models at {as_equations(points[0])} and {as_equations(point)} differ in more "
                "than the numbers of their Hamiltonian, such as in the lattice, the states, the "
                "terms, the order, a static field or a function that they hold: run each alone"
            )
    stacks = {
        path: np.array([x[path] for x in each]) for path in each[0] if _is_number(each[0][path])
    }
    return {path: jnp.asarray(x) for path, x in stacks.items() if (x != x[:1]).any()}


def _is_number(leaf: Any) -> bool:
    return eqx.is_array_like(leaf)


def _may_stand_for(leaf: Any, other: Any) -> bool:
    if _is_number(leaf) and _is_number(other):
        return np.shape(leaf) == np.shape(other)
    return bool(leaf == other)


def _alike(models: list[Any]) -> list[Any]:
    """Each with all that any of them has: a model leaves out what its own numbers do not need."""
    if len(set(map(type, models))) > 1:
        return models
    if isinstance(models[0], Joinable):
        return models[0].alike(models)
    if extras := {name for model in models for name in hints_of(model).extras()}:
        models = [
            x.with_extras(tuple(name for name in OBSERVABLES if name in extras)) for x in models
        ]
    if isinstance(models[0], Hamiltonian):
        return list(map(with_system, models, with_common_forms(list(map(system_of, models)))))
    if isinstance(models[0], Ising | ON):
        return _with_zeros(models)
    return models


def _with_zeros(models: list[Any]) -> list[Any]:
    def flat(model: Any) -> Any:
        return jax.tree.flatten_with_path(model, is_leaf=lambda x: x is None)

    each = list(map(flat, models))
    present = {path: x for leaves, _ in each for path, x in leaves if x is not None}

    def filled(path: Any, leaf: Any) -> Any:
        may_be_zero = getattr(path[-1], "name", None) in _ZERO_IF_ABSENT and path in present
        return jnp.zeros_like(present[path]) if leaf is None and may_be_zero else leaf

    return [tree.unflatten(filled(*pair) for pair in leaves) for leaves, tree in each]
