"""Hamiltonians whose functions differ, rewritten so that only their arrays do.

A form is compiled into the program. So the forms that one term has at all values of a parameter
are written as sums of a few of them, and the term becomes those few, each with its `share`.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmc.lattice.terms.forms import Expansion, Form, Function
from jaxmc.lattice.terms.spaces import Space
from jaxmc.lattice.terms.tables import Table
from jaxmc.lattice.terms.term import Term
from jaxmc.models.derived.system import System

_ROUNDINGS = 16


def with_common_forms(systems: Sequence[System]) -> Sequence[System]:
    """As they are, if they differ in more than that."""
    first = systems[0]
    outlines = [(x.space, [(term.name, term.arity) for term in x.terms]) for x in systems]
    if any(outline != outlines[0] for outline in outlines):
        return systems
    columns = [_split(each, first.space) for each in zip(*(x.terms for x in systems), strict=True)]
    return [
        dataclasses.replace(
            system,
            terms=tuple(term for parts in row for term in parts),
            order=first.order if _is_one_order(system, first) else system.order,
        )
        for system, row in zip(systems, zip(*columns, strict=True), strict=True)
    ]


def _is_one_order(system: System, other: System) -> bool:
    if system.order is None or other.order is None or system.order == other.order:
        return system.order == other.order
    a, b = ([_content(x, system.space) for x in one.forms] for one in (system.order, other.order))
    return a == b and np.array_equal(system.order.modes, other.order.modes)  # type: ignore[arg-type]


def _split(terms: Sequence[Term], space: Space) -> list[list[Term]]:
    contents = [_content(term.form, space) for term in terms]
    if all(content == contents[0] for content in contents):
        return [[dataclasses.replace(term, form=terms[0].form)] for term in terms]
    if any(term.is_long_ranged for term in terms):
        return [[term] for term in terms]
    keys = dict.fromkeys(key for content in contents for key in content)
    basis, shares = _spanning(np.array([[x.get(key, 0.0) for key in keys] for x in contents]))
    return [
        [term.part(k, terms[at].form, jnp.asarray(row[k], float)) for k, at in enumerate(basis)]
        for term, row in zip(terms, shares, strict=True)
    ]


def _content(form: Form, space: Space) -> dict[Any, float]:
    """Its coordinates among all forms. Any other function is known only by its program."""
    if isinstance(form, Table):
        return dict(enumerate(form.entries.ravel().tolist()))
    if isinstance(form, Expansion):
        return dict(form.polynomial.monomials)
    if not isinstance(form, Function):
        return {form: 1.0}
    members = [jax.ShapeDtypeStruct((*space.shape, 1), jnp.result_type(float))] * form.arity
    return {jax.jit(lambda *x: form(*x)).lower(*members).as_text(): 1.0}


def _spanning(rows: np.ndarray) -> tuple[list[int], np.ndarray]:
    """The fewest rows of which all are combinations, and the factors."""
    scaled = rows / np.abs(rows).max(0).clip(np.finfo(float).tiny)  # a penalty must hide no entry
    basis, left = list[int](), scaled
    while np.abs(left).max() > _ROUNDINGS * np.finfo(jnp.result_type(float)).eps:
        basis.append(int(np.linalg.norm(left, axis=1).argmax()))
        shares = np.linalg.lstsq(scaled[basis].T, scaled.T)[0].T
        left = scaled - shares @ scaled[basis]
    shares[basis] = np.eye(len(basis))
    return basis, shares
