"""The mean field in numbers: its uniform state, its waves and its evolution (section 2.5)."""
