"""A size that stands for the limit of large rings, in a question about what they remember of their start."""

from fractions import Fraction

# A multiple of every number up to 12, so that any period that a rule can keep divides it.
_SITES = 27_720_000


def large_ring_at(density: Fraction) -> tuple[int, int]:
    """Return the sites and the cars of a very large ring of this `density`."""
    return _SITES, round(density * _SITES)
