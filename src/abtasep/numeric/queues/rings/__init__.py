"""Rings of queues with product form, finite or large (section 4).

- `finite_ring` gives a finite ring's partition function and means, with the power series of `series`.
- `ring_laws` gives whole laws on a finite ring, and `joint_flow` that of the flow.
- `large_ring` gives the fundamental diagram in the limit of many queues.
- `flow_deviations` gives the large deviations around it, within the range of flows from `feasible_flows`.
"""
