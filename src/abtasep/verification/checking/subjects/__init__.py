"""What a formula given to `check` can be about, and the ways to its true value.

- `subject`: what `check` asks of any subject. Start here.
- `finite_systems`, `large_rings`, `one_queue` and `weights`: the four subjects.
- `reduction`, `thresholds` and `condensation`: facts about a model that the subjects share.
"""
