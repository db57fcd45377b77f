"""Models: what a user writes down, and what can be told from the rules alone. Nothing here solves or simulates.

- Reading: `files` loads a model, and `expressions` reads its formulas, with `reading` and `arithmetic`.
- The two kinds of model: `lattices` and `queues`, which share `base`.
- A model on a road: `system`, with `sizes`.
- Whether the start matters: `memory`, with `small_rings`; and `composition`, the start that a result is for.
- Recognising a model: `two_speed`, `jam_queue`, and `mappings` from a lattice to queues.
- A queue's rates at large lengths: `asymptotics`.
"""
