"""The fundamental diagram: its methods, and the planner that runs them for `fd` and `sweep`."""
