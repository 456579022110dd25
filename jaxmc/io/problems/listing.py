"""The entries `i j value` of a file, whatever they mean."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Header(NamedTuple):
    size: int | None = None
    entries: int | None = None
    first: int | None = None
    """The number of the first site, if the layout fixes it."""
    format: str | None = None
    """If the file says what it holds."""
    is_half: bool = False
    """Whether it lists one triangle of a symmetric matrix."""
    offset: float = 0.0
    labels: Sequence[Any] | None = None
    """The file's names for the sites, if it does not simply count them."""


class Listing(NamedTuple):
    header: Header
    """With `size` and `first` filled in."""
    pairs: NDArray[np.int64]
    """Counted from 0."""
    values: NDArray[np.float64]
    lines: NDArray[np.int64]
    """0 where a file has none."""

    def refuse(self, where: Any, fault: str) -> None:
        if not where.any():
            return
        pair, line, labels = (
            self.pairs[where.argmax()],
            self.lines[where.argmax()],
            self.header.labels,
        )
        i, j = [labels[k] for k in pair] if labels else pair + self.header.first
        raise ValueError(f"line {line}: " * bool(line) + f"the entry ({i}, {j}) {fault}")


def of_matrix(matrix: np.ndarray, lines: Sequence[int], labels: Any = None) -> Listing:
    """`lines` has one for each row."""
    pairs, header = np.argwhere(matrix != 0), Header(len(matrix), None, 0, labels=labels)
    return Listing(header, pairs, matrix[matrix != 0].astype(float), np.array(lines)[pairs[:, 0]])
