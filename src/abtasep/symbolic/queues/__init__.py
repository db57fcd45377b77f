"""The theory of a queue whose service rate is random, and of rings of them (sections 3 and 4)."""
