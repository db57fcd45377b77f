"""The mean field of a lattice model, and its travelling waves (section 2.5)."""
