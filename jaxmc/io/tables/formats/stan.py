"""Stan's CSV, which may hold the warm-up above its draws, and several files joined by `cat`."""

import math
import re

from jaxmc.io.tables.column import Column, Role, Sheet, stacked
from jaxmc.io.tables.source import Format, Source
from jaxmc.io.tables.text import Passage, read_passage
from jaxmc.io.tables.text.dialect import content
from jaxmc.io.tables.text.layout import find_start

_COMMENT = re.compile(r"#\s*(save_warmup\s*=|Adaptation\s+terminated)")
_NAMES = re.compile(r'(.*[^\w])?lp__"?($|[,;\s]+"?[^-+\d\s,;].*)')  # and not a tag before a number
_HEADER = re.compile(r"^lp__", re.MULTILINE)
_END_OF_WARMUP = re.compile(r"#\s*Adaptation\s+terminated")


def read(source: Source) -> list[Sheet] | None:
    whole = Passage.whole(source)
    names_lp = "lp__" in source.head and any(_NAMES.fullmatch(x.text) for x in whole.sample()[:1])
    if not names_lp and not _COMMENT.search(source.head):
        return None
    # A file's settings stand in the comments above its header.
    parts = whole.cut_at(whole.offsets_of("l", _HEADER)[1:])
    settings = [source.head, *(part.text[-(2**15) :] for part in parts[:-1])]
    chains = [_draws(*item, source) for item in zip(parts, settings, strict=True)]
    if len(chains) == 1:
        return [Sheet(chains[0])]
    if len({tuple(column.name for column in chain) for chain in chains}) > 1:
        raise ValueError("it joins the output of different Stan models")
    source.note(f"Stan's header comes {len(chains)} times, and each begins a chain.")
    return [Sheet(list(map(_joined, zip(*chains, strict=True))))]


def _draws(part: Passage, settings: str, source: Source) -> list[Column]:
    columns = read_passage(part, source)
    if ends := part.offsets_of("#", _END_OF_WARMUP):
        above = part.text[find_start(part, source).offset : ends[0]]
        warmup = sum(bool(content(line)) for line in above.split("\n"))
    else:
        warmup = _planned_warmup(settings)
    if warmup >= len(columns[0].chains[0]):
        raise ValueError(f"it holds only warm-up, of which Stan saves {warmup} rows here")
    if warmup:
        source.note(f"Stan's saved warm-up, the first {warmup} rows, is left out.")
    # A `weight` is a parameter here, but no parameter can have the name that R's posterior adds.
    roles = {".log_weight": Role.WEIGHTS}
    return [
        column.replace(chains=column.chains[:, warmup:], role=roles.get(column.name, column.role))
        for column in columns
    ]


def _planned_warmup(comments: str) -> int:
    """For a sampler that does not adapt, or that has not got beyond its warm-up."""
    settings = dict(re.findall(r"(?m)^#\s*(\w+)\s*=\s*(\w+)", comments))
    is_saved = settings.get("save_warmup", "").lower() in ("1", "true")
    if not is_saved or settings.get("algorithm", "").lower() == "fixed_param":
        return 0
    steps = settings.get("num_warmup") or settings.get("warmup", "0")
    return math.ceil(int(steps) / max(int(settings.get("thin", "1")), 1))


def _joined(parts: tuple[Column, ...]) -> Column:
    worst = next((part for part in parts if part.fault), parts[0])
    return worst.replace(chains=stacked([part.chains[0] for part in parts]))


FORMAT = Format(read)
