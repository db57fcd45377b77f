"""The steps of a note on a mixture of conserved kinds of car: each kind's queue, and the diagram of them all."""

import sympy as sp

from abtasep._support.typeset import Equation, Text, in_order, listed
from abtasep.methods.derivation import balance, cumulants, diagram
from abtasep.methods.derivation.measure import in_own_symbols
from abtasep.methods.derivation.sheet import Page, Sheet
from abtasep.models.description import transitions
from abtasep.symbolic.queues.ensemble import Cumulants
from abtasep.symbolic.queues.mixture import MixtureTheory
from abtasep.symbolic.queues.report import QueueTheory

_DERIVATIVES = ("h_s", "h_ss", "h_st", "h_tt")  # all but the mean rate, which is x for every kind
_NO_PRODUCT_FORM = {
    "fails": "Partial balance fails for the cars {names}",
    "undecided": "Whether the cars {names} have partial balance is undecided",
    "conditional": "The cars {names} have partial balance only under a condition",
}


def write(sheet: Sheet, mixture: MixtureTheory) -> None:
    """Write the queue of each kind, and the diagram of the mixture."""
    note = _MixtureNote(sheet, mixture)
    sheet.step("The kinds of car", "kinds")
    sheet.steps.say(
        "No car passes another, and none changes its kind. So each kind has a queue of its own, whose $n$ clients are "
        "the holes ahead of the car. {shares} {meaning}",
        shares=note.shares(),
        meaning=note.meaning_of_formulas(),
    )
    for name, kind in mixture.kinds.items():
        note.write_kind(name, kind)
    sheet.step("The diagram of a mixture", "mixture")
    note.write_diagram(sheet.steps, is_result=False)
    sheet.result.say("In a mixture no car passes another. {shares}", shares=note.shares())
    note.write_diagram(sheet.result, is_result=True)


class _MixtureNote:
    def __init__(self, sheet: Sheet, mixture: MixtureTheory) -> None:
        self._sheet = sheet
        self._mixture = mixture
        sheet.reserve(mixture.sample)
        # The longest cars stop first, so this density suits a formula for any one kind too.
        diagram.choose_signs(sheet, "holes", max(kind.floor for kind in mixture.kinds.values()))
        self._x = sheet.symbol("x")
        self._h = cumulants.derivatives_of_h(sheet)
        self._ring = diagram.ring_of(sheet, "holes", mixture.floor)

    def _of_kind(self, stem: str, name: str) -> sp.Symbol:
        return self._sheet.symbol(f"{stem}_{name}")

    def _result(self, name: str) -> sp.Expr:
        formula = self._mixture.results[name]
        assert isinstance(formula, sp.Expr)
        return in_own_symbols(self._sheet, formula)

    def shares(self) -> Text:
        """Return a sentence on each kind's share."""
        shares: list[Text] = [[share, f" for {name}"] for name, share in self._mixture.shares.items()]
        return self._sheet.words("The shares of the cars are {shares}.", shares=listed(shares))

    def _symbols_of_kind(self, name: str) -> list[sp.Symbol]:
        """Those for a kind's `_DERIVATIVES`."""
        return [self._of_kind(stem, name) for stem in ("m", "u", "v", "w")]

    def meaning_of_formulas(self) -> Text:
        """Return the sentences that define the formulas of each kind."""
        return self._sheet.words(
            "Take one queue alone, with Poisson arrivals at the rate $x$, which is then its mean service rate too. "
            "Its weights have the sum $g$. Its length has the mean $m$ and the variance $u$, its service rate the "
            "variance $w$, and the two the covariance $v$. A subscript names the kind."
        )

    def write_kind(self, name: str, kind: QueueTheory) -> None:
        """Write a kind's queue, its verdict, and the formulas that it adds to the diagram."""
        sheet = self._sheet
        steps = sheet.steps
        sheet.subheading(f"The cars {name}")
        _, table = transitions(kind.model)
        steps.blocks.append(table)
        diagram.say_what_n_counts(steps, kind.floor)
        balance.write_verdict_in_brief(steps, kind)
        if form := self._mixture.forms.get(name):
            g = sheet.function(f"g_{name}")
            steps.show(g(self._x), cumulants.named_formula(sheet, form, "g"))
            for symbol, derivative in zip(self._symbols_of_kind(name), _DERIVATIVES):
                steps.show(symbol, in_own_symbols(sheet, getattr(form.cumulants, derivative)))

    def _means(self) -> Cumulants:
        """The derivatives of the mixture's h, in the symbols of the kinds."""
        by_kind = [self._symbols_of_kind(name) for name in self._mixture.kinds]
        h_s, h_ss, h_st, h_tt = (self._mixture.mean(list(symbols)) for symbols in zip(*by_kind))
        return Cumulants(h_s, self._x, h_ss, h_st, h_tt)

    def _say_how_exact(self, page: Page) -> None:
        mixture = self._mixture
        if mixture.status == "holds":
            page.say(
                "Every kind has partial balance, so the ring has a product form, in any order of the cars. "
                "What follows is exact in the limit of a large ring with a fixed number of each kind."
            )
            return
        names = [name for name, kind in mixture.kinds.items() if kind.verdict.status == mixture.status]
        page.say(
            _NO_PRODUCT_FORM[mixture.status] + ". Without it, independent queues are an approximation.",
            names=listed(names),
        )

    def _write_equation_for_x(self, page: Page) -> None:
        page.say("All kinds have the same mean speed $x$. It is the least positive solution of")
        lengths = [in_own_symbols(self._sheet, form.cumulants.h_s) for form in self._mixture.forms.values()]
        lengths = lengths or [self._of_kind("m", name) for name in self._mixture.kinds]
        terms = (self._mixture.shares[name] * length for name, length in zip(self._mixture.kinds, lengths))
        page.show(in_order(*terms), self._ring.clients_per_queue)
        if isinstance(self._mixture.results.get("x_at_density"), sp.Expr):
            page.show(self._x, self._result("x_at_density"))

    def write_diagram(self, page: Page, *, is_result: bool) -> None:
        """Write the equation for the speed, and the flows and the variance that follow from it."""
        sheet = self._sheet
        mixture = self._mixture
        phi = sheet.symbol("phi")
        means = self._means()
        self._say_how_exact(page)
        self._write_equation_for_x(page)
        page.say("{introduction}", introduction=diagram.introduction(sheet))
        page.show(phi, self._ring.flow.subs(self._h.h_t, means.h_t))
        page.show(diagram.variance_symbol(sheet), self._ring.variance)
        flows = [Equation(self._of_kind("phi", name), share * phi) for name, share in mixture.shares.items()]
        page.say("The kinds carry {flows}.", flows=listed(flows))
        if is_result:
            page.say("The derivatives of $h$ are means over the kinds, and are given below.")
        else:
            page.say(
                "The number of each kind is fixed, so the derivatives of $h$ are the means of the kinds' own:"
            )
            for derivative in _DERIVATIVES[1:]:
                page.show_as_it_is(Equation(getattr(self._h, derivative), getattr(means, derivative)))
            page.say(
                "As the road empties, $x$ tends to the speed of the slowest kind on a free road. The holes then gather "
                "ahead of those cars, and the others follow them in platoons."
            )
        diagram.say_where_it_flows(sheet, page, "holes", mixture.floor, list(mixture.kinds.values()))
        if not isinstance(mixture.results.get("x_at_density"), sp.Expr):
            page.say("{numbers}", numbers=diagram.where_numbers_are("product-form", with_mix=True))
