"""Claims of section 2.5: the mean field and its waves."""
