"""Any graph, held as a list of its edges."""

import functools
import hashlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy
from jax import Array
from numpy.typing import ArrayLike, NDArray

from jaxmc._checks import whole_number
from jaxmc._memory import require_memory
from jaxmc.lattice.geometry.base import MOST_BONDS, Geometry, adjacency, two_sides
from jaxmc.lattice.geometry.cells import as_classes, as_points
from jaxmc.lattice.geometry.colouring import colour_greedily


class Graph(Geometry):
    """Sites from 0 to `size - 1`, with a bond for each pair in `edges`. Any spin model takes it.

    Args:
        edges: Pairs `(i, j)`, or triples `(i, j, weight)`. List each edge once, without its
            reverse. An array with a number for each bond follows their order.
        size: The number of sites; by default, one more than the largest in `edges`.
        weights: One for each edge. They are a model's couplings, unless it is given others.
        classes: A class for each edge, counted from 0.
        coordinates: Where to draw each site; by default, on a circle.

    >>> Graph([(0, 1), (1, 2), (2, 0), (2, 3)]).colours().tolist()
    [1, 2, 0, 1]
    """

    def __init__(
        self,
        edges: ArrayLike,
        size: int | None = None,
        *,
        weights: ArrayLike | None = None,
        classes: Sequence[int] | None = None,
        coordinates: ArrayLike | None = None,
    ) -> None:
        pairs, weights = _pairs_and_weights(edges, weights)
        most = int(pairs.max()) + 1 if size is None else size
        self.shape = (whole_number("size", most, least=1, most=MOST_BONDS),)
        require_memory(200 * self.size, f"a graph of {self.size:,} sites", "number them from 0")
        _require_simple(pairs, self.size)
        self._pairs, self._weights = _frozen(pairs, np.int32), _frozen(weights, float)
        self._classes = _frozen(None if classes is None else as_classes(classes, len(pairs)), int)
        self._points = None if coordinates is None else as_points("coordinates", coordinates)
        if self._points is not None and len(self._points) != self.size:
            raise ValueError(f"coordinates must have a row for each of the {self.size} sites")
        parts = self.shape, self._pairs, self._weights, self._classes, self._points
        digests = (
            b"" if x is None else hashlib.sha256(np.ravel(x).tobytes()).digest() for x in parts
        )
        self._digest: Any = b" ".join(digests)

    @classmethod
    def from_matrix(cls, matrix: Any) -> "Graph":
        """A graph from its weights.

        Args:
            matrix: A SciPy sparse matrix or a dense one: symmetric, or one triangle.

        Returns:
            A `Graph` with an edge for each entry that is not zero.
        """
        if np.ndim(matrix) != 2 or len(set(np.shape(matrix))) != 1:
            raise ValueError(f"matrix must be square, not of shape {np.shape(matrix)}")
        whole = scipy.sparse.csr_array(matrix, copy=True)
        whole.eliminate_zeros()
        upper, lower = (scipy.sparse.triu(side, format="csr") for side in (whole, whole.T))
        is_sound = np.isfinite(whole.data).all() and not whole.diagonal().any()
        if is_sound and upper.nnz and lower.nnz and (upper != lower).nnz:
            i, j = (int(index[0]) for index in (upper != lower).nonzero())
            raise ValueError(
                f"matrix must be symmetric or triangular, but has {whole[i, j]} at ({i}, {j}) and "
                f"{whole[j, i]} at ({j}, {i})"
            )
        half = scipy.sparse.coo_array(whole if not is_sound else upper if upper.nnz else lower)
        weights = None if (half.data == 1).all() else half.data
        return cls(np.column_stack(half.coords), whole.shape[0], weights=weights)

    @classmethod
    def from_networkx(cls, graph: Any, weight: str | None = "weight") -> "Graph":
        """Sites follow `graph.nodes`, and bonds `graph.edges`. A node's `pos` says where it is.

        Args:
            graph: An undirected graph of networkx.
            weight: The attribute of an edge that holds its weight, or None.

        Returns:
            A `Graph`.
        """
        if graph.is_directed():
            raise ValueError("a bond has no direction: use graph.to_undirected()")
        numbers = {node: number for number, node in enumerate(graph.nodes)}
        edges = list(graph.edges(data=True))
        weights = [attributes.get(weight, 1) for *_, attributes in edges]
        points = [point for _, point in graph.nodes(data="pos")]
        return cls(
            [(numbers[a], numbers[b]) for a, b, _ in edges],
            len(numbers),
            weights=None if all(one == 1 for one in weights) else weights,
            coordinates=None if any(point is None for point in points) else points,
        )

    @property
    def weights(self) -> NDArray[np.float64] | None:
        return self._weights

    @property
    def bond_shape(self) -> tuple[int, ...]:
        return (len(self._pairs),)

    def bonds(self) -> NDArray[np.int32]:
        return self._pairs

    def bond_classes(self) -> NDArray[np.int32]:
        return np.asarray([0] if self._classes is None else self._classes, np.int32)

    def positions(self) -> NDArray[np.float64]:
        if self._points is not None:
            return self._points.copy()
        angles = 2 * np.pi * np.arange(self.size) / self.size
        return np.stack([np.cos(angles), np.sin(angles)], -1)

    def colours(self) -> NDArray[np.int32]:
        return self._colours

    def degrees(self) -> NDArray[np.int64]:
        return np.bincount(self._pairs.ravel(), minlength=self.size)

    @property
    def coordination(self) -> int:
        return max(1, int(np.median(self.degrees())))

    def ends(self, values: Array) -> Iterator[tuple[Array, Array, Any]]:
        yield values[..., self._pairs[:, 0]], values[..., self._pairs[:, 1]], True

    def saved_arguments(self) -> dict[str, Any]:
        return {"edges": self._pairs, "classes": self._classes, "coordinates": self._points}

    @functools.cached_property
    def _colours(self) -> NDArray[np.int32]:
        sides = two_sides(self._pairs, self.size)
        found = colour_greedily(adjacency(self._pairs, self.size)) if sides is None else sides
        return _frozen(found, np.int32)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Graph) and other._digest == self._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"Graph({self.size} sites, {len(self._pairs)} edges)"


def _frozen(values: Any, dtype: Any) -> Any:
    if values is None:
        return None
    copy = np.array(values, dtype)
    copy.flags.writeable = False
    return copy


def _pairs_and_weights(edges: Any, weights: Any) -> tuple[np.ndarray, np.ndarray | None]:
    if scipy.sparse.issparse(edges) or hasattr(edges, "is_directed"):
        raise TypeError("use Graph.from_matrix for a matrix, and Graph.from_networkx for networkx")
    rows = edges if hasattr(edges, "shape") else list(edges)
    if not len(rows):
        raise ValueError("a graph needs at least one edge")
    is_ragged = isinstance(rows, list) and len(set(map(np.size, rows))) > 1
    table = np.asarray([] if is_ragged else rows)
    if table.ndim != 2 or table.shape[1] not in (2, 3) or table.dtype.kind not in "iuf":
        raise ValueError("edges must all be pairs of site numbers, or all such pairs and a weight")
    if table.shape[1] == 3 and weights is not None:
        raise ValueError("give weights in edges or as weights, but not both")
    pairs, weights = table[:, :2], table[:, 2] if table.shape[1] == 3 else weights
    _refuse(pairs, ~(np.abs(pairs) < MOST_BONDS).all(1), "names a site beyond 2³¹")
    _refuse(pairs, (pairs % 1 != 0).any(1), "names a site that is not a whole number")
    pairs = pairs.astype(np.int64)
    if weights is None:
        return pairs, None
    weights = np.asarray(weights)
    if weights.shape != (len(pairs),) or weights.dtype.kind not in "iuf":
        raise ValueError(f"weights must be {len(pairs)} real numbers, one for each edge")
    _refuse(pairs, ~np.isfinite(weights), "has a weight that is NaN or infinite")
    return pairs, weights


def _require_simple(pairs: np.ndarray, size: int) -> None:
    outside = ((pairs < 0) | (pairs >= size)).any(1)
    _refuse(pairs, outside, f"leaves the sites, which go from 0 to {size - 1}")
    _refuse(pairs, pairs[:, 0] == pairs[:, 1], "joins a site to itself: remove it")
    _refuse(
        pairs, are_repeats(np.sort(pairs)), "repeats another: list it once, with all its weight"
    )


def are_repeats(pairs: NDArray[np.integer]) -> NDArray[np.bool_]:
    """Which rows of two indices equal an earlier one."""
    repeats = np.ones(len(pairs), bool)
    repeats[np.unique(pairs[:, 0].astype(np.int64) << 32 | pairs[:, 1], True)[1]] = False
    return repeats


def _refuse(pairs: np.ndarray, where: Any, fault: str) -> None:
    if where.any():
        raise ValueError(f"edge {where.argmax()}, {tuple(pairs[where.argmax()].tolist())}, {fault}")
