"""Whether a finished run can be trusted, and why not."""
