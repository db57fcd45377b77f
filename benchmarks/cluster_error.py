"""How often the error of `refined` covers the simulated flow, on models that are not rings of queues.

usage: cluster_error.py [SET [ORDER]]

The flows are those of cluster_flows.csv. Each point that is missed is listed.
"""

import sys
import time
from itertools import groupby, product

import numpy as np
from cluster_references import SETS, is_tandem, model_of, stored

import abtasep as ab
from abtasep.methods.refined.by_tandem import image_of

NOISE = 2  # standard errors of the simulation
SMALL = 0.05


def rows_of(points, order):
    for _, group in groupby(points, lambda point: point["rules"]):
        same = list(group)
        densities = [point["density"] for point in same]
        yield from ab.fundamental_diagram(
            model_of(same[0]), density=densities, method="refined", order=order
        ).rows


def has_tandem_image(point):
    """Whether the model is a ring of queues in a mirror, or with cars and holes exchanged."""
    model = model_of(point)
    return any(is_tandem(image_of(model, *way)) for way in product((False, True), repeat=2))


def report(name, points, order):
    start = time.process_time()
    rows = list(rows_of(points, order))
    cost = (time.process_time() - start) / len(points)
    flow, error = (np.array([row[key] for row in rows], float) for key in ("flow", "flow_error"))
    truth, noise = (np.array([point[key] for point in points], float) for key in ("uniform", "uniform_error"))
    converged, miss = np.isfinite(flow), abs(flow - truth)
    relative_miss, relative_error = (miss / abs(truth))[converged], (error / abs(flow))[converged]

    print(
        f"{name}: {len({point['rules'] for point in points})} models, {len(points)} points, {cost:.2f} s a point"
    )
    print(f"  converged {converged.sum()}, of which within flow_error {(miss <= error).sum()}", end="")
    print(f", or {(miss <= error + NOISE * noise).sum()} allowing for the simulation's own error")
    print(
        f"  flow_error: median {np.median(relative_error):.1%}, under {SMALL:.0%} at {(relative_error < SMALL).sum()}"
    )
    print(f"  true error: median {np.median(relative_miss):.2%}, worst {relative_miss.max():.1%}")
    for index in np.flatnonzero(miss > error):
        point = points[index]
        print(f"  missed {point['family']} ({point['rules']}) at {point['density']}: ", end="")
        print(f"{flow[index]:.4g} ± {error[index]:.2g} for {truth[index]:.4g} ± {noise[index]:.2g}")


if __name__ == "__main__":
    for name in sys.argv[1:2] or SETS:
        points = [point for point in stored() if point["set"] == name]
        for wanted, title in ((False, "clusters alone"), (True, "with a tandem for an image")):
            part = [point for point in points if has_tandem_image(point) == wanted]
            report(f"{name}, {title}", part, int(sys.argv[2]) if sys.argv[2:] else None)
