"""The paper's model with any number of speeds."""

from collections.abc import Collection
from itertools import pairwise

from abtasep._support.errors import InputError
from abtasep._support.types import NumberLike
from abtasep.models.lattices.model import MAX_SPECIES, LatticeModel
from abtasep.models.reading.lists import items_of


def multi_speed(
    speeds: Collection[NumberLike], acceleration: NumberLike, braking: NumberLike
) -> LatticeModel:
    """Build the acceleration-braking model with any number of speeds.

    A car with a hole ahead hops at its speed, and may go up one speed. A car behind another may go down one speed.
    With two speeds this is the built-in model "abtasep".

    Parameters
    ----------
    speeds : sequence of numbers, or str
        The hopping rates, fastest first. They become the parameters `mu_1`, `mu_2`, ... of the cars V1, V2, ...
    acceleration : number
        The rate of going up one speed: the parameter `gamma`.
    braking : number
        The rate of going down one speed: the parameter `delta`.

    Returns
    -------
    LatticeModel
        A model on a ring, whose hole is O.

    Raises
    ------
    InputError
        If there are no speeds or more than 119, or a rate is invalid.

    Examples
    --------
    >>> ab.multi_speed([100, 30, 10], acceleration=10, braking=1)
    <LatticeModel 3-speed(mu_1=100, mu_2=30, mu_3=10, gamma=10, delta=1)>
    """
    if isinstance(speeds, str):
        speeds = items_of(speeds, "speeds")
    if not hasattr(speeds, "__len__") or not 1 <= len(speeds) < MAX_SPECIES:
        raise InputError(f"speeds must be a list of 1 to {MAX_SPECIES - 1} hopping rates")
    cars = []
    rules = {}
    parameters = {}
    for rank, speed in enumerate(speeds, 1):
        car = f"V{rank}"
        cars.append(car)
        rules[f"{car} O -> O {car}"] = f"mu_{rank}"
        parameters[f"mu_{rank}"] = speed
    for faster, slower in pairwise(cars):
        rules[f"{slower} O -> {faster} O"] = "gamma"
        for ahead in cars:
            rules[f"{faster} {ahead} -> {slower} {ahead}"] = "delta"
    parameters |= {"gamma": acceleration, "delta": braking}
    return LatticeModel(cars=cars, holes=["O"], rules=rules, parameters=parameters, name=f"{len(cars)}-speed")
