"""Exact rings beside LINE's pfqn_ncld and the Storm model checker: pip install line-solver stormpy."""

import tempfile
from pathlib import Path

import numpy as np
import stormpy
from common import RATES, report, seconds
from line_solver.api.pfqn import pfqn_ncld
from stormpy.developer import EquationSolverType

import abtasep as ab

SIZE = 1_000


def compare(name, theirs, ours):
    found = []
    slow = seconds(lambda: found.append(theirs()), 1)
    fast = seconds(lambda: found.append(ours()))
    report(
        name,
        f"{slow:.2f} s against {fast:.3f} s: {slow / fast:.0f}×; they differ by {abs(found[0] / found[1] - 1):.0e}",
    )


def queues(name, speeds):
    rates = np.tile(1 + 2 / np.arange(1, SIZE + 1), (SIZE, 1))
    models = [ab.QueueModel(departures=[{"rate": f"{speed}*(1 + 2/n)"}]) for speed in dict.fromkeys(speeds)]
    compare(
        f"1,000 {name} queues, pfqn_ncld",
        lambda: pfqn_ncld(1 / np.array(speeds)[:, None], np.array([SIZE]), np.zeros(1), rates).lG,
        lambda: ab.exact(models, sites=2 * SIZE, cars=SIZE).log_partition_function,
    )


def storm_flow(sites, cars):
    """In the PRISM language a site is 0 (empty), 1 (fast) or 2 (slow). The reward is the flow across one bond."""
    lines = ["ctmc", "module ring", *(f"s{i} : [0..2] init {int(i < cars)};" for i in range(sites))]
    for here, ahead in ((f"s{i}", f"s{(i + 1) % sites}") for i in range(sites)):
        lines += [
            f"<> {here}={car} & {ahead}=0 -> {RATES[rate]} : ({here}'=0) & ({ahead}'={car});"
            for car, rate in ((1, "mu_a"), (2, "mu_b"))
        ]
        lines += [
            f"<> {here}=2 & {ahead}=0 -> {RATES['gamma']} : ({here}'=1);",
            f"<> {here}=1 & {ahead}>0 -> {RATES['delta']} : ({here}'=2);",
        ]
    lines += [
        "endmodule",
        "rewards",
        f"s0=1 & s1=0 : {RATES['mu_a']};",
        f"s0=2 & s1=0 : {RATES['mu_b']};",
        "endrewards",
    ]
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "ring.sm").write_text("\n".join(lines))
        program = stormpy.parse_prism_program(str(path))
    properties, environment = stormpy.parse_properties("R=? [LRA]", program), stormpy.Environment()
    environment.solver().set_linear_equation_solver_type(EquationSolverType.GMMXX)
    model = stormpy.build_model(program, properties)
    return stormpy.model_checking(model, properties[0], environment=environment).get_finite_value_vector()[0]


if __name__ == "__main__":
    ab.exact(sites=12, cars=6)
    compare("14 sites with 7 cars, Storm", lambda: storm_flow(14, 7), lambda: ab.exact(sites=14, cars=7).flow)
    queues("equal", [1.0] * SIZE)
    queues("unequal", [round(1 + index / SIZE / 2, 4) for index in range(SIZE)])
