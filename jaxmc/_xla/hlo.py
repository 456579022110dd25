"""Reading a compiled program's text: what it launches, and where the host must wait."""

import collections
import re
from typing import NamedTuple

_COMPUTATION = re.compile(r"(ENTRY )?%(\S+) \(.*\{$")
_OPERATION = re.compile(r"\s+(?:ROOT )?%\S+ = (.*?) ([a-z][a-z-]*)\((.*)")
_TRIPS = re.compile(r'"known_trip_count":\{"n":"(\d+)"')
_BRANCHES = re.compile(r"(?:branch_computations=\{|true_computation=|false_computation=)([^}=]*)")
_FREE = {
    *("parameter", "constant", "tuple", "get-tuple-element", "bitcast"),
    *("after-all", "add-dependency", "opt-barrier"),
}


class Operation(NamedTuple):
    result: str
    """Its type and shape."""
    kind: str
    rest: str
    """Its operands and attributes."""


class Work(NamedTuple):
    launches: collections.Counter[Operation]
    waits: int
    open_loops: int
    """How often a loop is entered whose length depends on the data. It counts as one pass."""


def work_of(text: str, *, on_tpu: bool) -> Work:
    """Of one call of a program, from `compiled.as_text()`. A TPU tests its loops by itself."""
    computations: dict[str, list[Operation]] = {}
    for line in text.splitlines():
        if head := _COMPUTATION.match(line):
            operations = computations["" if head[1] else head[2]] = []
        elif computations and (found := _OPERATION.match(line)):
            operations.append(Operation(*found.groups()))
    launches: collections.Counter[Operation] = collections.Counter()
    waits = open_loops = 0

    def visit(name: str, times: int) -> None:
        nonlocal waits, open_loops
        for operation in computations[name]:
            kind, rest = operation.kind, operation.rest
            if kind == "while" and (trips := _trips(rest, computations)) is not None:
                visit(_named("body", rest), times * trips)
            elif kind == "while":
                waits, open_loops = waits + 2 * times, open_loops + times
                visit(_named("condition", rest), 2 * times)
                visit(_named("body", rest), times)
            elif kind == "conditional":
                waits += times
                branches = re.findall(r"%([\w.-]+)", " ".join(_BRANCHES.findall(rest)))
                visit(max(branches, key=lambda branch: len(computations[branch])), times)
            elif kind == "call":
                visit(_named("to_apply", rest), times)
            elif _is_launched(operation, on_tpu):
                launches[operation] += times

    visit("", 1)
    return Work(launches, 0 if on_tpu else waits, open_loops)


def _is_launched(operation: Operation, on_tpu: bool) -> bool:
    """A TPU's scalar unit works on single numbers in passing."""
    is_single = re.match(r"\w+\[1?\]", operation.result) and operation.kind != "fusion"
    return not (
        operation.kind in _FREE or operation.kind.endswith("-done") or (on_tpu and is_single)
    )


def _trips(loop: str, computations: dict[str, list[Operation]]) -> int | None:
    """A GPU's compiler notes them. A TPU's leaves a test of a counter against a constant."""
    if noted := _TRIPS.search(loop):
        return int(noted[1])
    test = computations[_named("condition", loop)]
    bounds = [one.rest.partition(")")[0] for one in test if one.kind == "constant"]
    is_plain = [one.kind for one in test if one.kind not in _FREE] == ["compare"]
    return int(bounds[0]) if is_plain and len(bounds) == 1 and bounds[0].isdecimal() else None


def _named(attribute: str, rest: str) -> str:
    return re.findall(rf"\b{attribute}=%([\w.-]+)", rest)[0]
