"""The step of a note on the theory of jams, the paper's main result (section 5). `symbolic.jam` has its notation."""

from typing import TypeVar

import sympy as sp
from sympy.core.function import AppliedUndef

from abtasep._support.typeset import Equation, in_order, listed
from abtasep._support.typeset.blocks import Part
from abtasep.methods.derivation import cumulants, diagram
from abtasep.methods.derivation.sheet import Page, Sheet
from abtasep.methods.derivation.theory import ModelTheory
from abtasep.models.jam_queue import jam_queue_formulas
from abtasep.models.queues.model import LAMBDA, N, QueueModel
from abtasep.symbolic.jam.notation import LAMBDA_A, PI_0, RATES, G, P, R, Z
from abtasep.symbolic.jam.recursion import DERIVATIVES, INDEX, Coefficients, jam_recursion
from abtasep.symbolic.jam.theory import jam_theory
from abtasep.symbolic.queues.ensemble import Cumulants, S, T
from abtasep.symbolic.shortening import factored

_Formula = TypeVar("_Formula", sp.Expr, sp.Matrix, sp.Eq)
_PHASES = ("fast", "slow")


def write(sheet: Sheet, theory: ModelTheory) -> None:
    """Write the law of one jam, and the diagram of a ring of independent jams."""
    _JamNote(sheet, theory).write()


class _JamNote:
    def __init__(self, sheet: Sheet, model: ModelTheory) -> None:
        assert model.rates is not None
        self._sheet = sheet
        self._steps = sheet.steps
        self._theory = jam_theory()
        self._recursion = jam_recursion()
        self._rates = model.rates
        self._follows_another_queue = isinstance(model.mappings.get("cars"), QueueModel)
        own = (LAMBDA, LAMBDA_A, N, INDEX, P, R, Z, PI_0, S, T)
        self._meanings: dict[sp.Expr, sp.Expr] = {}
        # A jam queue has arrival rates of its own. They stay symbols, since the diagram solves for them.
        self._fixed: dict[sp.Expr, sp.Expr] = {}
        if isinstance(model.model, QueueModel):
            formula = (jam_queue_formulas(model.model) or {})["lambda_a"]
            if formula.is_Symbol and formula != LAMBDA:
                self._meanings[LAMBDA_A] = formula
            else:
                self._fixed[sheet.symbol("lambda_a")] = model.model._bound(formula, symbolic=True)
        self._meanings |= {
            symbol: sheet.symbol(symbol.name) for symbol in own if symbol not in self._meanings
        }
        self._meanings |= dict(zip(RATES, model.rates))

    def _own(self, formula: _Formula) -> _Formula:
        """A formula of the theory, with the model's rates and the note's symbols."""
        renamed = formula.replace(G, self._sheet.function("g"))
        in_own_symbols: _Formula = renamed.xreplace(self._meanings)
        return in_own_symbols

    def _say(self, page: Page, template: str, **values: sp.Basic) -> None:
        page.say(template.replace("$lambda_a$", "{lambda_a}"), lambda_a=self._own(LAMBDA_A), **values)

    def write(self) -> None:
        self._sheet.step("The theory of jams", "jams")
        if self._follows_another_queue:
            self._steps.say(
                "This is about another queue than the steps above, with its own $lambda$, $g$ and $h$."
            )
        self._write_queue()
        self._write_recursion()
        self._write_generating_function()
        self._write_long_jams()
        self._write_h()
        self._sheet.subheading(diagram.TITLE)
        for page in (self._sheet.result, self._steps):
            self._write_diagram(page)

    def _write_queue(self) -> None:
        steps = self._steps
        self._say(
            steps,
            "Take each hole as a queue, whose $n$ clients are the cars packed behind it: a jam (section 5 of the "
            "paper). Its phase is that of its leading car, which hops at rate {fast} if fast and {slow} if slow. "
            "Cars join it at rate $lambda$, and fast ones at rate $lambda_a$. After a departure that leaves $n$ "
            "cars, the new leader is fast with the probability",
            fast=self._rates.mu_a,
            slow=self._rates.mu_b,
        )
        chance = self._theory.fast_probability.subs(self._theory.decay, R)
        steps.show(self._own(P), self._own(chance))
        steps.show(self._own(R), self._own(self._theory.decay))
        steps.say("On a road, it is an approximation to take that as independent of all else.")
        if self._fixed:
            steps.say(
                "In this queue, {values}.", values=listed([Equation(*pair) for pair in self._fixed.items()])
            )

    def _write_recursion(self) -> None:
        sheet = self._sheet
        steps = self._steps
        sheet.subheading("The measure")
        n = sheet.symbol("n")
        weights = sp.Function("pi")
        step = sheet.function("M")(self._own(P))
        steps.say(
            "Let $pi_0$ be the weight of the empty queue, and {weights} the column of the fast and the slow weight "
            "of $n$ cars. Each level follows from the one below.",
            weights=weights(n),
        )
        for phase, weight in zip(_PHASES, self._theory.first_level):
            steps.show(sp.Function(f"pi_{phase}")(1), self._own(weight), remark=self._with_p_of(1))
        remark = [*sheet.from_level(1), ", ", *self._with_p_of(n + 1)]
        steps.show_as_it_is(Equation(weights(n + 1), step * weights(n)), remark)
        steps.matrix(step, self._own(self._theory.recursion_matrix), _PHASES)
        steps.say("The weights have a finite sum if")
        steps.show(sp.Lt(self._own(LAMBDA), self._own(self._theory.capacity), evaluate=False))

    def _with_p_of(self, level: int | sp.Expr) -> list[Part]:
        return self._sheet.words("with $p$ at level {level}", level=sp.sympify(level))

    def _write_generating_function(self) -> None:
        sheet = self._sheet
        steps = self._steps
        sheet.subheading("The generating function")
        z = self._own(Z)
        steps.say(
            "Let {g} be the sum of all weights, each times {power}, and choose $pi_0$ so that {normalised}. "
            "Summing the recursion gives a functional equation, and putting that into itself solves it.",
            g=self._own(G(Z)),
            power=self._own(Z**N),
            normalised=Equation(self._own(G(1)), 1),
        )
        coefficients = self._recursion.coefficients
        # The symbol stands in for u until the theory's own have been renamed, which a parameter u must not be.
        u = sp.Dummy()
        named = Coefficients(u, sheet.function("Q")(Z), sheet.function("w")(Z))
        shown = coefficients if sheet.full else named
        for sides in (shown.equation.args, (G(Z), shown.solution)):
            steps.show(*(self._own(side).xreplace({u: sheet.symbol("u")}) for side in sides))
        steps.say("Its coefficients are")
        steps.show(sheet.symbol("u"), self._own(coefficients.u))
        steps.show(sheet.function("Q")(z), self._own(_by_power(coefficients.kernel)))
        steps.show(sheet.function("w")(z), self._own(_by_power(coefficients.source)))

    def _write_long_jams(self) -> None:
        sheet = self._sheet
        steps = self._steps
        theory = self._theory
        sheet.subheading("Long jams")
        root, eta = sheet.symbol("z_minus"), sheet.symbol("eta")
        steps.say(
            "The smaller root $z_minus$ of $Q$ is the first pole of $g$, so the weights fall as {decay}. In a long "
            "jam the fast weight is $eta$ times the slow one, and the mean rate of departures is $mu_infinity$.",
            decay=sp.Pow(root, -sheet.symbol("n")),
        )
        if sheet.full:
            steps.show(root, self._own(theory.z_minus))
        steps.show(eta, self._own(self._recursion.phase_ratio).xreplace({self._own(Z): root}))
        ratio = sp.Dummy()
        steps.show(
            sheet.symbol("mu_infinity"), self._own(self._recursion.mean_rate(ratio)).xreplace({ratio: eta})
        )

    def _write_h(self) -> None:
        sheet = self._sheet
        steps = self._steps
        sheet.subheading(cumulants.title(sheet))
        cumulants.say_what_h_is(sheet, sheet.words("The fast and the slow part of $g$ are $g_a$ and $g_b$."))
        parts = sp.Matrix([sheet.function(name)(Z) for name in ("g_a", "g_b")])
        h = sp.log(self._recursion.moment_function(parts).subs(Z, sp.exp(S)))
        steps.show(cumulants.h_of(sheet), self._own(self._theory.h if sheet.full else h))
        for part, formula in zip(parts, self._recursion.parts_of_g):
            steps.show(self._own(part), self._own(_by_function(formula)))
        origin = Equation(self._own(S), self._own(T), 0)
        cumulants.write_derivatives(sheet, origin, [[formula] for formula in self._derivatives()])

    def _derivatives(self) -> Cumulants:
        """Those of h at z = 1, where g is 1."""
        name = self._sheet.name("g")
        values = [sp.S.One, sp.Function(f"{name}'")(1), sp.Function(f"{name}''")(1)]
        at_one = {Z: 1, **dict(zip(DERIVATIVES, values))}
        return Cumulants(*(self._own(cumulant.subs(at_one)) for cumulant in self._recursion.cumulants))

    def _write_diagram(self, page: Page) -> None:
        sheet = self._sheet
        ring = diagram.ring_of(sheet, "cars")
        derivatives = self._derivatives()
        page.say(
            "The theory of jams takes a ring's jams to be independent, which is an approximation. {introduction}",
            introduction=diagram.introduction(sheet),
        )
        page.show(sheet.symbol("phi"), ring.flow.subs(cumulants.derivatives_of_h(sheet).h_t, derivatives.h_t))
        page.show(diagram.variance_symbol(sheet), ring.variance)
        self._say(
            page,
            "Two conditions fix the rate $lambda$ at which cars join a jam, and the rate $lambda_a$ for fast ones: "
            "the mean length of a jam fits the density, and as many fast cars leave it as join it.",
        )
        page.show(derivatives.h_s, ring.clients_per_queue)
        page.show(self._own(LAMBDA_A / LAMBDA), self._own(_with_grouped_denominator(self._theory.closure)))
        if page is sheet.result:
            page.say(
                "Here $g$ is the generating function of a jam's length, and {decay}. "
                "The theory of jams, below, gives $g$ as a series, and the derivatives of $h$.",
                decay=Equation(self._own(R), self._own(self._theory.decay)),
            )
        else:
            page.say("{numbers}", numbers=diagram.where_numbers_are("jam"))


def _by_power(polynomial: sp.Expr) -> sp.Expr:
    """A polynomial in z, from its highest power down."""
    return in_order(
        *(factored(coefficient) * Z**power for (power,), coefficient in sp.Poly(polynomial, Z).terms())
    )


def _by_function(formula: sp.Expr) -> sp.Expr:
    """A quotient whose numerator holds g(z) once."""
    numerator, denominator = sp.fraction(sp.factor(formula))
    return sp.collect(sp.expand(numerator), list(numerator.atoms(AppliedUndef))) / denominator


def _with_grouped_denominator(formula: sp.Expr) -> sp.Expr:
    """A quotient whose denominator holds each rate once."""
    numerator, denominator = sp.fraction(sp.factor(formula))
    if numerator.could_extract_minus_sign():
        numerator, denominator = -numerator, -denominator
    return numerator / sp.collect(sp.expand(denominator), RATES)
