"""Numbers from the theory of the jam queue (section 5)."""
