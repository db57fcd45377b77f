"""The simulator against ring.c at equal sites × simulated time × replicas, and how its cost scales."""

from functools import partial

import numpy as np
from common import RATES, baseline, ratio, report, seconds, whole_command

import abtasep as ab


def run(duration, rates=RATES, sites=3_000, density=0.2, workers=1, rng=1, model="abtasep", **settings):
    # The baseline also discards its first fifth.
    times = {"time": 0.8 * duration, "burn_in": 0.2 * duration}
    return ab.simulate(
        model, rates, sites=sites, density=density, **times, workers=workers, rng=rng, **settings
    )


def timed(*arguments, **settings):
    return seconds(partial(run, *arguments, **settings))


def against_the_baseline():
    for density in (0.02, 0.2, 0.5, 0.65, 0.8, 0.95):
        duration = round(4_000 / min(100 * density, 18 * (1 - density)))
        theirs = baseline(3_000, round(3_000 * density), duration)
        one = ratio(theirs, partial(run, duration, density=density))
        many = 16 * ratio(theirs, partial(run, duration / 4, density=density, replicas=64), 2)
        report(f"density {density}: one ring, and 64 replicas, over ring.c", f"{one:.2f}×  {many:.1f}×")
    for rates, duration in (
        ({**RATES, "delta": 0.01}, 400),
        ({"mu_a": 10_000, "mu_b": 1, "gamma": 1, "delta": 100}, 10_000),
    ):
        speed = ratio(baseline(3_000, 600, duration, rates), partial(run, duration, rates), 3)
        report(f"rates {list(rates.values())}, over ring.c", f"{speed:.2f}×")


def the_rest():
    report(
        "64 replicas: two workers over one",
        f"{timed(3_000, replicas=64) / timed(3_000, replicas=64, workers=2):.2f}×",
    )
    spreads = [
        np.var([run(100, replicas=count, rng=seed, workers=2).flow for seed in range(60)])
        for count in (1, 64)
    ]
    report("64 replicas in lanes are worth, in independent ones", f"{spreads[0] / spreads[1]:.0f}")
    base = timed(1_000)
    for observer in (
        ab.SpaceTime(1),
        ab.Profile(1),
        ab.JamSizes(1),
        ab.LargestJam(1),
        ab.FlowHistogram(1),
        ab.Hysteresis(1),
        ab.LoopDetector(20),
    ):
        report(
            f"{type(observer).__name__}, once per unit of time: extra cost",
            f"{ratio(partial(run, 1_000, observe=observer), partial(run, 1_000)) - 1:+.0%}",
        )
    for model in ("mm1", "zero-range", "hole-queue"):
        job = partial(run, 3e4 if model != "hole-queue" else 1e3, None, density=0.4, model=model)
        found = job()
        report(
            f"ring of {model} queues: million services a second",
            f"{found.flow * found.sites * found.time / 0.8 / seconds(job) / 1e6:.0f}",
        )
    report("ten times the time: cost", f"{timed(10_000) / base:.1f}×")
    costs = [timed(100, sites=sites) for sites in (30_000, 300_000)] + [10 * timed(10, sites=3_000_000)]
    report(
        "ten times the sites, from 3,000 to 3,000,000: cost",
        ", ".join(f"{b / a:.1f}×" for a, b in zip([base / 10, *costs], costs)),
    )
    costs = [
        seconds(
            partial(ab.sweep, density=f"0.1:0.2:{count}", method="simulation", time=40, burn_in=1, workers=1)
        )
        for count in (10, 100)
    ]
    report("ten times the points of a sweep: cost", f"{costs[1] / costs[0]:.1f}×")
    for kernel in ("thinning", "rejection-free"):
        report(
            f"10 million sites, {kernel}",
            whole_command(f"simulate --sites 1e7 --density 0.5 --time 0.1 --burn-in 0 --kernel {kernel}"),
        )


if __name__ == "__main__":
    against_the_baseline()
    the_rest()
