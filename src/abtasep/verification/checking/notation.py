"""Read the text "QUANTITY = FORMULA", as it may stand in a user's notes or in a paper."""

import re
from typing import NamedTuple

import sympy as sp

from abtasep._support.errors import InputError, quoted, unknown
from abtasep._support.words import find_word
from abtasep.models.expressions import MAX_LENGTH, claimed_formula, spelled
from abtasep.models.files import AnyModel
from abtasep.models.lattices.kinds import named_kinds
from abtasep.models.lattices.moves import moves_of
from abtasep.models.queues.model import QueueModel
from abtasep.models.reading.characters import in_latin
from abtasep.models.reading.names import Names
from abtasep.models.reading.tokens import tidied, tokens_of

_OF_RINGS_AND_ROADS = ("flow", "variance", "current_variance")
OF_A_KIND = "flow_"  # followed by the name of a conserved kind of car
OF_A_PHASE = "weight_"  # followed by the phase's name

_EQUALS = re.compile(r":?==?|≡|\\equiv|\\egaldef")  # the last is the paper's
_OTHER_RELATIONS = re.compile(r"[≈≃∼∝≤≥≠<>]|[~!]=|\\(?:approx|sim|propto)")

_SYMBOLS_OF_FLOW = ("J", "j", "phi")
_ALIASES_ON_A_ROAD = {"rho": "density", "d": "density"}
_REFUSED_ON_A_ROAD = {
    "N": "N has two readings: the paper has it for the number of sites in section 2 and of cars in section 4, "
    "and the field uses it for both. Write sites or cars",
    "L": "L has two readings: in the field it is the number of sites, but in the paper's section 4 it is the "
    "number of queues, or holes. Write sites, or (sites - cars)",
}
_REFUSED_FOR_ONE_QUEUE = {
    "N": "N counts the cars or the sites of a ring, and this quantity belongs to one queue. Its clients are n",
    "rho": "ρ stands for a ring's density, and this quantity belongs to one queue. Write a load out, as lambda/mu",
}


class Statement(NamedTuple):
    """A quantity under its usual name, and the formula claimed for it. As text, it is what was understood."""

    quantity: str
    formula: sp.Expr

    def __str__(self) -> str:
        return f"{self.quantity} = {spelled(self.formula)}"


def is_of_a_road(quantity: str) -> bool:
    """Return whether `quantity` belongs to a ring or an open road, and not to one queue."""
    return quantity in _OF_RINGS_AND_ROADS or quantity.startswith(OF_A_KIND)


def _flows_of_kinds(model: AnyModel) -> list[str]:
    kinds = {} if isinstance(model, QueueModel) else named_kinds(model, moves_of(model))
    return [OF_A_KIND + name for name in kinds] if len(kinds) > 1 else []


def _quantities_of(model: AnyModel) -> list[str]:
    phases = model.phases if isinstance(model, QueueModel) else model.species
    return [
        *_OF_RINGS_AND_ROADS,
        *_flows_of_kinds(model),
        "h",
        "weight",
        *(OF_A_PHASE + phase for phase in phases),
    ]


def _names_in(model: AnyModel, quantity: str) -> Names:
    """The names that a formula for `quantity` may use."""
    if is_of_a_road(quantity):
        names = Names(model.parameters, ("density", "sites", "cars"), _ALIASES_ON_A_ROAD, _REFUSED_ON_A_ROAD)
    else:
        variables = ("s", "t", "lambda") if quantity == "h" else ("n", "lambda")
        names = Names(model.parameters, variables, refusals=_REFUSED_FOR_ONE_QUEUE)
    for name in names.own:
        # A parameter called lambda is the arrival rate, just as the variable is.
        if name != "lambda" and name in model.parameters:
            raise InputError(
                f"in a formula for {quantity}, {name} has a meaning of its own: rename that parameter"
            )
    return names


def _quantity_named(model: AnyModel, word: str) -> str | None:
    # The program's own word may have any letter case, but a phase or a kind keeps its own.
    word = re.sub(r"^(?:(?i:flow|current|j)|phi|φ)_", OF_A_KIND, word) if _flows_of_kinds(model) else word
    word = re.sub(r"(?i)^weights?(?=_|$)", "weight", word)
    if word in _quantities_of(model):
        return word
    if quantity := find_word(word, [*_OF_RINGS_AND_ROADS, "h"]):
        return quantity
    if in_latin(word) in _SYMBOLS_OF_FLOW or find_word(word, ["current"]):
        if parameters := Names(model.parameters).meanings(word):
            raise InputError(f"{parameters[0]} is a parameter of this model, so write flow for the flow")
        return "flow"
    if in_latin(word) == "Phi":
        raise InputError(
            "in the paper Φ is the flow of all bonds together, and φ that of one. Write φ, or flow"
        )
    return None


def _read_left_side(model: AnyModel, text: str) -> str:
    """Return the quantity. It may be written as a function of its variables, as in J(ρ) or h(s, t)."""
    tokens = tokens_of(text, Names(own=[*_quantities_of(model), *model.parameters]))
    words = " ".join(token.text for token in tokens).strip()
    parts = re.fullmatch(r"(?P<head>[^()]*)(?:\( (?P<variables>[^()]+) \))?", words)
    quantity = parts and _quantity_named(model, "_".join(parts["head"].split()))
    if not parts or not quantity:
        raise unknown("quantity", text.strip(), _quantities_of(model))
    for variable in re.findall(r"[^,;\s]+", parts["variables"] or ""):
        _names_in(model, quantity).name_of(variable, f"variable of {quantity}:")
    return quantity


def _without_punctuation(formula: str, names: Names) -> str:
    """A displayed formula may end with its sentence's full stop or comma."""
    *tokens, _end = tokens_of(formula, names)
    return formula[: tokens[-2].end] if len(tokens) > 1 and tokens[-1].text in (".", ",", ";") else formula


def as_typed(model: AnyModel, statement: object) -> str:
    """Return the user's text, fit to be read and to be shown."""
    text = str(statement)
    if len(text) > 2 * MAX_LENGTH:  # the formula itself is held to half of this
        raise InputError(f"the formula: the expression is longer than {MAX_LENGTH} characters")
    return tidied(text, Names(model.parameters))


def read_statement(model: AnyModel, text: str) -> Statement:
    """Return the statement in a text that `as_typed` gave, or raise an `InputError`."""
    if relation := _OTHER_RELATIONS.search(text.partition("=")[0] + "="):
        raise InputError(f"only an exact equality can be checked, and this has {relation[0]}; write =")
    sides = _EQUALS.split(text, maxsplit=1)
    if len(sides) != 2:
        raise InputError(
            f'write QUANTITY = FORMULA, as in "flow = mu*density*(1 - density)"; got {quoted(text)}'
        )
    left_side, right_side = sides
    quantity = _read_left_side(model, left_side)
    names = _names_in(model, quantity)
    return Statement(quantity, claimed_formula(_without_punctuation(right_side, names), names, "the formula"))
