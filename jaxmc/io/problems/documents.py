"""Problems that are no lines of numbers: dimod's JSON, bqpjson, and NumPy's matrices."""

import json
from typing import Any

import numpy as np

from jaxmc.io.problems.listing import Header, Listing, of_matrix
from jaxmc.io.tables.formats import arrays
from jaxmc.io.tables.source import Source

_DOMAINS = {"binary": "qubo", "boolean": "qubo", "spin": "ising"}


def read_document(source: Source, format: str | None) -> Listing | None:
    """None if the file is of none of these kinds."""
    if source.data.startswith(arrays.FORMAT.magic):
        return _of_array(list(arrays.load_all(source.data).values()))
    if not source.text.lstrip().startswith("{"):
        return None
    try:
        document = json.loads(source.text)
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"its JSON is damaged or cut off ({error})") from None
    if not document.keys() & {"variable_domain", "variable_type"}:
        raise ValueError("this JSON is neither dimod's BinaryQuadraticModel nor bqpjson")
    try:
        found = (_of_bqpjson if "variable_domain" in document else _of_dimod)(document)
    except KeyError as error:
        raise ValueError(f"its JSON lacks {error}") from None
    except TypeError as error:
        raise ValueError(f"its JSON holds a value of the wrong kind ({error})") from None
    if format not in (None, found.header.format):
        raise ValueError(f"it says that it is {found.header.format}, and not {format}")
    return found


def _of_array(held: list[np.ndarray]) -> Listing:
    matrix = held[0] if len(held) == 1 else np.empty(0)
    is_square = matrix.ndim == 2 and len(matrix) == matrix.shape[1] > 0
    if not is_square or matrix.dtype.kind not in "biuf":
        found = ", ".join(f"{one.dtype} of the shape {one.shape}" for one in held) or "none"
        raise ValueError(f"it must hold one square matrix of real numbers, and not {found}")
    return of_matrix(matrix, [0] * len(matrix))


def _of_dimod(document: Any) -> Listing:
    """What `BinaryQuadraticModel.to_serializable` gives. Its pairs count the labels from 0."""
    labels, linear = document["variable_labels"], document["linear_biases"]
    heads, tails, biases = (document[f"quadratic_{part}"] for part in ("head", "tail", "biases"))
    if len(labels) != len(linear) or not len(heads) == len(tails) == len(biases):
        raise ValueError("its lists of variables and of their biases differ in length")
    terms = [*((k, k, x) for k, x in enumerate(linear)), *zip(heads, tails, biases, strict=True)]
    return _of_terms(
        document["variable_type"], range(len(labels)), labels, terms, document["offset"]
    )


def _of_bqpjson(document: Any) -> Listing:
    """Its objective is `scale (offset + Σ terms)`, and its pairs name the variables' ids."""
    ids, terms = document["variable_ids"], []
    terms += [(x["id"], x["id"], x["coeff"]) for x in document["linear_terms"]]
    terms += [(x["id_tail"], x["id_head"], x["coeff"]) for x in document["quadratic_terms"]]
    return _of_terms(
        document["variable_domain"], ids, ids, terms, document["offset"], document["scale"]
    )


def _of_terms(
    domain: Any, keys: Any, labels: Any, terms: list[Any], offset: float, scale: float = 1
) -> Listing:
    """A term is the `keys` of two variables, and a value."""
    if (format := _DOMAINS.get(str(domain).lower())) is None:
        raise ValueError(f"its variables are {domain!r}, and neither binary nor spins")
    places = {key: place for place, key in enumerate(keys)}
    if not places or len(places) < len(keys):
        raise ValueError("it must list one or more variables, each of them once")
    if unknown := [key for term in terms for key in term[:2] if key not in places]:
        raise ValueError(f"a term has the variable {unknown[0]!r}, which is not listed")
    if not np.isfinite(constant := float(scale) * float(offset)):
        raise ValueError("its offset or its scale is NaN or infinite")
    names = None if list(labels) == list(range(len(labels))) else list(labels)
    return Listing(
        Header(len(places), len(terms), 0, format, offset=constant, labels=names),
        np.array([(places[i], places[j]) for i, j, _ in terms], int).reshape(-1, 2),
        float(scale) * np.array([float(value) for *_, value in terms]),
        np.zeros(len(terms), int),
    )
