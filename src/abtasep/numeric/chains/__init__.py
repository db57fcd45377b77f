"""A finite system as a Markov chain: its states, its stationary law and its spectrum."""
