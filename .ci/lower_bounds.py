"""Print the lower bounds in pyproject.toml: of `python`, or of the `dependencies` as pins for pip."""

import re
import sys
import tomllib
from pathlib import Path


def lower_bound(requirement: str) -> tuple[str, str]:
    """Return the name and the least version in a requirement such as "mpmath>=1.3,<1.4"."""
    match = re.match(r"([\w.-]*)>=([\d.]+)", requirement)
    if match is None:
        sys.exit(
            f"pyproject.toml: write {requirement!r} as NAME>=VERSION, so that its lower bound can be tested"
        )
    return match[1], match[2]


project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))["project"]
if sys.argv[1] == "python":
    print(lower_bound(project["requires-python"])[1])
else:
    for requirement in project["dependencies"]:
        print("==".join(lower_bound(requirement)))
