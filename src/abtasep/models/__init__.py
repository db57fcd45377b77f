"""Models: what a user writes down. Nothing here derives or simulates."""
