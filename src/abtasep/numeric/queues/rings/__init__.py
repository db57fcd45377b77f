"""Rings of queues with product form, finite or large (section 4)."""
