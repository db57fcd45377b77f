"""Whether a finished run can be trusted, and why not.

- `endings` asks whether the run stopped, or could have ended elsewhere. `road_endings`, `site_endings` and
  `queue_endings` read the final states for it, and `orders` asks whether the order of the kinds of car matters.
- `relaxation`, `road_relaxation` and `long_queues` estimate how long the system remembers, from its rules and size.
- `long_time_tail` corrects the flow's error for that memory, and `convergence` holds the run's length against it.
"""
