"""The types of what a `Claim` is made of: its formulas, its functions, and the values that they return."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import SupportsFloat, TypeAlias

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from abtasep.verification.domain import Point

# One number or several, nested in any way: they are flattened before they are compared. A number may be a float, an
# int, a Fraction, a Decimal, or one of SymPy or mpmath. Only those of mpmath may be complex.
Values: TypeAlias = SupportsFloat | complex | NDArray[np.generic] | sp.Matrix | Sequence["Values"]

# The values at a point, or None where there are none. A numeric route is such a function, and a side may be one.
PointFunction: TypeAlias = Callable[[Point], Values | None]

# Simulated values, and then their standard errors.
Measurement: TypeAlias = tuple[Values, Values]

# A route by simulation, called as simulate(point, rng, effort). `rng` is a seed, and the run's length should be
# proportional to `effort`. It returns None if the run gives no estimate that can be trusted.
SimulatedRoute: TypeAlias = Callable[[Point, int, float], Measurement | None]

# Text to be parsed, a number, or a SymPy expression or inequality.
Formula: TypeAlias = str | float | Fraction | sp.Basic
Formulas: TypeAlias = Formula | Sequence[Formula] | sp.Matrix
# Formulas that take time to build, which is put off until their claim is judged.
LazyFormulas: TypeAlias = Callable[[], Formulas]

# What is claimed, or what is derived.
Side: TypeAlias = Formulas | LazyFormulas | PointFunction

# Something to be proved: an expression that must vanish, or an inequality that must hold.
Fact: TypeAlias = sp.Basic | float
# From the claimed expressions to facts that together imply the claim.
Proof: TypeAlias = Callable[[list[sp.Expr]], Sequence[Fact]]
