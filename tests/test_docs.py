"""Every example in the README and the manual runs, and prints what its page shows.

A page's `python` blocks run in order as one script, in an empty folder. A `text` block that comes
straight after one is its output; spacing and line breaks may differ.
"""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import riskset as rs

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLE = re.compile(
    r"^```python\n(?P<code>.*?)^```\n(?:\n```text\n(?P<output>.*?)^```$)?", re.MULTILINE | re.DOTALL
)


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda p: p.relative_to(ROOT).as_posix())


def read(page: Path) -> str:
    return page.read_text(encoding="utf-8")


@each([page for page in PAGES if "```python" in read(page)])
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    text = read(page)
    examples = list(EXAMPLE.finditer(text))
    assert len(examples) == text.count("```python"), "an indented block would not be run"
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    namespace = {"__name__": "__main__"}
    try:
        for example in examples:
            if "__main__" in example["code"]:
                printed = run_as_script(example["code"])
            else:
                # The padding makes a traceback point at the page's own line.
                padding = "\n" * text.count("\n", 0, example.start("code"))
                exec(compile(padding + example["code"], page, "exec"), namespace)
                printed = capsys.readouterr().out
            if example["output"] is not None:
                assert printed.split() == example["output"].split()
    finally:
        if pyplot := sys.modules.get("matplotlib.pyplot"):
            pyplot.close("all")


def run_as_script(code: str) -> str:
    """A block with a `__main__` guard starts processes that import it, so it needs its own file."""
    Path("example.py").write_text(code, encoding="utf-8")
    done = subprocess.run(
        [sys.executable, "example.py"], capture_output=True, encoding="utf-8", timeout=300
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_links_of_the_readme_lead_somewhere():
    """MkDocs checks those of the other pages."""
    targets = re.findall(r"\]\(([^):#]+)[)#]", read(ROOT / "README.md"))
    assert targets
    assert [target for target in targets if not (ROOT / target).exists()] == []


def test_the_reference_has_every_public_name():
    pages = "".join(map(read, (ROOT / "docs" / "reference").glob("*.md")))
    assert sorted(re.findall(r"^::: riskset\.(\w+)$", pages, re.MULTILINE)) == sorted(rs.__all__)
