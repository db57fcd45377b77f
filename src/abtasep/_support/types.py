"""Names for the kinds of number, array and argument that pass between modules."""

import os
from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import TYPE_CHECKING, Any, SupportsFloat, TypeAlias

if TYPE_CHECKING:
    import mpmath
    import numpy as np
    import sympy as sp
    from numpy.typing import NDArray

# Those in quotes are for annotations only: `--help` must not wait for NumPy or SymPy to load.
Floats: TypeAlias = "NDArray[np.float64]"
Complexes: TypeAlias = "NDArray[np.complex128]"
Integers: TypeAlias = "NDArray[np.int64]"
Flags: TypeAlias = "NDArray[np.bool_]"
# Python objects with arithmetic of their own: formulas, fractions or rational functions.
Objects: TypeAlias = "NDArray[np.object_]"
# The number of the species on each site of a road; or one such row for each of several roads.
Configuration: TypeAlias = "NDArray[np.uint8]"

# A number at the working precision, and an array of them. Code that takes these is written as if for float64, and
# is checked as such; see `numeric.precision.Arithmetic`.
Real: TypeAlias = "float | mpmath.mpf"
Reals: TypeAlias = "NDArray[np.float64]"

# A number in a result: a float, or a Decimal if digits were asked for.
Rounded: TypeAlias = float | Decimal
# The same, where an exact fraction or a formula can be asked for too.
Value: TypeAlias = "float | Decimal | Fraction | sp.Expr"

# As users give them. Text such as "1/3" is read exactly.
NumberLike: TypeAlias = SupportsFloat | str
NumbersLike: TypeAlias = NumberLike | Iterable[NumberLike]
Parameters: TypeAlias = "Mapping[str, object] | Mapping[sp.Symbol, object]"
# By kind of car, as a mapping or as text such as "F=3,S=2".
MixLike: TypeAlias = Mapping[str, NumberLike] | str
CarsLike: TypeAlias = NumberLike | MixLike
PathLike: TypeAlias = str | os.PathLike[str]

# Data on its way to or from a table or a JSON file, where each key has a type of its own.
Row: TypeAlias = dict[str, Any]
Meta: TypeAlias = dict[str, Any]
