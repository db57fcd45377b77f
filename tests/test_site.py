"""The tools of the manual: its generated pages are fresh, and a strict build stops at each kind of fault.

`.ci/run` builds the manual itself.
"""

import re
import runpy
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import pytest

import abtasep as ab

DOCS = Path(__file__).parent.parent / "docs"

pytestmark = [
    pytest.mark.optional,
    pytest.mark.skipif(
        not all(map(find_spec, ["furo", "math_core", "myst_parser", "numpydoc"])),
        reason="needs the extra `docs`",
    ),
]

SOUND_PAGE = r"""
Both $`\mu_a`$ and $x$ are formulas, and `$y$` is code. See [below](#rho-1), and [its heading](#the-flow_error-again).

| printed | right |
| --- | --- |
| $`\vert x \vert`$ | $`\bigl\{ a < b \bigr\}`$ |

<a id="rho-1"></a>
## The `flow_error`, again

### The root $`z_-`$

```math
\begin{aligned}
M &= \begin{pmatrix} 1 & 0 \\ 0 & 1 \end{pmatrix} \\[2pt]

  &= \begin{array}{rl} a & \text{if } \sum_{\substack{i \\ j}} b \end{array}
\end{aligned}
```
"""
# Each page, and a part of the warning that it must get.
FAULTS = {
    "link": ("[words](missing.md)", "missing"),
    "file": ("[words](../missing.ipynb)", "missing.ipynb"),
    "picture": ("![words](missing.png)", "missing.png"),
    "anchor": ("[words](sound.md#missing)", "missing"),
    "own-anchor": ("[words](#missing)", "missing"),
    "foreign-anchor": ("[words](#rho-1)", "rho-1"),
    "command": (r"$`\nonsense`$", "cannot read the formula"),
    "brace": ("```math\n\\frac{a}{b\n```", "cannot read the formula"),
    "bar": ("| a |\n| --- |\n| $`|x|`$ |", "not closed"),
    "unlisted": ("Words.", "toctree"),
}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A strict build, with the manual's settings, of one sound page and the faulty ones."""
    folder = tmp_path_factory.mktemp("pages")
    pages = {"sound": SOUND_PAGE} | {name: text for name, (text, _) in FAULTS.items()}
    listed = "".join(f"- [a page]({name}.md)\n" for name in pages if name != "unlisted")
    pages["index"] = f"[An anchor](sound.md#rho-1)\n\n## Pages\n\n{listed}"
    for name, text in pages.items():
        (folder / f"{name}.md").write_text(f"# A page\n\n{text}\n", "utf-8")
    built = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "sphinx", "-W", "-q", "--no-color", "-c", DOCS, folder, built]
    build = subprocess.run(command, capture_output=True, text=True)
    warnings = re.findall(r"([\w-]+)\.md:.*WARNING: (.*)", build.stderr)
    return SimpleNamespace(status=build.returncode, warnings=warnings, folder=built)


def test_a_strict_build_stops_at_each_fault_and_at_nothing_else(site):
    assert site.status == 1
    assert {page for page, warning in site.warnings} == FAULTS.keys()
    assert {page for page, warning in site.warnings if FAULTS[page][1] in warning} == FAULTS.keys()


def test_formulas_and_anchors_are_read_as_a_git_host_reads_them(site):
    html = (site.folder / "sound.html").read_text("utf-8")
    formulas = re.findall(r"<math.*?</math>", html, re.S)
    assert len(formulas) == 7  # that of the heading is in the table of contents too
    assert not re.search(r"[`\\[]", "".join(formulas))
    assert 'href="#rho-1"' in html
    assert 'id="rho-1"' in html
    assert not re.search(r"<(script|link)[^>]*//", html), "the page loads something from another host"


@pytest.fixture(scope="module")
def generate():
    return runpy.run_path(str(DOCS / "_tools" / "reference.py"))["pages"]


def test_the_generated_pages_are_fresh(generate):
    pages = generate()
    stale = [path.name for path, text in pages.items() if path.read_text("utf-8") != text]
    assert not stale, "run `python docs/_tools/reference.py`"
    assert not re.search(r"abtasep\.[a-z_]+\.| at 0x", pages[DOCS / "reference.md"]), "a private name shows"


def test_a_new_public_name_appears_or_is_refused(generate, monkeypatch):
    class Novelty:
        """Something for a `Table`, in which a*b*c is no emphasis."""

        def method(self, sites: int = 3):
            """Do it."""

    monkeypatch.setattr(ab, "__all__", ["Novelty", "Result", "Table"])
    monkeypatch.setattr(ab, "Novelty", Novelty, raising=False)
    text = generate()[DOCS / "reference.md"]
    assert r"Something for a [`Table`](#class-table), in which a\*b\*c" in text
    assert "Novelty.method(sites=3)" in text
    Novelty.size = 1
    with pytest.raises(SystemExit, match="Novelty.size is public"):
        generate()
