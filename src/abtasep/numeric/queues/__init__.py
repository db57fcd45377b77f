"""The law of one queue with Poisson arrivals (sections 3 and 4)."""
