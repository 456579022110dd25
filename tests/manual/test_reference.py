"""The reference is that of the docstrings, and those leave no argument or result unexplained."""

import inspect

from tests.manual import reference
from tests.manual.reference import described_in, docstring


def test_the_page_is_in_step_with_the_docstrings():
    is_current = reference.REFERENCE.read_text() == reference.page()
    assert is_current, "run `python -m tests.manual api`"


def gaps_in(path, value):
    text, function = docstring(value), reference.constructor(value)
    if not text:
        yield f"{path} has no docstring"
    if reference.is_only_a_base(value):
        return
    signature = inspect.signature(function)
    names = {name for name in signature.parameters if name != "self" and name[0] != "_"}
    known = described_in(text) | set(reference.field_notes(value) if inspect.isclass(value) else ())
    yield from (f"{path} does not explain {name}" for name in sorted(names - known))
    # The summary of a method without arguments is what it returns.
    returns = not inspect.isclass(value) and signature.return_annotation not in (None, "None")
    if names and returns and "Returns:" not in (text or ""):
        yield f"{path} does not say what it returns"


def test_every_argument_and_result_is_explained():
    gaps = []
    for path, value in reference.public_names().items():
        gaps += gaps_in(path, value)
        if inspect.isclass(value):
            for name, method in reference.own_members(value)[0].items():
                gaps += gaps_in(f"{path}.{name}", method)
    assert not gaps, "\n".join(gaps)
