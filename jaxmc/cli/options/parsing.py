"""The values of options that are more than a number or a word."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence

_MOST_VALUES = 10_000


def parse_betas(
    betas: Sequence[str] | None, temperatures: Sequence[str] | None
) -> tuple[list[float] | None, list[float] | None]:
    """The betas, and the temperatures if those were given."""
    if betas and temperatures:
        raise ValueError("give --beta or --temperature, but not both")
    if not temperatures:
        return _parse_numbers("--beta", betas or ()) or None, None
    given = _parse_numbers("--temperature", temperatures)
    if not all(one > 0 for one in given):
        raise ValueError("--temperature must be above 0")
    return [1 / one for one in given], given


def _parse_numbers(flag: str, words: Sequence[str]) -> list[float]:
    try:
        parts = [list(map(float, word.split(":"))) for word in words]
    except ValueError:
        parts = [[]]
    if any(len(part) not in (1, 3) for part in parts):
        example = "FROM:TO:COUNT, such as 2.2:2.35:7"
        raise ValueError(f"{flag} takes numbers, or {example}, not {' '.join(words)!r}")
    return [x for part in parts for x in (part if len(part) == 1 else _spaced(flag, *part))]


def _spaced(flag: str, first: float, last: float, count: float) -> list[float]:
    if not (count.is_integer() and 2 <= count <= _MOST_VALUES):
        raise ValueError(
            f"in {flag} FROM:TO:COUNT, COUNT is how many values there are, from 2 to "
            f"{_MOST_VALUES:,}, and not {count:g}"
        )
    if first == last or not math.isfinite(last - first):
        raise ValueError(f"in {flag} FROM:TO:COUNT, FROM and TO must be two different numbers")
    # Rounded, so that 2.2:2.3:5 has 2.225 and not its neighbour.
    return [float(f"{first + (last - first) * k / (count - 1):.14g}") for k in range(int(count))]


def parse_over(words: Sequence[str]) -> dict[str, list[float]]:
    """A name that comes again goes on with further values."""
    found: dict[str, list[float]] = {}
    for word in words:
        name, _, text = (part.strip() for part in word.partition("="))
        if not (name := name.replace("-", "_")).isidentifier() or not text:
            raise ValueError(
                f"--over takes NAME=FROM:TO:COUNT, such as field=0:0.5:6, not {word!r}"
            )
        if name in ("beta", "temperature", "shape"):
            raise ValueError(f"{name} is not for --over: it has an option of its own")
        found.setdefault(name, []).extend(_parse_numbers("--over", text.strip("[]").split(",")))
    return found


def points_over(
    over: Mapping[str, list[float]], betas: list[float] | None, in_step: bool
) -> dict[str, list[float]]:
    """Lists of equal length: the grid of all values, or those and the betas `in_step`."""
    if in_step:
        return {**({"beta": betas} if betas and betas[1:] else {}), **over}
    return dict(
        zip(over, map(list, zip(*itertools.product(*over.values()), strict=True)), strict=True)
    )


def parse_box(text: str) -> float | list[float]:
    try:
        sides = list(map(float, re.split("[xX×]", text)))
    except ValueError:
        raise ValueError(f"--box takes a side, or sides such as 7x7x9.5, not {text!r}") from None
    return sides if sides[1:] else sides[0]


def parse_times(words: Sequence[str] | None, steps: int) -> list[int] | str | None:
    if not words or list(words) == ["log"]:
        return words[0] if words else None
    times: list[float] = []
    for word in ",".join(words).split(","):
        if (
            (count := word.removeprefix("log:")) != word
            and count.isdecimal()
            and 1 < int(count) <= _MOST_VALUES
        ):
            times += [0, *(max(steps, 1) ** (k / (int(count) - 1)) for k in range(int(count)))]
        else:
            times += _parse_numbers("--at", [word])
    if not all(map(math.isfinite, times)):
        raise ValueError("--at takes finite numbers of sweeps")
    return list(map(round, times))


def parse_sizes(words: Sequence[str]) -> list[int]:
    parts = [part for word in words for part in word.strip(",").split(",")]
    if not all(part.isdecimal() for part in parts):
        raise ValueError(
            f"--sizes takes linear sizes, such as 8 16 32, not {' '.join(words)!r}; "
            "--dimensions says how many axes have that extent"
        )
    return list(map(int, parts))


def parse_warmup(text: str | None) -> int | str | None:
    if text not in (None, "auto") and not str(text).isdecimal():
        raise ValueError(f"--warmup must be a number of sweeps or auto, not {text!r}")
    return int(text) if text and text != "auto" else text


def parse_error(text: str | None, usual: str) -> tuple[str, float] | None:
    if text is None:
        return None
    name, _, error = text.rpartition("=")
    try:
        return name or usual, float(error)
    except ValueError:
        raise ValueError(f"--until-error must be like energy=1e-4, not {text!r}") from None


def parse_shape(words: Sequence[str]) -> tuple[int, ...]:
    if len(words) > 1:
        raise ValueError(
            f"--shape is given {len(words)} times, but a run has one shape: join its extents as "
            "in 64x64, or use `jaxmc scan --sizes` for several sizes"
        )
    if not re.fullmatch(r"[0-9]+([xX×,][0-9]+)*", text := words[0]):
        raise ValueError(f"--shape must be extents joined by x, such as 64x64, not {text!r}")
    return tuple(map(int, re.findall("[0-9]+", text)))
