"""Claims of section 5 and of appendix B: the theory of jams."""
