"""The jobs that put theory and simulation side by side."""
