"""What a user's type checker and editor see, and the budget of untyped code."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

SOURCE = Path(__file__).parent.parent / "src" / "abtasep"
MOST_ANY = 160
MOST_FILES_IN_A_FOLDER = 16

# mypy must object to exactly the lines that say so.
PROGRAM = """
from fractions import Fraction
from pathlib import Path

import numpy as np

import abtasep as ab

model = ab.LatticeModel(cars=["A"], holes=["O"], parameters={"mu": 1}, rules={"AO -> OA": "mu", "OA -> AO": 0.2})
rates = {"mu_a": 50, "delta": "1/3"}
run = ab.simulate(model, sites=100, density=Fraction(1, 5), observe=ab.JamSizes(), rng=np.random.default_rng(1))
table = ab.fundamental_diagram(Path("mine.toml"), rates, density=np.linspace(0, 1, 5), method=["jam"])
ab.save_plot(ab.plot_diagram(table), "fd.png")
error: float = run.flow_error + table.rows[0]["flow"] + 1.5 * ab.exact(sites=4, cars=2).flow
whole: int = ab.exact(sites=4, cars=2, rational=True).flow.numerator
speed: float = np.sqrt(ab.wave(density=0.7).speed) + float(ab.wave(density=0.7, digits=20).flux.sqrt())
results: list[ab.Result] = [run, table, run.recordings[0], ab.derive("mm1"), ab.verify("A"), ab.jam_theory()]


def speed_over_flow(solution: ab.ExactSolution, wave: ab.Wave) -> float:
    return wave.speed / solution.flow


ab.exact(sites=4, cars=2, rational=bool(error)).flow.nonsense  # wrong
ab.simulat(sites=3)  # wrong
ab.simulate(sitez=3)  # wrong
ab.simulate(sites=[3])  # wrong
run.flux  # wrong
ab.exact(sites=4, cars=2).laws()  # wrong
ab.check("tasep", "flow = 1").verdikt  # wrong
ab.wave(density=0.7).sped  # wrong
ab.exact(sites=4, cars=2, digits=20).flow + 0.5  # wrong
ab.exact(sitez=4)  # wrong
ab.jam_theory().capasity  # wrong
ab.plot_diagram(run)  # wrong
text: str = run.flow  # wrong
"""


@pytest.mark.optional
def test_mypy_accepts_a_right_program_and_finds_each_mistake(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "program.py").write_text(PROGRAM)
    command = [sys.executable, "-m", "mypy", "--strict", "program.py"]
    report = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    found = {int(line) for line in re.findall(r"^program.py:(\d+): error", report, re.M)}
    assert found == {number for number, line in enumerate(PROGRAM.split("\n"), 1) if "# wrong" in line}, (
        report
    )


def test_help_loads_no_heavy_library():
    program = "import sys, abtasep.cli; print(*{'numpy', 'sympy', 'numba', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == ""


def test_any_is_rare():
    assert (
        sum(len(re.findall(r"\bAny\b", path.read_text("utf-8"))) for path in SOURCE.rglob("*.py")) <= MOST_ANY
    )


def test_no_folder_is_crowded():
    folders = {path.parent for path in SOURCE.rglob("*.py")}
    assert max(len(list(folder.glob("*.py"))) for folder in folders) <= MOST_FILES_IN_A_FOLDER
