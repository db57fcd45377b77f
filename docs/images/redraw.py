"""Redraw the manual's pictures: `python docs/images/redraw.py [NAME ...]`, by default all of them.

Each is what a command or a page draws, narrowed and reduced to a palette so that the repository stays small.
"""

import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

import abtasep as ab

COMMANDS = {"fd": ["fd", "--seed", "1", "--plot"]} | {
    name: ["figure", name, "--out"] for name in ab.figure_names()
}
PAGES = ("tutorial", "roads")
WIDTH = 1245  # pixels: one and a half times what a git host shows
COLOURS = 96


def shrink(source: Path, target: Path) -> None:
    image = Image.open(source).convert("RGB")
    image.thumbnail((WIDTH, image.height), Image.Resampling.LANCZOS)
    reduced = image.quantize(COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=1, dither=Image.Dither.NONE)
    # The corner has the background's colour, which the palette may have tinted.
    palette = reduced.getpalette()
    background = 3 * reduced.getpixel((0, 0))
    palette[background : background + 3] = (255, 255, 255)
    reduced.putpalette(palette)
    reduced.save(target, optimize=True)


def run(*arguments: str, folder: str) -> None:
    subprocess.run([sys.executable, *arguments], cwd=folder, check=True)


def follow_page(name: str, folder: str) -> None:
    text = Path(__file__).parent.with_name(f"{name}.md").read_text("utf-8")
    for language, code in re.findall(r"^```(toml|sh|python)\n(.*?)^```", text, re.M | re.S):
        if language == "toml":
            Path(folder, code.split()[1]).write_text(code, "utf-8")
        elif language == "python":
            run("-c", code, folder=folder)
        elif "--plot" in code:
            run("-m", *shlex.split(code), folder=folder)


if __name__ == "__main__":
    for name in sys.argv[1:] or [*COMMANDS, *PAGES]:
        with tempfile.TemporaryDirectory() as folder:
            if name in PAGES:
                follow_page(name, folder)
            else:
                run("-m", "abtasep", *COMMANDS[name], f"{name}.png", folder=folder)
            for drawn in Path(folder).glob("*.png"):
                shrink(drawn, Path(__file__).with_name(drawn.name))
