"""The kernels for any lattice model: rules of any width, at rates that may differ from site to site.

A *channel* is one move at one site, its anchor. It has one rate, and is *open* while the road meets all its needs.
These kernels know nothing else of a model. So their cost grows with the number of channels, and not with the number
of different rates, nor with the number of patterns that a `*` stands for.

- `table`: the channels of a road.
- `rejection_free` lists the open channels, and goes from event to event. Its lists are in `event_tables`,
  `effects` tells it which channels an event opens or closes, and `waits` has its random times.
- `thinning` tries channels whether they are open or not, on one road or on 64 at once. It reads the road as `bits`,
  has its loops in `attempts`, and gets its channels from `picking`. `takers` says which roads take part in an attempt.
- `block_thinning` tries `blocks` of channels that exclude one another, as those of long cars do. `attempt_engine` has
  what it shares with `thinning`.
"""
