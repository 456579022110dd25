"""Every example in the manual runs, and prints what the manual says."""

import re

import pytest

from jaxmc.stats.status import TEXTS, Status
from tests.manual.examples import PAGES, ROOT, TUTORIALS, WORKED, agree_as_samples, run_page

SLOW = {*WORKED, ROOT / "docs/barriers.md"}


def marks_of(page):
    if page == TUTORIALS[0]:
        return []
    return [pytest.mark.thorough, *[pytest.mark.in_ci] * (page not in SLOW)]


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=marks_of(page))
        for page in PAGES
        if re.search("```(pycon|console)", page.read_text())
    ],
)
@pytest.mark.filterwarnings("default::jaxmc._checks.Notice")  # a page shows what a user sees
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples, failures = run_page(page)
    assert examples
    assert not failures
    if page in TUTORIALS:
        shown = re.findall(r"!\[.*?\]\(\.\./figures/(.*?)\)", page.read_text())
        assert shown
        assert all((tmp_path / name).exists() for name in shown)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve_and_no_example_escapes_the_test(page):
    text = page.read_text()
    assert "```python" not in text
    assert "```py\n" not in text or page.stem == "api"  # whose examples run as the docstrings'
    for target, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", text):
        assert (page.parent / target).exists(), target
        assert not anchor or anchor in anchors(page.parent / target if target else page), anchor
    for path in re.findall(r"`([\w/]+(?:\.py|/))`", text) if page.stem == "architecture" else []:
        assert (ROOT / path).exists() or (ROOT / "jaxmc" / path).exists(), path


def test_each_page_can_be_found_and_each_figure_is_shown():
    contents = (ROOT / "docs/index.md").read_text()
    for page in PAGES[1:]:
        assert page.stem == "index" or f"({page.relative_to(ROOT / 'docs')})" in contents, page
    text = "".join(page.read_text() for page in PAGES[1:])
    for figure in (ROOT / "docs/figures").iterdir():
        assert text.count(f"figures/{figure.name})") == 1, figure


def test_each_status_has_a_remedy_and_a_section():
    page = (ROOT / "docs/statuses.md").read_text()
    orders = "use|warm|sample|run|add|start|scan|find|fit|put|needs at least"
    assert TEXTS.keys() == set(Status)
    for text in TEXTS.values():
        assert re.search(rf"^#+ .*`{re.split('[:,]', text)[0]}`", page, re.MULTILINE), text
        assert text in ("ok", "constant") or re.search(rf"[:;] ({orders})\b", text), text


@pytest.mark.parametrize(
    ("found", "agrees"),
    [
        ("64 chains (9.9 s)\nenergy  -1.4481(15)  7.1  ok", True),
        ("64 chains (1.0 s)\nenergy  -1.4570(14)  6.4  ok", False),
        ("64 chains (1.0 s)\nenergy  -1.4470(40)  6.4  ok", False),
        ("64 chains (1.0 s)\nenergy  -1.4470(14)  6.4  stuck", False),
        ("32 chains (1.0 s)\nenergy  -1.4470(14)  6.4  ok", False),
        ("64 chains (1.0 s)", False),
    ],
)
def test_a_tutorial_may_print_another_sample_but_not_another_result(found, agrees):
    assert agree_as_samples("64 chains (1.0 s)\nenergy  -1.4470(14)  6.4  ok", found) == agrees
