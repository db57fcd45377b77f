"""The examples of the README, the manual and the notebook."""

import re
import shlex
from pathlib import Path

import pytest

import abtasep as ab

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_examples_run_and_links_lead_somewhere(page, command):
    text = page.read_text("utf-8")
    printed = []
    for language, code in re.findall(r"^```(toml|python|sh|text)\n(.*?)^```", text, re.M | re.S):
        if language == "toml":
            Path(code.split()[1]).write_text(code, "utf-8")
        elif language == "python":
            exec(code, {})
        elif language == "sh":
            for line in re.findall(r"^abtasep (.*)", code, re.M):
                status = re.search(r"# exits (\d)", line)
                run = command("", *shlex.split(line, comments=True))
                assert run.status == (int(status[1]) if status else 0), line
                printed += map(str.strip, run.out.splitlines())
        elif page.stem != "commands":
            # What a page quotes, one of its commands has printed.
            assert {line.strip() for line in code.splitlines()} - {"…", *printed} == set()
    for target in re.findall(r"\]\(([\w./-]+\.\w+)", text) if page.stem != "errata" else []:
        assert (page.parent / target).exists()


def test_the_overview_names_the_whole_api():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [name for name in ab.__all__ if f"`{name}`" not in text or not getattr(ab, name).__doc__] == []


@pytest.mark.optional
def test_the_notebook_runs(tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.read(ROOT / "examples" / "tour.ipynb", 4)
    nbclient.execute(notebook, cwd=tmp_path)
    outputs = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output for output in outputs) == 2
    # The model, the derivation and the finding.
    assert sum(r"\mu" in output.get("text/markdown", "") for output in outputs) == 3
