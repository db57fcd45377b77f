"""Claims of section 5: the theory of jams."""
