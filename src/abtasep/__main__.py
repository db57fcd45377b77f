from abtasep.cli import run

run()
