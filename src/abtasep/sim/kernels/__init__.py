"""The compiled loops that move cars and clients, and the tables that they read.

Every kernel is an exact simulation in continuous time. `sim.engine` defines the words, and what the engine of a
kernel must provide.

- `channels`: any lattice model.
- `rejection_free`: those whose rules have up to two sites, and whose sites are alike.
- `thinning`, `car_lists` and `lanes`: faster ones for the rings that `car_form` describes.
- `queue_ring` and `lone_queue`: queues, from the tables of `queue_tables`.
- `labelled_jam`: a single jam, to check the paper's sections 2.4 and 5.

Two habits of these files come from numba. Indices in hot loops are `uint64`, since numba tests a signed index for
being negative at every use. And the constants that meet them are written `uint64(1)`, since arithmetic that mixes
signed and unsigned numbers does not stay unsigned.
"""
