"""Claims beyond the paper, about this package's own results. Most have only a `derived` side."""
