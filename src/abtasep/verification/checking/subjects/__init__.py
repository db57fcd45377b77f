"""What a formula given to `check` can be about, and the ways to its true value.

- `subject`: what `check` asks of any subject. Start here.
- The four subjects: `FiniteRoad` in `finite_systems`, `LimitOfRings` in `large_rings`, `GeneratingFunction` in
  `one_queue`, and `Weight` in `weights`.
- `reduction`, `thresholds`, `faintness` and `condensation`: facts about a model that the subjects share.
"""
