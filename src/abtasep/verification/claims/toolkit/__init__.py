"""Claims beyond the paper, about this package's own results."""
