"""What a formula given to `check` can be about, and the ways to its true value.

- `subject`: what `check` asks of any subject. Start here.
- The main subjects: `FiniteRoad` in `finite_systems`, `LimitOfRings` in `large_rings`, `GeneratingFunction` in
  `one_queue`, and `Weight` in `weights`.
- `mixtures` and `other_limits`: large rings that are no rings of equal queues.
- `road_sizes`: the sizes at which a formula for every road is judged.
- `reduction`, `site_rates`, `standstill`, `thresholds`, `faintness` and `condensation`: facts about a model that the
  subjects share.
"""
