"""Families of lattice models that are not rings of queues, each drawn with random rates.

A family returns its cars, its holes and its rules. Every species is one letter.
"""

from itertools import product

import numpy as np


def between(rng, low, high):
    """A log-uniform rate of two digits."""
    return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.2g}")


def trail(rng):
    """A walker leaves a mark that fades, and steps faster onto a marked site."""
    return "A", "OP", {"AP -> PA": 1, "AO -> PA": between(rng, 0.1, 0.9), "P -> O": between(rng, 0.003, 3)}


def bus_route(rng):
    """A bus is slowed by a stop where passengers wait."""
    return "B", "EP", {"BE -> EB": 1, "BP -> EB": between(rng, 0.2, 0.9), "E -> P": between(rng, 0.005, 2)}


def wake(rng):
    """A car leaves a wake that slows the next one, so cars keep apart."""
    return "A", "OW", {"AO -> WA": 1, "AW -> WA": between(rng, 0.05, 0.8), "W -> O": between(rng, 0.01, 2)}


def slow_to_start(rng):
    """A blocked car stalls, at a rate that depends on the car ahead."""
    rules = {"AO -> OA": 1, "BO -> OA": between(rng, 0.05, 0.7)}
    return "AB", "O", rules | {"AA -> BA": between(rng, 0.01, 3), "AB -> BB": between(rng, 0.03, 10)}


def overtaking(rng):
    """Drivers change their mood, and a fast one can pass a slow one."""
    rules = {"FO -> OF": 1, "SO -> OS": between(rng, 0.1, 0.8), "FS -> SF": between(rng, 0.01, 1)}
    change = between(rng, 0.003, 1)
    return "FS", "O", rules | {"F -> S": between(rng, change / 5, change), "S -> F": change}


def potholes(rng):
    """Bad patches of road come and go."""
    mending = between(rng, 0.005, 2)
    rules = {"AO -> OA": 1, "AP -> PA": between(rng, 0.05, 0.7)}
    return "A", "OP", rules | {"O -> P": between(rng, mending / 10, mending), "P -> O": mending}


def pushing(rng):
    """A car speeds up when another is behind it, so a platoon outruns a lone car."""
    push = between(rng, 0.1, 5)
    rules = {"AO -> OA": 1, "BO -> OB": between(rng, 0.1, 0.7), "A -> B": between(rng, 0.03, 2)}
    return "AB", "O", rules | {"AB -> AA": push, "BB -> BA": push}


def tumbling(rng):
    """Particles run right or left, and turn around."""
    turn = between(rng, 0.02, 3)
    rules = {"RO -> OR": 1, "OL -> LO": between(rng, 0.05, 0.6)}
    return "RL", "O", rules | {"L -> R": turn, "R -> L": between(rng, turn / 10, turn)}


def two_speeds_on_a_trail(rng):
    """Two kinds of car, and two of hole."""
    slow, bare = between(rng, 0.2, 0.8), between(rng, 0.4, 1.5)
    rules = {"AP -> PA": 1, "AO -> PA": bare, "BP -> PB": slow, "BO -> PB": round(slow * bare, 3)}
    rules |= {"P -> O": between(rng, 0.02, 2), "B -> A": between(rng, 0.05, 2)}
    return "AB", "OP", rules | dict.fromkeys(["AA -> BA", "AB -> BB"], between(rng, 0.05, 2))


def rare_trucks(rng):
    """A few cars are trucks for a long time, and are hard to pass. The others stall when blocked."""
    ending = between(rng, 0.0005, 0.02)
    rules = {"AO -> OA": 1, "BO -> OA": between(rng, 0.4, 1), "AA -> BA": between(rng, 0.05, 1)}
    rules |= {"TO -> OT": between(rng, 0.1, 0.6), "AT -> TA": between(rng, 0.003, 0.1)}
    return "ABT", "O", rules | {"T -> A": ending, "A -> T": between(rng, ending / 300, ending / 10)}


def roadworks(rng):
    """A car leaves a wake, and now and then a lasting obstacle."""
    ending = between(rng, 0.0005, 0.02)
    rules = {"AO -> WA": 1, "AW -> WA": between(rng, 0.5, 1), "W -> O": between(rng, 0.1, 2)}
    rules |= {"AX -> XA": between(rng, 0.02, 0.3), "X -> O": ending}
    return "A", "OWX", rules | {"W -> X": between(rng, ending / 100, ending / 3)}


def icy_trail(rng):
    """A track is slowest at a middle age, so a lone car is not the slowest."""
    ageing = between(rng, 0.003, 0.3)
    rules = {"AP -> PA": 1, "AQ -> PA": between(rng, 0.1, 0.6), "AO -> PA": between(rng, 0.6, 1.5)}
    return "A", "OPQ", rules | {"P -> Q": ageing, "Q -> O": between(rng, ageing / 10, ageing)}


def panic(rng):
    """Slowness is catching, and hardly ever starts by itself."""
    rules = {"AO -> OA": 1, "BO -> OB": between(rng, 0.1, 0.8), "B -> A": between(rng, 0.02, 0.5)}
    rules |= {"AB -> BB": between(rng, 0.2, 3), "BA -> BB": between(rng, 0.02, 1)}
    return "AB", "O", rules | {"A -> B": between(rng, 0.0001, 0.01)}


def pushing_on_a_trail(rng):
    """Walkers go left. A trail binds them into platoons, whose leaders are pushed."""
    slow, bare = between(rng, 0.3, 0.9), between(rng, 0.3, 0.9)
    rules = {"PA -> AP": 1, "OA -> AP": bare, "PB -> BP": slow, "OB -> BP": round(slow * bare, 3)}
    rules |= {"P -> O": between(rng, 0.003, 0.3), "A -> B": between(rng, 0.1, 2)}
    return "AB", "OP", rules | dict.fromkeys(["BA -> AA", "BB -> AB"], between(rng, 0.1, 3))


def _random_rules(rng, cars, holes):
    """Every car can hop, every label can change, and a few more moves are drawn from all that keep the cars."""
    rules = {}
    for car, hole in product(cars, holes):
        rules[f"{car}{hole} -> {rng.choice(list(holes))}{rng.choice(list(cars))}"] = between(rng, 0.1, 1)
    for kind in (cars, holes):
        if len(kind) > 1:
            rules |= {f"{old} -> {new}": between(rng, 0.005, 1) for old, new in zip(kind, kind[1:] + kind[0])}
    pairs = ["".join(pair) for pair in product(cars + holes, repeat=2)]
    moves = [
        f"{before} -> {after}"
        for before, after in product(pairs, pairs)
        if before != after and sum(site in cars for site in before) == sum(site in cars for site in after)
    ]
    return cars, holes, {str(move): between(rng, 0.02, 2) for move in rng.choice(moves, 4)} | rules


def random_three_species(rng):
    return _random_rules(rng, *[("AB", "O"), ("A", "OP")][rng.integers(2)])


def random_more_species(rng):
    return _random_rules(rng, *[("AB", "OP"), ("ABC", "O"), ("A", "OPQ"), ("ABC", "OP")][rng.integers(4)])


def ageing_trail(rng):
    """A mark fades in two stages, so three kinds of hole."""
    fading, slowest = between(rng, 0.01, 3), between(rng, 0.2, 0.9)
    rules = {"AP -> PA": 1, "AQ -> PA": between(rng, slowest, 1), "AO -> PA": slowest}
    return "A", "OPQ", rules | {"P -> Q": fading, "Q -> O": fading}


def two_way_trail(rng):
    """Walkers on a trail also step back."""
    cars, holes, rules = trail(rng)
    return cars, holes, rules | dict.fromkeys(["OA -> AP", "PA -> AP"], between(rng, 0.01, 0.1))


def motors(rng):
    """A motor loads, steps and sometimes slips back. One that touches the next loads at another rate."""
    rules = {"AO -> OB": 1, "B -> A": between(rng, 0.1, 3), "OB -> BO": between(rng, 0.01, 0.1)}
    return "AB", "O", rules | {"BA -> AA": between(rng, 0.05, 3), "AA -> AB": between(rng, 0.05, 3)}


def brake_lights(rng):
    """Three kinds of car: moving, braking and stopped. Braking spreads backwards."""
    rules = {"AO -> OA": 1, "BO -> OB": between(rng, 0.3, 0.9), "CO -> OB": between(rng, 0.1, 0.6)}
    rules |= {"BO -> AO": between(rng, 0.05, 2), "AA -> BA": between(rng, 0.02, 1)}
    spread = between(rng, 0.05, 5)
    return "ABC", "O", rules | dict.fromkeys(["AB -> BB", "AC -> CC", "BC -> CC", "BB -> CB"], spread)


def spreading_snow(rng):
    """Snow falls, drifts onto the next site, and is cleared by a car."""
    rules = {"AO -> OA": 1, "AS -> OA": between(rng, 0.2, 0.8), "O -> S": between(rng, 0.002, 0.2)}
    return "A", "OS", rules | dict.fromkeys(["OS -> SS", "SO -> SS"], between(rng, 0.02, 1))


TUNING_FAMILIES = (
    *(trail, bus_route, wake, slow_to_start, overtaking, potholes, pushing, tumbling),
    *(two_speeds_on_a_trail, random_three_species, random_more_species),
    *(rare_trucks, roadworks, icy_trail, panic, pushing_on_a_trail),
)
UNSEEN_FAMILIES = (ageing_trail, two_way_trail, motors, brake_lights, spreading_snow)
