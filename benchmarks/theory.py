"""The cost of the theories, and of whole commands. `--large` adds the jobs that take minutes."""

import os
import sys
import tempfile
from functools import partial

from common import report, seconds, whole_command

import abtasep as ab

if __name__ == "__main__":
    jam = partial(ab.fundamental_diagram, density="0.005:0.995:100", method="jam")
    report(
        "jam, 100 densities: float64, and 50 digits",
        f"{seconds(jam):.2f} s, {seconds(partial(jam, digits=50), 1):.1f} s",
    )
    pde = partial(ab.solve_pde, density=0.5, amplitude=0.1, cells=2_000, time=40, samples=1)
    report("PDE: million cell updates a second", f"{pde()['steps'] * 2_000 / seconds(pde) / 1e6:.0f}")
    commands = [
        "--help",
        "wave -p eta=1/2 -p kappa=1/2 -p nu=10",
        "exact zero-range --sites 200000 --cars 100000",
    ]
    commands += ["exact --sites 6 --cars 3 --symbolic", *(f"derive {name}" for name in ab.builtin_models())]
    if "--large" in sys.argv:
        commands += ["exact --sites 20 --cars 10", *(f"figure {name}" for name in ab.figure_names())]
    for text in commands:
        report(text, whole_command(text))
    for text in ["fd", "verify"][: 1 + ("--large" in sys.argv)]:
        with tempfile.TemporaryDirectory() as empty:
            report(
                f"{text}, with nothing compiled yet",
                whole_command(text, os.environ | {"NUMBA_CACHE_DIR": empty}),
            )
