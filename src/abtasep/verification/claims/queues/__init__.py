"""Claims of sections 3 and 4, and of the appendices: product forms and large deviations."""
