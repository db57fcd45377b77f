"""Seeds, and the independent streams of random numbers that one seed stands for.

Every random job first reduces its `rng` argument to one whole number, the seed, which it records in its result. Each
part of the job then draws from a stream of its own. So the result does not depend on the order in which the parts
run, nor on how many threads run them.
"""

import secrets
from typing import TypeAlias

import numpy as np

from abtasep.models.expressions import whole_number

# What a user may pass as `rng`.
Seed: TypeAlias = (
    int
    | np.integer
    | list[int]
    | tuple[int, ...]
    | np.random.Generator
    | np.random.SeedSequence
    | np.random.BitGenerator
    | None
)

# A seed of our own making is short enough to retype, and to survive a JSON reader that turns it into a float64.
_NEW_SEED_BITS = 48
# NumPy's SeedSequence keeps 128 bits, so a longer seed would give no further streams.
_LARGEST_SEED = 2**128


def read_seed(rng: Seed | str) -> int:
    """Return the whole number that reproduces a run.

    A whole number, or its text, is its own seed. None gives a fresh seed from the operating system. From anything
    else that `numpy.random.default_rng` takes, one number is drawn.

    Raises
    ------
    InputError
        If `rng` is not a whole number from 0 to 2**128, nor any of the others.
    """
    if rng is None:
        return secrets.randbits(_NEW_SEED_BITS)
    if isinstance(rng, np.random.Generator | np.random.SeedSequence | np.random.BitGenerator | list | tuple):
        return int(np.random.default_rng(rng).integers(2**_NEW_SEED_BITS))
    return whole_number(rng, "the seed", 0, _LARGEST_SEED)


def stream(seed: int, *key: int) -> np.random.Generator:
    """Return the generator for the part of a job that `key` names. Different keys give independent streams."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
