"""Lattice models: cars and holes on sites, and the moves that change them."""
