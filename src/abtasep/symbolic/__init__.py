"""Derivations in SymPy, and their translation into numeric functions."""
