"""Redraw the manual's pictures: `python docs/images/redraw.py [NAME ...]`, by default all of them.

Each is what the command draws, narrowed and reduced to a palette so that the repository stays small.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

import abtasep as ab

COMMANDS = {"fd": ["fd", "--seed", "1", "--plot"]} | {
    name: ["figure", name, "--out"] for name in ab.figure_names()
}
WIDTH = 1245  # pixels: one and a half times what a git host shows
COLOURS = 96


def shrink(source: Path, target: Path) -> None:
    image = Image.open(source).convert("RGB")
    image.thumbnail((WIDTH, image.height), Image.Resampling.LANCZOS)
    image.quantize(COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=1, dither=Image.Dither.NONE).save(
        target, optimize=True
    )


if __name__ == "__main__":
    for name in sys.argv[1:] or COMMANDS:
        with tempfile.TemporaryDirectory() as folder:
            drawn = Path(folder, f"{name}.png")
            subprocess.run([sys.executable, "-m", "abtasep", *COMMANDS[name], drawn], check=True)
            shrink(drawn, Path(__file__).with_name(drawn.name))
