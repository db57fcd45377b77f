"""Numbers from derived formulas, in float64 or to any precision."""
