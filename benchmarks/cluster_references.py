"""Simulated flows of models that are not rings of queues. They are stored in cluster_flows.csv.

usage: cluster_references.py [SET ...]

Simulates the points that the file lacks, at about two seconds each.
"""

import csv
import sys
import zlib
from pathlib import Path

import numpy as np
from cluster_models import TUNING_FAMILIES, UNSEEN_FAMILIES

import abtasep as ab

FILE = Path(__file__).with_name("cluster_flows.csv")
# For each set, its families and the number of models drawn from each.
SETS = {"tuning": (TUNING_FAMILIES, 4), "held-out": (TUNING_FAMILIES + UNSEEN_FAMILIES, 3)}
DENSITY_BANDS = ((0.03, 0.2), (0.2, 0.45), (0.45, 0.7), (0.7, 0.95))
# An even start can miss a platoon that is slow to form. A jam is slow to dissolve, so it gets a smaller ring.
SITES = {"uniform": 4_000, "jam": 1_000}
EVENTS = 2.5e7  # in a run, of which the first half is discarded
COLUMNS = "set family cars holes rules density uniform uniform_error jam jam_error".split()  # noqa: SIM905


def seed_of(*words):
    return zlib.crc32(" ".join(map(str, words)).encode())


def model_of(point):
    rules = dict(rule.split(" = ") for rule in point["rules"].split("; "))
    return ab.LatticeModel(cars=list(point["cars"]), holes=list(point["holes"]), rules=rules)


def is_tandem(model):
    try:
        ab.as_queue(model)
    except ab.InputError:
        return False
    return True


def drawn_model(family, rng):
    while True:
        cars, holes, rules = family(rng)
        text = "; ".join(f"{rule} = {rate}" for rule, rate in rules.items())
        point = {"family": family.__name__, "cars": cars, "holes": holes, "rules": text}
        if not is_tandem(model_of(point)):
            return point


def points_of(name):
    families, count = SETS[name]
    for index in range(count):
        for family in families:
            rng = np.random.default_rng(seed_of(name, family.__name__, index))
            model = drawn_model(family, rng)
            for band in DENSITY_BANDS:
                yield {"set": name, **model, "density": f"{rng.uniform(*band):.2f}"}


def simulated(point):
    model, found = model_of(point), {}
    for start, sites in SITES.items():
        ring = {"sites": sites, "density": point["density"], "rng": seed_of(point["rules"]), "workers": 1}
        pilot = ab.simulate(model, **ring, time=300, burn_in=700)
        half = EVENTS / 2 * pilot.time / max(pilot.events, 100)
        run = ab.simulate(model, **ring, time=half, burn_in=half, start=start)
        found |= {start: f"{run.flow:.6g}", f"{start}_error": f"{run.flow_error:.2g}"}
    return found


def stored():
    with FILE.open() as file:
        return list(csv.DictReader(file))


if __name__ == "__main__":
    if not FILE.exists():
        FILE.write_text(",".join(COLUMNS) + "\n")
    done = {(point["rules"], point["density"]) for point in stored()}
    with FILE.open("a", buffering=1) as file:
        writer = csv.DictWriter(file, COLUMNS, lineterminator="\n")
        for name in sys.argv[1:] or SETS:
            for point in points_of(name):
                if (point["rules"], point["density"]) not in done:
                    writer.writerow(point | simulated(point))
