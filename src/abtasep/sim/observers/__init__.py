"""What can be recorded on a run of a lattice model. `every` is always the time between samples."""
