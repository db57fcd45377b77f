"""The compiled loops that move cars and clients, and the tables that they read."""
