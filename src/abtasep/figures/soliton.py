"""The travelling wave, and the PDE's own from a small sine. The paper gives no parameters: these are ours."""

from matplotlib.figure import Figure

import abtasep as ab


def draw(effort: float = 1) -> Figure:
    figure = Figure(figsize=(8.8, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    ab.plot_wave(ab.wave(parameters={"eta": 0.5, "kappa": 0.5, "nu": 10}, density=0.7), left)
    rates = {"mu_a": 1_000, "mu_b": 500, "gamma": 5, "delta": 2.5}  # the same three ratios on 1,000 sites
    growth = ab.solve_pde("abtasep", rates, density=0.7, amplitude=0.01, time=20 * effort, samples=600)
    ab.plot_recording(growth, right)
    left.legend(frameon=False, fontsize=9, ncols=2, loc="lower center")
    left.set_title("the travelling wave has one shock", fontsize="medium")
    right.set_title("a small sine grows into it", fontsize="medium")
    figure.suptitle(r"The mean field at our rates: $\eta = 1/2$, $\kappa = 1/2$, $\nu = 10$, $\rho = 0.7$")
    return figure


if __name__ == "__main__":
    draw().savefig("soliton.png")
