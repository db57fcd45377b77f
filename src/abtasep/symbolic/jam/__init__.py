"""The theory of jams in the two-speed model (sections 2.4 and 5)."""
