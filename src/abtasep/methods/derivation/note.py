"""A model's theory as a worked note: the result, and then each step that leads to it."""

import sympy as sp

from abtasep._support.typeset import Code, Contents, Document, Heading, Strong, listed
from abtasep._support.wording import worded
from abtasep.methods.derivation import balance, cumulants, diagram, hydrodynamics, jams, measure, mixture
from abtasep.methods.derivation.sheet import Sheet
from abtasep.methods.derivation.theory import ModelTheory
from abtasep.models.description import transitions, values_of
from abtasep.models.queues.model import QueueModel
from abtasep.symbolic.queues.mixture import MixtureTheory
from abtasep.symbolic.queues.report import QueueTheory

_MAPPINGS = {
    "holes": "Each hole is a queue, whose $n$ clients are the cars packed behind it. "
    "A car that hops leaves one queue and joins the next.",
    "cars": "Each car is a queue, whose $n$ clients are the holes ahead of it. "
    "When it hops, one hole leaves its queue and joins that of the car behind.",
}


def note_of(theory: ModelTheory, *, full: bool) -> Document:
    """Return the note. If `full`, it has no abbreviations, and spells out what the short one leaves implied."""
    model = theory.model
    sheet = Sheet(model, full=full)
    if model.description:
        sheet.result.say("{description}", description=model.description)
    sheet.result.blocks += [Contents(), Heading("Result", anchor="result")]
    if theory.composition and not theory.composition.is_given:
        sheet.result.say("{warning} {text}.", warning=Strong("Warning:"), text=theory.composition.warning)
    _write_model(sheet, theory)
    _write_mapping(sheet, theory)
    if isinstance(theory.queue, QueueTheory):
        _write_queue(sheet, theory, theory.queue)
    if isinstance(theory.mixture, MixtureTheory):
        mixture.write(sheet, theory.mixture)
    elif theory.mixture:
        for page in (sheet.result, sheet.steps):
            page.say("The theory of a mixture could not be derived: {reason}.", reason=theory.mixture)
    if theory.bulk:
        _write_bulk(sheet, theory.bulk)
    if theory.has_jams:
        jams.write(sheet, theory)
    hydrodynamics.write(sheet, theory)
    return Document(f"The theory of {model.name}", sheet.finished())


def _write_model(sheet: Sheet, theory: ModelTheory) -> None:
    model = theory.model
    sheet.step("The model", "model")
    sheet.steps.blocks += transitions(model)
    chosen = [name for name in model.parameters if name not in theory.symbols]
    positive = [sp.Symbol(name) for name in theory.symbols if model._values[name] > 0]
    if chosen:
        sheet.steps.say("What follows is for {values}.", values=values_of(model, chosen))
    if positive:
        verb = "is" if len(positive) == 1 else "are"
        sheet.steps.say("It is assumed that {symbols} {verb} positive.", symbols=listed(positive), verb=verb)


def _write_mapping(sheet: Sheet, theory: ModelTheory) -> None:
    steps = sheet.steps
    sheet.step("The mapping", "mapping")
    if isinstance(theory.model, QueueModel):
        steps.say("A ring of these queues is a road. " + _MAPPINGS[_servers_of(theory.model)])
        return
    queues = [queue for queue in theory.mappings.values() if isinstance(queue, QueueModel)]
    if queues:
        servers = _servers_of(queues[0])
        phases = f" A {servers[:-1]}'s species is its queue's phase." if len(queues[0].phases) > 1 else ""
        steps.say("The road is exactly a ring of queues. " + _MAPPINGS[servers] + phases)
    else:
        steps.say("The test of partial balance needs a ring of queues, and none was found.")
        sheet.result.say("No mapping to a ring of queues was found, so partial balance is not tested.")
    if theory.is_uneven:
        for page in (sheet.result, steps):
            page.say(
                "The rates differ from site to site, so neither queues nor the mean field apply to the whole road. "
                "For numbers, use {simulate}, or {exact} on a short road.",
                simulate=Code(worded(python="simulate", command="abtasep simulate")),
                exact=Code(worded(python="exact", command="abtasep exact")),
            )
    if len(queues) > 1:
        steps.say("The cars are queues too, with the holes as their clients.")
    for reason in theory.mappings.values():
        if isinstance(reason, str):
            steps.say("{reason}.", reason=reason[0].upper() + reason[1:])
    if isinstance(theory.queue, QueueTheory) and theory.is_wide:
        steps.blocks += transitions(theory.queue.model)
    if isinstance(theory.queue, str):
        for page in (sheet.result, steps):
            page.say("The theory of the road's queues could not be derived: {reason}.", reason=theory.queue)


def _servers_of(queue: QueueModel) -> str:
    return "holes" if queue.clients == "cars" else "cars"


def _write_queue(sheet: Sheet, theory: ModelTheory, queue: QueueTheory) -> None:
    diagram.say_what_n_counts(sheet.steps, queue.floor)
    diagram.choose_signs(sheet, queue.model.clients, queue.floor)
    balance.write_equations(sheet, queue)
    balance.write_test(sheet, queue)
    form = queue.product_form
    if form:
        measure.write_product_form(sheet, queue, form)
    elif theory.has_jams and queue.model is theory.model:
        return  # the theory of jams has more to say of its own queue
    else:
        measure.write_recursion(sheet, queue)
    if form is None or not form.has_formulas:
        cumulants.write_without_formulas(sheet)
        diagram.write_without_formulas(sheet, queue, is_best_theory=not theory.has_jams)
    elif "flow" in form.formulas:  # otherwise the weights have no sum
        cumulants.write_product_form(sheet, form)
        diagram.write_product_form(sheet, queue, form)


def _write_bulk(sheet: Sheet, bulk: QueueTheory) -> None:
    assert bulk.product_form
    clients = bulk.model.clients
    diagram.choose_signs(sheet, clients, bulk.floor)
    sheet.step("A long stretch of road", "bulk")
    sheet.steps.say(
        "Leave out the road's ends and zones, and close it into a ring. That is exactly a ring of queues. "
        + _MAPPINGS[_servers_of(bulk.model)]
        + " They have partial balance, so a large ring has an exact diagram."
    )
    for page in (sheet.result, sheet.steps):
        page.say(
            "Far from any end, and from the border of any zone, a long stretch with the density $rho$ of cars is "
            "taken to be like a large ring with the same parameters. Its flow is then"
        )
        page.show(sheet.symbol("phi"), cumulants.named_formula(sheet, bulk.product_form, "flow"))
        diagram.say_where_it_flows(sheet, page, clients, bulk.floor, [bulk])
        page.say("Which density a stretch has is not derived here.")
