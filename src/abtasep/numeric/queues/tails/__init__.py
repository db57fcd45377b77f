"""Sums over all the high levels of a queue whose weights may fall slowly."""
