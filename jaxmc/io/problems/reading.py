"""What the entries of a problem's file mean."""

import os
from pathlib import Path

import numpy as np

from jaxmc._checks import Notice, one_of, warn
from jaxmc._memory import require_memory
from jaxmc.io.problems.documents import read_document
from jaxmc.io.problems.listing import Listing
from jaxmc.io.problems.problem import Problem
from jaxmc.io.problems.text import read_text
from jaxmc.io.tables.source import Source
from jaxmc.lattice.geometry.graph import are_repeats

FORMATS = ("maxcut", "qubo", "matrix", "ising", "biqmac", "orlib")

_WHICH = (
    "give --format: maxcut for a graph, qubo if each line is one term to minimise, or biqmac or "
    "orlib for half of a symmetric matrix to minimise or maximise"
)


def read_problem(
    path: str | os.PathLike[str],
    format: str | None = None,
    *,
    instance: int | None = None,
    maximize: bool = False,
) -> Problem:
    """Read a MaxCut graph or a QUBO.

    The file may be Gset, rudy, DIMACS, Matrix Market, qbsolv, dimod's COO or JSON, bqpjson, a list
    of edges, or a matrix as text or from NumPy.

    Args:
        path: The file.
        format: What the entries `i j value` mean, where the file does not show it. In "maxcut" they
            are edges. In "qubo" each is a term `value x x'` to minimise, with `x` 0 or 1, and
            "matrix" is the same as a square of numbers. "ising" has spins ±1, and their biases on
            the diagonal. "biqmac" and "orlib" list half of a symmetric `Q`, and ask for the least
            and the greatest `xᵀ Q x`.
        instance: Which problem, counted from 1, if the file holds several.
        maximize: Whether the objective is to be greatest. A cut and "orlib" are so anyway.

    Returns:
        A `Problem`.
    """
    source, format = Source(path), format and one_of("format", format, FORMATS)
    try:
        listing = read_document(source, format) or read_text(source, format, instance)
        listing.refuse(~np.isfinite(listing.values), "has a value that is NaN or infinite")
        format = "qubo" if format == "matrix" else format or _recognised(source, listing)
        size = listing.header.size or 0
        require_memory(200 * size, f"a problem of {size:,} sites", "number them from 0 or 1")
        listing = _as_graph(source, listing) if format == "maxcut" else _as_terms(listing, format)
    except ValueError as error:
        raise ValueError(f"{source.label}: {error}") from None
    for note in source.notes:
        warn(f"{source.label}: {note}", Notice)
    return _as_spins(listing, format, format == "orlib" or (maximize and format != "maxcut"))


def _recognised(source: Source, listing: Listing) -> str:
    header, diagonal = listing.header, np.equal(*listing.pairs.T)
    if header.format:
        return header.format
    if ".qubo" in Path(source.label.lower()).suffixes:
        source.note("read as a QUBO, since its name says so; see --format")
        return "qubo"
    if diagonal.any() and header.entries is None:
        source.note(
            "read as a QUBO, whose variables are 0 or 1; if they are spins ±1 with fields on the "
            "diagonal, give --format ising"
        )
        return "qubo"
    listing.refuse(diagonal, f"is a self-loop, or a linear term of a QUBO: {_WHICH}")
    if header.entries is None:
        source.note(
            "read as a MaxCut graph, which has the best state of --format ising; if its variables "
            "are 0 or 1, give --format qubo"
        )
    return "maxcut"


def _require_count(listing: Listing, *allowed: int) -> None:
    if (count := listing.header.entries) not in (None, len(listing.pairs), *allowed):
        raise ValueError(f"the header promises {count} entries, but there are {len(listing.pairs)}")


def _as_graph(source: Source, listing: Listing) -> Listing:
    loops = np.equal(*listing.pairs.T)
    if loops.any():
        line = listing.lines[loops][0]
        source.warn(f"self-loops, as in line {line}, are never cut, and are left out")
    edges = _chosen(listing, ~loops)
    repeats = are_repeats(np.sort(edges.pairs))
    forward = edges.pairs[:, 0] < edges.pairs[:, 1]
    if repeats.any() and _is_mirrored(edges, forward):
        _require_count(listing, int(forward.sum() + loops.sum()))
        source.note("every edge is listed from both ends, and counts once")
        return _chosen(edges, forward)
    edges.refuse(repeats, "repeats an edge: list it once, with all its weight")
    _require_count(listing)
    return edges


def _is_mirrored(edges: Listing, forward: np.ndarray) -> bool:
    """Whether each is listed once from either end, with one weight."""
    rows = np.column_stack([np.sort(edges.pairs), edges.values])
    up, down = (np.unique(rows[side], axis=0) for side in (forward, ~forward))
    return not are_repeats(edges.pairs).any() and np.array_equal(up, down)


def _as_terms(listing: Listing, format: str) -> Listing:
    _require_count(listing)
    listing.refuse(are_repeats(listing.pairs), "is listed twice: list it once, with their sum")
    values = listing.values
    if format in ("biqmac", "orlib") or listing.header.is_half:
        listing.refuse(are_repeats(np.sort(listing.pairs)), "mirrors another: try --format qubo")
        values = np.where(np.equal(*listing.pairs.T), values, 2 * values)
    return listing._replace(values=values)


def _chosen(listing: Listing, which: np.ndarray) -> Listing:
    return Listing(listing.header, *(part[which] for part in listing[1:]))


def _as_spins(listing: Listing, format: str, is_negated: bool) -> Problem:
    header, pairs, values, _ = listing
    sign, linear = -1 if is_negated else 1, np.equal(*pairs.T)
    values, constant = sign * values, sign * header.offset
    biases = np.bincount(pairs[linear, 0], values[linear], header.size or 0).astype(float)
    edges, places = np.unique(np.sort(pairs[~linear]), axis=0, return_inverse=True)
    weights = np.bincount(places.ravel(), values[~linear]).astype(float)
    if format not in ("maxcut", "ising"):  # x = (1 + s) / 2
        weights = weights / 4
        constant += biases.sum() / 2 + weights.sum()
        biases = biases / 2 + np.bincount(edges.ravel(), np.repeat(weights, 2), len(biases))
    first, labels = header.first or 0, header.labels
    return Problem(format, edges, weights, biases, float(constant) + 0, first, is_negated, labels)
