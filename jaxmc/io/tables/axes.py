"""Which axis of an array counts the steps, and which the chains."""

from collections.abc import Sequence

import numpy as np

OURS = ("chains", "steps", "columns")
EMCEES = ("steps", "chains", "columns")

_OTHER_WORDS = {
    "walkers": "chains", "draws": "steps", "dimensions": "columns", "parameters": "columns",
}  # fmt: skip
_CLEAR_SIGMAS = 4
_MOST_ALONG, _MOST_ACROSS, _MOST_COLUMNS = 512, 128, 8


def parse_axes(given: str | Sequence[str]) -> tuple[str, ...]:
    words = [word.strip() for word in (given.split(",") if isinstance(given, str) else given)]
    axes = tuple(_OTHER_WORDS.get(word, word) for word in words)
    if not set(axes) <= set(OURS) or "steps" not in axes or len(set(axes)) < len(axes):
        raise ValueError(
            f"the axes must be steps, with chains, columns or both, in the array's order, "
            f"such as steps,chains,columns; not {','.join(words)!r}"
        )
    return axes


def arranged(array: np.ndarray, axes: Sequence[str]) -> np.ndarray:
    """As `(chains, steps, ...)`. "columns" stands for all the axes that are left, if any."""
    places = {}
    for name in {"chains", "steps"} & set(axes):
        index = axes.index(name)
        places[name] = index - len(axes) if "columns" in axes[:index] else index
    if "chains" not in places:
        return np.moveaxis(array, places["steps"], 0)[None]
    return np.moveaxis(array, [places["chains"], places["steps"]], [0, 1])


def is_in_sequence(arrays: Sequence[np.ndarray], axis: int) -> bool:
    """Whether neighbours along an axis are related unlike other pairs, as steps are, not chains."""
    count = min(arrays[0].shape[axis], _MOST_ALONG)
    if count < 4:
        return False
    series = np.concatenate([_some_series(array, axis, count) for array in arrays[:4]], 1)
    products = series @ series.T
    pairs = products[np.triu_indices(count, 1)]
    # Were the order arbitrary, the neighbours would be a random choice among all pairs.
    excess = np.diagonal(products, 1).mean() - pairs.mean()
    return bool(abs(excess) > _CLEAR_SIGMAS * pairs.std() / (count - 1) ** 0.5)


def _some_series(array: np.ndarray, axis: int, count: int) -> np.ndarray:
    """`(count, many)`: the late part of series along the axis, each of mean 0 and variance 1."""
    late = np.moveaxis(array, axis, 0)[-count:]
    late = late[:, :: -(-late.shape[1] // _MOST_ACROSS)].reshape(count, -1, late[0, 0].size)
    series = late[..., :: -(-late.shape[2] // _MOST_COLUMNS)].real.reshape(count, -1).astype(float)
    with np.errstate(all="ignore"):
        series = (series - series.mean(0)) / series.std(0)
    return np.nan_to_num(series, posinf=0, neginf=0)
