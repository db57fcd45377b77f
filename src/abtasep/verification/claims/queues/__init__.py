"""Claims of sections 3 and 4, and of appendix A: product forms and large deviations."""
