"""What a method of the fundamental diagram is: the protocol, what goes in, and what comes out."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Protocol

from abtasep._support.storage import Store
from abtasep._support.types import Meta, Rounded, Row
from abtasep._support.workers import Steps
from abtasep.models.composition import as_started
from abtasep.models.files import AnyModel
from abtasep.models.lattices.kinds import Mix
from abtasep.models.system import System


@dataclass(frozen=True)
class Settings:
    """The user's choices that hold for every point. Each method reads those that concern it.

    `effort` multiplies the default length of a simulation. `mix` has the shares of the kinds of car that the user
    asked for; a point's own are those of its system, since a finite ring holds whole cars.
    """

    digits: int | None = None
    order: int | None = None
    time: float | None = None
    burn_in: float | None = None
    replicas: int = 1
    effort: float = 1
    mix: Mix | None = None


class Checkpoints(NamedTuple):
    """Where a long computation may save itself, under names that begin with `prefix`, every `interval` seconds."""

    store: Store
    prefix: str
    interval: float


@dataclass(frozen=True, kw_only=True)
class DiagramPoint:
    """What one method says of one system.

    `kind` is "exact", "approximation" or "estimate". `flow` is None if the method did not converge to any.
    `extras` are columns of the method's own, such as `stable`, or the flow of a kind of car.
    `run` holds what would repeat a random computation.
    `free_flow` is that of a metastable branch, if `flow` is not. It is for pictures, and is no column.
    """

    flow: Rounded | None
    kind: str
    flow_error: float | None = None
    variance: Rounded | None = None
    variance_error: float | None = None
    converged: bool | None = None
    extras: Mapping[str, object] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    run: Meta | None = None
    free_flow: float | None = None

    def columns(self) -> Row:
        """Return the values by the names of their columns, without the warnings."""
        values: Row = {
            "flow": self.flow,
            "flow_error": self.flow_error,
            "variance": self.variance,
            "variance_error": self.variance_error,
            "kind": self.kind,
            **self.extras,
        }
        if self.converged is not None:
            values["converged"] = self.converged
        return values

    @classmethod
    def from_columns(cls, columns: Row) -> DiagramPoint:
        """Return the point with these `columns`, among which there may be one `warning`, and the `free_flow`."""
        extras = dict(columns)
        warning = extras.pop("warning", None)
        return cls(
            flow=extras.pop("flow"),
            kind=extras.pop("kind"),
            flow_error=extras.pop("flow_error", None),
            variance=extras.pop("variance", None),
            variance_error=extras.pop("variance_error", None),
            converged=extras.pop("converged", None),
            free_flow=extras.pop("free_flow", None),
            extras=extras,
            warnings=[warning] if warning else [],
        )


class Work(NamedTuple):
    """A point under way. Exhaust the `jobs`, in any threads, and then call `finish` in the thread that started it.

    Compiled code belongs in `jobs`, where it can use every core. Theories belong in `finish`, since mpmath's
    precision is global.
    """

    finish: Callable[[], DiagramPoint]
    jobs: Sequence[Steps] = ()


class Method(Protocol):
    """One way to the flow of a ring. An instance serves one model, and keeps what its densities have in common."""

    name: ClassVar[str]
    # Whether it takes a ring of the user's size. If not, its systems are infinite rings.
    is_finite: ClassVar[bool]
    # Whether it uses the seed that `start` is given.
    is_random: ClassVar[bool]
    # Whether it takes a mixture of conserved kinds of car, and gives the flow of each.
    takes_mix: ClassVar[bool]

    def __init__(self, model: AnyModel, settings: Settings) -> None:
        """Get ready for `model`; or raise an `InputError` that says why this method does not apply to it."""

    def start(self, system: System, seed: int, checkpoints: Checkpoints | None) -> Work:
        """Begin one point. Anything random must follow from `seed`."""


class Theory(ABC):
    """Base of the methods that need no random numbers, and compute a point in one go.

    `model` is the user's, without the species that a simulation's uniform start would never make. With a `mix`
    it is whole.
    """

    name: ClassVar[str]
    is_finite: ClassVar[bool] = False
    is_random: ClassVar[bool] = False
    takes_mix: ClassVar[bool] = False

    def __init__(self, model: AnyModel, settings: Settings) -> None:
        self.model = as_started(model, settings.mix)
        self.settings = settings
        self.prepare()

    def prepare(self) -> None:  # noqa: B027
        """Do what all densities share; or raise an `InputError` that says why this theory does not apply."""

    @abstractmethod
    def point(self, system: System) -> DiagramPoint:
        """Return what the theory says of `system`."""

    def start(self, system: System, seed: int, checkpoints: Checkpoints | None) -> Work:
        """Leave all the work to `finish`."""
        return Work(finish=lambda: self.point(system))
