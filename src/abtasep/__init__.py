"""Derive, compute and simulate stochastic traffic models. The names listed here are the whole public API."""

import importlib
from typing import Any

from abtasep._version import __version__ as __version__

# Loaded on first use: SymPy, numba and Matplotlib each take longer to import than `--help` may.
_NAMES = {
    "errors": "AbtasepError InputError LimitError StorageError ConvergenceError",
    "results": "Table",
    "models.files": "load_model builtin_models",
    "models.lattice": "LatticeModel multi_speed",
    "models.queue": "QueueModel",
    "symbolic.jam": "jam_theory",
    "symbolic.codegen": "NumericFunction",
    "sim.simulation": "simulate",
    "sim.queue_simulation": "simulate_alone",
    "methods.diagram": "fundamental_diagram",
    "models.mappings": "as_queue",
    "methods.derivation": "derive",
    "methods.deviations": "large_deviations tilted_law",
    "methods.exact": "exact",
    "plot.state_graph": "plot_state_graph",
    "sim.observers.space": "SpaceTime Profile",
    "sim.observers.jams": "JamSizes LargestJam",
    "sim.observers.flows": "FlowHistogram Hysteresis LoopDetector",
    "symbolic.jam_interior": "jam_interior",
    "methods.jam_statistics": "jam_sizes jam_waiting_time",
    "symbolic.wave": "wave_theory",
    "methods.waves": "wave",
    "methods.evolution": "solve_pde",
    "plot.wave": "plot_wave",
    "plot.recordings": "plot_recording",
    "verification.claim": "Claim",
    "verification.judge": "judge",
    "verification.check": "check",
    "verification.paper": "verify",
    "methods.sweeps": "sweep",
    "storage": "load_table",
    "plot.sweep": "plot_sweep",
    "plot.saved": "plot_table",
    "figures": "figure figure_names",
    "plot.canvas": "save_plot",
    "plot.diagram": "plot_diagram",
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names.split()}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'abtasep' has no attribute {name!r}")
    return getattr(importlib.import_module(f"abtasep.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
