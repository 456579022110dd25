"""The `Estimate`: a number, its error, and whether to believe them."""

import dataclasses
import functools
import itertools
import math
import operator
from collections.abc import Iterator, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import Array
from scipy import special

from jaxmc._checks import array_module, is_traced
from jaxmc._tables import Rows, estimate_table, page_html, page_text
from jaxmc.stats.status import TEXTS, Status

_MOST_ROWS = 40


class Estimate(eqx.Module):
    """A value with its standard error. It is a pytree; all fields have one shape.

    `tau_int = 1/2 + Σ rho(t)` counts recorded steps, and `ess = n / (2 tau_int)`. A field that does
    not apply to an estimator is NaN. Index an estimate of an array to get one entry. A complex
    `value` has a real `error`: those of its two parts, added in quadrature.

    Attributes:
        value: The estimate itself: a number or an array.
        error: Its standard error, of one standard deviation.
        tau_int: The integrated autocorrelation time.
        ess: The effective sample size: how many independent samples would give this error.
        rhat: Split R-hat, which is near 1 if all halves of chains look alike. For a run in
            `groups`, nested R-hat.

    >>> print(Estimate(-1.423938, 0.000214))
    -1.42394(21)
    """

    value: Array
    error: Array
    tau_int: Array
    ess: Array
    rhat: Array
    window: Array
    """The lag up to which correlations were summed, or the length of a block."""
    dof: Array
    """The degrees of freedom of `error`, whose own relative error is `1 / sqrt(2 dof)`."""
    steps_needed: Array
    """For a series or a warm-up that is too short, the length to try; otherwise NaN."""
    bias: Array
    """From the jackknife or the bootstrap; `corrected` is the value without it."""
    _code: Array
    _chain: Array
    _hint: str = eqx.field(static=True, default="", kw_only=True)
    """What every status but "ok" ends with."""

    def __init__(
        self,
        value: Any,
        error: Any,
        *,
        tau_int: Any = math.nan,
        ess: Any = math.nan,
        rhat: Any = math.nan,
        window: Any = math.nan,
        dof: Any = math.inf,
        steps_needed: Any = math.nan,
        bias: Any = math.nan,
        _code: Any = Status.OK,
        _chain: Any = -1,
        _hint: str = "",
    ) -> None:
        fields = {name: x for name, x in locals().items() if name not in ("self", "_hint")}
        self._hint = _hint
        xp = array_module(*fields.values())
        shape = np.broadcast_shapes(np.shape(value), np.shape(error))
        for name, field in fields.items():
            dtype = np.int32 if name[0] == "_" else complex if np.iscomplexobj(field) else float
            setattr(self, name, xp.broadcast_to(xp.asarray(field, dtype), shape))

    @property
    def reliable(self) -> Array:
        """Whether the error bar passed every check. If not, `status` says why."""
        return self._code == int(Status.OK)

    @property
    def status(self) -> Any:
        """ "ok", or what is wrong and what to do; nested lists of these for an array."""
        if self.shape:
            return [entry.status for entry in self]
        text = TEXTS[Status(int(self._code))]
        text = text.format(steps_needed=float(self.steps_needed), chain=int(self._chain))
        return f"{text}; {self._hint}" if self._hint and not self.reliable else text

    @property
    def tau_int_error(self) -> Array:
        """The standard error of `tau_int`."""
        return self.tau_int * (2 / self.dof) ** 0.5

    @property
    def inefficiency(self) -> Array:
        """The statistical inefficiency `2 tau_int`: steps for each independent sample."""
        return 2 * self.tau_int

    @property
    def corrected(self) -> Array:
        """`value` less `bias`."""
        return self.value - self.bias

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self.value)

    def interval(self, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """The central confidence interval, from Student's t with `dof` degrees of freedom.

        For a complex value, the opposite corners of a square about it.

        Args:
            level: The probability that it holds the true value.

        Returns:
            Its lower and its upper end.
        """
        if not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, such as 0.95, not {level}")
        dof = np.minimum(np.asarray(self.dof, float), 1e12)
        half = special.stdtrit(dof, (1 + level) / 2) * np.asarray(self.error)
        half = half * (1 + 1j) if np.iscomplexobj(self.value) else half
        return np.asarray(self.value) - half, np.asarray(self.value) + half

    def __getitem__(self, index: Any) -> "Estimate":
        return jax.tree.map(lambda field: field[index], self)

    def __iter__(self) -> Iterator["Estimate"]:
        if not self.shape:
            raise TypeError("this Estimate is of one number: use .value and .error")
        return (self[index] for index in range(self.shape[0]))

    def __format__(self, spec: str) -> str:
        return format(str(self), spec)

    def __str__(self) -> str:
        if self._is_abstract():
            return f"Estimate({self.value}, {self.error})"
        if self.shape:
            return f"[{', '.join(map(str, jax.device_get(self)))}]"
        value, error = complex(self.value), float(self.error)
        real, imaginary = with_error(value.real, error), with_error(abs(value.imag), error)
        sign = "-" if value.imag < 0 else "+"
        return f"{real}{sign}{imaginary}j" if np.iscomplexobj(self.value) else real

    def __repr__(self) -> str:
        """A table; but one line for a lone number that has no diagnostics to put in one."""
        if self._is_abstract():
            return str(self)
        if not self.shape and np.isnan(self.ess):
            return f"Estimate({self}, status={self.status!r})"
        return page_text(self._page())

    def _repr_html_(self) -> str | None:
        return None if self._is_abstract() else page_html(self._page())

    def _page(self) -> list[str | Rows]:
        count = math.prod(self.shape)
        rest = [f"and {count - _MOST_ROWS:,} more, of the shape {self.shape}"]
        table = estimate_table("Estimate", entries_of(self, "", _MOST_ROWS))
        return table + rest * (count > _MOST_ROWS)

    def _is_abstract(self) -> bool:
        return is_traced(self) or not isinstance(self.value, Array | np.ndarray | np.generic)


def entries_of(estimate: Estimate, name: str, most: int | None = None) -> dict[str, Estimate]:
    """The first entries, each under its name and index."""
    found = jax.device_get(estimate)
    indices = itertools.islice(np.ndindex(found.shape), most)
    return {f"{name}{list(index) if index else ''}": found[index] for index in indices}


def replace(estimate: Estimate, **changes: Any) -> Estimate:
    fields = {field.name: getattr(estimate, field.name) for field in dataclasses.fields(Estimate)}
    return Estimate(**{**fields, **changes})


def with_hint(estimate: Estimate, hint: str) -> Estimate:
    """A sound estimate gets none, and so stays a pytree like any other."""
    return replace(estimate, _hint=hint) if hint and not np.all(estimate.reliable) else estimate


def has_status(estimate: Estimate, *statuses: Status) -> Array:
    """Which entries have one of them."""
    return functools.reduce(operator.or_, (estimate._code == int(one) for one in statuses))


def flag(
    estimate: Estimate, where: Any, status: Status, chain: Any = None, **changes: Any
) -> Estimate:
    """Give `status`, the `chain` that it names, and the `changes`, to the entries `where`."""
    if not isinstance(where, Array) and not np.any(where):  # as for most; then nothing compiles
        return estimate
    xp = array_module(where, estimate.value)
    changes = {"_code": int(status), **({} if chain is None else {"_chain": chain}), **changes}
    return replace(
        estimate, **{k: xp.where(where, new, getattr(estimate, k)) for k, new in changes.items()}
    )


def inherit(result: Estimate, source: Estimate, *, ignore: tuple[Status, ...] = ()) -> Estimate:
    """Pass on what is wrong with `source`: entry by entry if the shapes agree, else its first."""
    xp = array_module(source.value, result.value)
    bad = ~source.reliable
    for status in ignore:
        bad &= source._code != int(status)
    verdict = {name: getattr(source, name) for name in ("_code", "_chain", "steps_needed")}
    if source.shape != result.shape:
        verdict = {name: xp.ravel(field)[xp.argmax(bad)] for name, field in verdict.items()}
        bad = bad.any()
    return flag(result, bad, Status.OK, **verdict)


def stack(estimates: Sequence[Estimate]) -> Estimate:
    xp = array_module(*(one.value for one in estimates))
    hint = max(one._hint for one in estimates)
    alike = (replace(one, _hint=hint) for one in estimates)
    return jax.tree.map(lambda *fields: xp.stack(fields), *alike)


def with_error(value: float, error: float) -> str:
    """`value(error)`, with two digits of the error in units of the value's last digit."""
    if not (math.isfinite(value) and math.isfinite(error) and error > 0):
        return f"{value:.12g}({error:g})"
    mantissa, exponent = f"{error:.1e}".split("e")
    digits, last = mantissa.replace(".", ""), int(exponent) - 1
    leading = int(f"{max(abs(value), error):e}".split("e")[1])
    if leading - last > 17:  # the error lies below the value's last bit
        return f"{value!r} ± {error:.1e}"
    if last <= 0 and leading > -5:
        return f"{value:.{-last}f}({mantissa if last == -1 else digits})"
    # Decimal strings, since a power of ten near the end of the float range may overflow.
    value_mantissa, value_exponent = f"{value:.17e}".split("e")
    scaled = float(f"{value_mantissa}e{int(value_exponent) - leading}")
    places = leading - last
    return f"{scaled:.{places}f}({mantissa if places == 1 else digits})e{leading:+03d}"
