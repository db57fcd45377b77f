"""`exact`: the steady state of a finite system, with no approximation."""
