"""Monte Carlo. It reads models only, so that it is an independent witness of the theory."""
