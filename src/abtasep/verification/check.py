"""`check`: judge a user's formula for a model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from abtasep.models.expressions import plain
from abtasep.models.files import ModelLike, load_model
from abtasep.sim.random import Seed
from abtasep.verification.checking.decision import Decision, claim_of
from abtasep.verification.checking.statement import Size, subject_of
from abtasep.verification.judge import Finding, read_settings


def check(
    model: ModelLike,
    statement: str,
    parameters: Mapping[Any, Any] | None = None,
    *,
    sites: int | None = None,
    cars: int | None = None,
    density: object = None,
    rng: Seed = 0,
    depth: int = 1,
    timeout: object = None,
) -> Finding:
    """Judge "QUANTITY = FORMULA" for a model: on the ring given, or else in the limit of a large one.

    Parameters
    ----------
    model
        A built-in name, a file or a model.
    statement
        For a ring or a road: `flow`, `variance` or `current_variance`, in `density`, `sites` and `cars`. For one
        queue: `h` in `s`, `t` and `lambda`, or `weight` or `weight_PHASE` in `n` and `lambda`.
    parameters
        Values to set. The formula must hold for all values of the others that have their default's sign.
    sites, cars, density
        The ring or road. A formula that names `sites` or `cars` is otherwise judged at every size in a range.
    rng
        The seed of the points and of the runs.
    depth
        Multiplies the points, and the length of the runs.
    timeout
        Seconds for each witness, 120 by default.

    Returns
    -------
    Finding
        Its `verdict` is holds, false or undecided, and its `evidence` says what was proved or covered.
    """
    loaded = load_model(model, parameters)
    subject = subject_of(loaded, statement, Size(sites, cars, density))
    settings = read_settings(rng, depth, timeout)
    claim = claim_of(subject, plain(str(statement)))
    decision = Decision(
        subject,
        claim,
        settings["seed"],
        settings["depth"],
        settings["timeout"],
        is_patient=timeout is not None,
    )
    finding = decision.finding()
    return replace(finding, meta=loaded._meta() | finding.meta | {"sites": sites, "cars": cars})
