"""Approximations of the flow that keep correlations which the paper's theories drop."""
