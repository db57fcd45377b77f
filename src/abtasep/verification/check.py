"""`check`: judge a user's formula for a model. The work is done in `checking/`."""

from dataclasses import replace

from abtasep._support.types import CarsLike, Meta, MixLike, NumberLike, Parameters
from abtasep.models.files import AnyModel, ModelLike, load_model
from abtasep.models.lattices.kinds import read_kinds
from abtasep.sim.random import Seed
from abtasep.verification.checking.decision import claim_of, decide
from abtasep.verification.checking.notation import as_typed, read_statement
from abtasep.verification.checking.statement import Size, subject_of
from abtasep.verification.finding import Finding
from abtasep.verification.judge import read_settings


def _kinds_meta(model: AnyModel, cars: CarsLike | None, mix: MixLike | None) -> Meta:
    """What a finding records of a mixture, in the form that other results do."""
    counts, shares = read_kinds(model, cars, mix)
    if counts:
        return {"cars": sum(counts.values()), "counts": dict(counts)}
    return {"mix": {name: str(share) for name, share in shares.items()}} if shares else {}


def check(
    model: ModelLike,
    statement: str,
    parameters: "Parameters | None" = None,
    *,
    sites: int | None = None,
    cars: CarsLike | None = None,
    density: NumberLike | None = None,
    mix: MixLike | None = None,
    rng: Seed = 0,
    depth: int = 1,
    timeout: NumberLike | None = None,
) -> Finding:
    """Judge "QUANTITY = FORMULA" for a model: on the ring given, or else in the limit of a large one.

    The formula is compared with exact values, then a proof is sought, and last it is compared with simulation.
    Unlike `judge`, this finds its own ways to the true value.

    Parameters
    ----------
    model : str, path, LatticeModel or QueueModel
        A built-in name, a file or a model.
    statement : str
        "QUANTITY = FORMULA", in plain text, Unicode or LaTeX. The formula is parsed, and never run. The finding's
        `understood` shows how it was read. Besides the model's parameters it may use:

        - `density`, `sites` and `cars`, for the `flow`, `variance` or `current_variance` of a ring or a road, and
          for `flow_KIND`, the flow of one conserved kind of car;
        - `s`, `t` and `lambda`, for `h` = log E exp(s n + t rate) of one queue with n clients;
        - `n` and `lambda`, for the `weight` of n clients in one queue, or `weight_PHASE` in one of its phases.

        J, j, φ and current stand for `flow`, and ρ and d for `density`, unless they are the model's parameters.
    parameters : dict, optional
        Values to set. The formula must hold for all values of the others that have their default's sign.
    sites : int, optional
        The length of the ring or road; by default that of the model's lists. Without one, a formula that names `sites`
        or `cars` is judged at every size in a range.
    cars : int, dict or str, optional
        The number of cars on a ring, or of each conserved kind, as in ``{"F": 3, "S": 2}`` or "F=3,S=2".
    density : number or str, optional
        With `sites`, it sets the number of cars. Alone, it is the one density at which a large ring is judged.
    mix : dict or str, optional
        The share of each conserved kind of car, as in ``{"F": 0.8, "S": 0.2}``.
    rng : int, numpy.random.Generator or None
        The seed of the points and of the runs. None takes a fresh one.
    depth : int
        Multiplies the number of points, and the length of the runs. From 1 to 100.
    timeout : float, optional
        Seconds for each of the three steps. The default is 120 times depth squared. Unless a timeout is given, a
        formula that exact values have confirmed gets only a few seconds for its proof. If one is given, the steps run
        in a second process, so that even compiled code is stopped on time.

    Returns
    -------
    Finding
        Its `verdict` is "holds", "false" or "undecided", and its `evidence` says what was proved or covered.

    Raises
    ------
    InputError
        If the statement cannot be read, or the quantity or the size does not suit the model.

    Examples
    --------
    The flow of a large ring is not that of a small one:

    >>> finding = ab.check("tasep", "flow = density*(1 - density)", {"mu": 1}, sites=4, cars=2)
    >>> finding.verdict
    'false'
    >>> finding.counterexample
    'claimed 0.25, found 0.33333333...'
    """
    loaded = load_model(model, parameters)
    text = as_typed(loaded, statement)
    understood = read_statement(loaded, text)
    subject = subject_of(loaded, understood, Size(sites, cars, density, mix))
    settings = read_settings(rng, depth, timeout)
    claim = claim_of(subject, text)
    finding = decide(subject, claim, settings, has_timeout=timeout is not None)
    meta = loaded._meta() | finding.meta | {"sites": sites, "cars": cars} | _kinds_meta(loaded, cars, mix)
    return replace(finding, understood=str(understood), meta=meta)
