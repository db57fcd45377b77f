"""What a formula can be about, and the ways to its true value."""
