"""Queue models: a number of clients and a phase, and the transitions between them."""
