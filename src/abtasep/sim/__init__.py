"""Monte Carlo. It reads the models and none of the theory, so that it can check the theory.

Read `engine` first: it defines the words. Then, in the order of a call:

- `simulation` and `queue_simulation` take the user's arguments.
- `road`, `kernels.queue_ring` and `kernels.lone_queue` make a process of the system.
- `replicas` makes the runs. `pilot` finds their default length, and `lane_groups` which of them share an engine.
- `run` takes one of them through time, with `kernels` to move it, `observers` to watch it, `random` for its random
  numbers, and `checkpoints` to save it.
- `statistics` gives the error bars, `diagnostics` judges them, and `experiment` gathers a finite system's result.
"""
