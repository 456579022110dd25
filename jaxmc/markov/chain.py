"""The theory of one transition matrix."""

import functools
import math

import numpy as np
import scipy  # which loads `sparse` on first use
from numpy.typing import ArrayLike, NDArray

from jaxmc._checks import whole_number

Floats = NDArray[np.floating]

_ROUNDING = 1e-6  # lets a float32 matrix through


class Chain:
    """A Markov chain on finitely many states, solved exactly.

    Args:
        matrix: The probabilities `matrix[i, j] = P(i → j)`. Each row sums to 1.

    >>> chain = Chain([[0, 1 / 2, 1 / 2], [1 / 4, 1 / 2, 1 / 4], [1 / 4, 1 / 4, 1 / 2]])
    >>> chain.stationary.round(3), round(chain.tau_int([10, 5, 0]), 3)
    (array([0.2, 0.4, 0.4]), 0.49)
    """

    def __init__(self, matrix: ArrayLike) -> None:
        given = np.array(matrix, float)
        if given.ndim != 2 or given.shape[0] != given.shape[1] or not given.size:
            raise ValueError(f"a transition matrix must be square, not of shape {given.shape}")
        if not (valid := np.isfinite(given) & (given >= 0)).all():
            row, column = np.argwhere(~valid)[0]
            raise ValueError(f"entry ({row}, {column}) is {given[row, column]}, not a probability")
        sums = given.sum(1)
        if np.abs(sums - 1).max() > _ROUNDING:
            if np.abs(given.sum(0) - 1).max() <= _ROUNDING:
                raise ValueError(
                    "the matrix is column-stochastic; rows must sum to 1: transpose it"
                )
            row = np.abs(sums - 1).argmax()
            raise ValueError(f"row {row} sums to {sums[row]:.9g}, but every row must sum to 1")
        self.matrix: Floats = given / sums[:, None]
        self.matrix.flags.writeable = False

    def __len__(self) -> int:
        return len(self.matrix)

    @functools.cached_property
    def classes(self) -> list[list[int]]:
        """The sets of states that can all reach each other."""
        count, labels = scipy.sparse.csgraph.connected_components(
            self.matrix > 0, connection="strong"
        )
        return sorted(np.flatnonzero(labels == label).tolist() for label in range(count))

    @property
    def closed_classes(self) -> list[list[int]]:
        """The classes that cannot be left. All other states are transient."""
        return [c for c in self.classes if not np.delete(self.matrix[c], c, 1).any()]

    @property
    def is_irreducible(self) -> bool:
        return len(self.classes) == 1

    @property
    def period(self) -> int:
        """The greatest common divisor of the return times; 1 for an aperiodic chain."""
        links = self._recurrent_part()[1] > 0
        depth = scipy.sparse.csgraph.shortest_path(links, unweighted=True, indices=0).astype(int)
        sources, targets = np.nonzero(links)
        return int(np.gcd.reduce(depth[sources] + 1 - depth[targets]))

    @functools.cached_property
    def stationary(self) -> Floats:
        """By Grassmann, Taksar and Heyman's elimination, which keeps tiny weights accurate."""
        states, reduced = self._recurrent_part()
        for last in range(len(states) - 1, 0, -1):
            reduced[:last, last] /= reduced[last, :last].sum()
            reduced[:last, :last] += np.outer(reduced[:last, last], reduced[last, :last])
        weights = np.ones(len(states))
        for state in range(1, len(states)):
            weights[state] = weights[:state] @ reduced[:state, state]
        result = np.zeros(len(self))
        result[states] = weights / weights.sum()
        result.flags.writeable = False
        return result

    @property
    def is_reversible(self) -> bool:
        """Whether detailed balance holds."""
        flow = self.stationary[:, None] * self.matrix
        return bool(np.allclose(flow, flow.T, rtol=_ROUNDING, atol=0))

    @property
    def eigenvalues(self) -> NDArray[np.inexact]:
        """By falling modulus, 1 first."""
        values = np.linalg.eigvals(self.matrix)
        return np.real_if_close(values[np.lexsort((-values.real, -np.abs(values).round(12)))])

    @property
    def tau_exp(self) -> float:
        """`-1 / ln|λ₂|`; infinite if the chain is periodic or has several closed classes."""
        if len(self.closed_classes) > 1 or self.period > 1:
            return math.inf
        second = abs(self.eigenvalues[1]) if len(self) > 1 else 0
        return 0.0 if second < 1e-15 else math.inf if second >= 1 else -1 / math.log(second)

    @functools.cached_property
    def fundamental(self) -> Floats:
        """`Z = (1 - P + Π)⁻¹`, where every row of `Π` is the stationary distribution."""
        return np.linalg.inv(np.eye(len(self)) - self.matrix + self.stationary)

    def evolve(self, start: int | ArrayLike, steps: int) -> Floats:
        """Where the chain is after some steps.

        Args:
            start: A state's index, or a distribution.
            steps: How many.

        Returns:
            The probability of each state.
        """
        power = np.linalg.matrix_power(self.matrix, whole_number("steps", steps, least=0))
        return self._distribution(start) @ power

    def autocorrelation(self, observable: ArrayLike, max_lag: int) -> Floats:
        """The autocorrelation in equilibrium.

        Args:
            observable: A value for each state.
            max_lag: The last `t`.

        Returns:
            `rho(t)` for `t = 0 … max_lag`.
        """
        later = centred = self._centred(observable)
        covariances = []
        for _ in range(whole_number("max_lag", max_lag, least=0) + 1):
            covariances.append(self.stationary @ (centred * later))
            later = self.matrix @ later
        return np.array(covariances) / covariances[0]

    def asymptotic_covariance(self, observables: ArrayLike) -> Floats:
        """`n` times the covariance of the means of `n → ∞` steps.

        Args:
            observables: A row for each state, and a column for each observable.

        Returns:
            The matrix; or for one observable, its variance.
        """
        centred = self._centred(observables)
        weighted = centred.T * self.stationary
        forward = weighted @ self.fundamental @ centred
        return forward + forward.T - weighted @ centred

    def tau_int(self, observable: ArrayLike) -> float:
        """The integrated autocorrelation time.

        Args:
            observable: A value for each state.

        Returns:
            `1/2 + Σ rho(t)`, in steps.
        """
        variance = self.stationary @ self._centred(observable) ** 2
        return float(self.asymptotic_covariance(observable) / (2 * variance))

    def start_bias(self, observable: ArrayLike, start: int | ArrayLike, steps: int) -> Floats:
        """The expected error of the mean over the `steps` steps that follow `start`.

        Args:
            observable: A value for each state.
            start: A state's index, or a distribution.
            steps: How many are averaged.

        Returns:
            The expected mean, less the true one.
        """
        first, end = (
            self.evolve(start, 1),
            self.evolve(start, whole_number("steps", steps, least=1) + 1),
        )
        return (first - end) @ self.fundamental @ self._centred(observable) / steps

    def _recurrent_part(self) -> tuple[list[int], Floats]:
        closed = self.closed_classes
        if len(closed) > 1:
            raise ValueError(
                f"the chain has no single equilibrium: its closed classes are {closed}"
            )
        return closed[0], self.matrix[np.ix_(closed[0], closed[0])]

    def _centred(self, observable: ArrayLike) -> Floats:
        values = np.asarray(observable, float)
        if values.shape[:1] != (len(self),):
            raise ValueError(
                f"an observable needs {len(self)} values, not the shape {values.shape}"
            )
        return values - self.stationary @ values

    def _distribution(self, start: int | ArrayLike) -> Floats:
        if np.ndim(start) == 0:
            return np.eye(len(self))[whole_number("start", start, least=0, most=len(self) - 1)]
        given = np.asarray(start, float)
        if given.shape != (len(self),) or given.min() < 0 or not abs(given.sum() - 1) <= _ROUNDING:
            raise ValueError(f"start must be a state, or {len(self)} probabilities that sum to 1")
        return given
