"""What can be recorded on a run of a lattice model.

The observers are in `space`, `jams` and `flows`. `recording` says how to write another.
"""
