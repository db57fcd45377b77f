"""Claims of sections 2.1 to 2.4: the lattice model, and what simulations of it show."""
