"""`python -m tests.manual [NAME ...]` writes the reference, and the tutorials' output and figures.

A name is `api`, or a part of the name of a page. Without one, it writes them all.
"""

import contextlib
import shutil
import sys
import tempfile
from pathlib import Path

from tests.manual import examples, reference


def is_wanted(name):
    return not sys.argv[1:] or any(word in name for word in sys.argv[1:])


if is_wanted("api"):
    reference.REFERENCE.write_text(reference.page())
for page in examples.WORKED:
    if is_wanted(page.stem):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            text = examples.with_real_output(page.read_text(), examples.run_page(page)[0])
            page.write_text(text)
            for figure in Path().glob("*.png"):
                if f"figures/{figure}" in text:
                    shutil.copy(figure, examples.ROOT / "docs/figures")
