"""The examples of the docstrings and of the manual run, and print what they say."""

import doctest
import importlib
import pkgutil
import re
import shutil

import pytest
from support import ROOT, ROWS, python

import broadhead

MODULES = [
    broadhead,
    *(importlib.import_module(f"broadhead.{one.name}") for one in pkgutil.iter_modules(broadhead.__path__)),
]
DOCTESTS = [test for module in MODULES for test in doctest.DocTestFinder().find(module) if test.examples]
PAGES = [
    "README.md",
    "docs/reference/python.md",
    "docs/reference/python-adapters.md",
    "docs/guides/retrieval.md",
    "docs/guides/meaning.md",
    "docs/guides/matching.md",
    "docs/guides/evaluation.md",
    "docs/guides/elasticsearch.md",
]


@pytest.mark.parametrize("test", DOCTESTS, ids=lambda test: test.name)
def test_docstring(test, db, tmp_path):
    docs = db.create_table("docs", ROWS, text="title^2,body", key="id")
    test.globs.update(broadhead=broadhead, db=db, docs=docs, folder=tmp_path)
    assert doctest.DocTestRunner().run(test).failed == 0


@pytest.mark.parametrize("page", PAGES)
def test_page(page, tmp_path):
    """A page's Python is one program. A comment that starts with `# ->` is a line that it must print."""
    program = "\n".join(re.findall(r"^```python\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE))
    shutil.copytree(ROOT / "sql/data", tmp_path / "sql/data")
    printed = python(program, cwd=tmp_path).splitlines()
    assert printed
    for line in re.findall(r"# -> (.*)", program):
        assert line in printed


def test_the_stubs_match_the_native_module(tmp_path):
    others = "[mypy-pandas.*,polars.*,pyarrow.*]\nfollow_imports = skip\n"
    (tmp_path / "mypy.ini").write_text(f"[mypy]\nignore_missing_imports = True\n{others}")
    python(
        "from mypy.stubtest import main; exit(main())", "--mypy-config-file=mypy.ini", "broadhead._native", cwd=tmp_path
    )
