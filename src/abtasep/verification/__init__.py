"""Claims, the witnesses that judge them, and the report."""
