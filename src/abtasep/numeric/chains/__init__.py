"""A finite system as a Markov chain: its states, its stationary law and its spectrum.

In the order in which they are used:

- `cell_ring` writes a lattice or a ring of queues as a ring of cells, whose states are words of symbols.
  `roads` does so for lattices, and counts their states. `spacing` finds the few that long cars keep to.
- `transitions` finds the words that follow a given word.
- `states` lists all states, numbered by `ranking`. `reached_states` lists only those that one start leads to.
- `solvers` finds the stationary law, on large chains with `sparse_solve`. `spectrum` finds eigenvalues.
"""
