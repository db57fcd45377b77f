"""The steps of a note on the mean field, and on the travelling waves of the two-speed model (section 2.5)."""

from typing import TypeVar

import sympy as sp

from abtasep._support.typeset import Bullets, Equation, in_order
from abtasep.methods.derivation.sheet import Page, Sheet
from abtasep.methods.derivation.theory import ModelTheory
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.two_speed import TwoSpeeds
from abtasep.symbolic.hydro import wave
from abtasep.symbolic.hydro.mean_field import MeanField, eigenvalues
from abtasep.symbolic.queues.ensemble import DENSITY
from abtasep.symbolic.rational import tidy

_Formula = TypeVar("_Formula", sp.Expr, sp.Matrix, sp.Eq)


def write(sheet: Sheet, theory: ModelTheory) -> None:
    """Write the mean field of a lattice model, and its waves if they are known. A queue has neither."""
    if not isinstance(theory.model, LatticeModel):
        return
    sheet.step("The mean field", "mean-field")
    if not isinstance(theory.mean_field, MeanField):
        sheet.steps.say("It is left out: {reason}.", reason=theory.mean_field or "")
        return
    note = _MeanFieldNote(sheet, theory.model, theory.mean_field)
    note.write_laws(sheet.steps)
    note.write_speeds()
    note.write_uniform_state()
    if theory.results["partial_balance"] != "holds" and not theory.bulk:
        note.write_result()
    if theory.has_waves and theory.rates:
        _write_waves(sheet, theory.rates)


class _MeanFieldNote:
    def __init__(self, sheet: Sheet, model: LatticeModel, field: MeanField) -> None:
        self._sheet = sheet
        self._model = model
        self._field = field
        self._meanings = {density: sheet.symbol(density.name) for density in field.densities}
        self._meanings[DENSITY] = sheet.symbol("rho")

    def _own(self, formula: _Formula) -> _Formula:
        return formula.xreplace(self._meanings)

    def write_laws(self, page: Page) -> None:
        field = self._field
        place, time = map(self._sheet.symbol, "xt")
        page.say(
            "The mean field takes neighbouring sites to be independent, which is an approximation. Let {density} be "
            "the density of {species} at the site $x$ and the time $t$, and so on; the densities add up to 1.{ends}",
            density=self._own(field.densities[0]),
            species=self._model.species[0],
            ends=" The rules at the ends are left out." if self._model.is_open else "",
        )
        for species, (density, flux) in enumerate(zip(field.densities, field.fluxes.applyfunc(tidy))):
            sign = -1 if flux.could_extract_minus_sign() else 1
            transport = sign * sp.Derivative(self._own(sign * flux), place) if flux != 0 else flux
            source = in_order(*map(self._own, field.source_terms(species)))
            page.show_as_it_is(Equation(in_order(sp.Derivative(self._own(density), time), transport), source))

    def write_speeds(self) -> None:
        sheet = self._sheet
        steps = sheet.steps
        jacobian = self._own(self._field.flux_jacobian.applyfunc(tidy))
        *species, eliminated = self._model.species
        if len(species) == 1:
            steps.say("Small disturbances travel at the characteristic speed, the slope of the flux.")
            steps.show(sheet.symbol("c"), jacobian[0])
            return
        steps.say(
            "Small disturbances travel at the characteristic speeds, the eigenvalues of $J$. It holds the derivatives "
            "of a row's flux by a column's density, where {eliminated} fills what the others leave.",
            eliminated=eliminated,
        )
        steps.matrix(sheet.symbol("J"), jacobian, species)
        if jacobian.is_upper or jacobian.is_lower:
            steps.say("The matrix is triangular, so the speeds stand on its diagonal.")
        elif len(species) == 2:
            entries = sp.Matrix(
                2, 2, lambda row, column: sheet.symbol(f"{sheet.name('J')}_{row + 1}{column + 1}")
            )
            for name, speed in zip(("c_minus", "c_plus"), eigenvalues(jacobian if sheet.full else entries)):
                steps.show_as_it_is(Equation(sheet.symbol(name), sp.together(speed)))

    def _flow(self) -> sp.Expr | None:
        """That of the uniform state, if it has a formula."""
        flow = self._field.uniform_results.get("uniform_flow")
        return self._own(flow) if isinstance(flow, sp.Expr) else None

    def write_uniform_state(self) -> None:
        steps = self._sheet.steps
        state = self._field.uniform_results["uniform_state"]
        flow = self._flow()
        if not isinstance(state, list):
            steps.say(
                "Cars enter and leave, so a uniform state has the densities at which all right sides vanish."
            )
            return
        if flow is None:
            if all(equation.lhs == 0 for equation in state):
                steps.say("No species turns into another, so every mixture of them is a uniform state.")
                return
            steps.say("In a uniform state with the density $rho$ of cars, the right sides vanish:")
        else:
            steps.say(
                "In the uniform state with the density $rho$ of cars, the densities and the flow $phi$ are"
            )
        for equation in state:
            if equation.lhs != 0:
                steps.show(*map(self._own, equation.args))
        if flow is not None:
            steps.show(self._sheet.symbol("phi"), flow)

    def write_result(self) -> None:
        result = self._sheet.result
        flow = self._flow()
        if flow is None or self._model.is_open:
            self.write_laws(result)
            return
        result.say(
            "The mean field takes neighbouring sites to be independent. "
            "In that approximation, the flow at the density $rho$ is"
        )
        result.show(self._sheet.symbol("phi"), flow)


def _write_waves(sheet: Sheet, rates: TwoSpeeds) -> None:
    steps = sheet.steps
    theory = wave.wave_theory()
    ratios = wave.rescaling(rates, sheet.symbol("S"))
    symbols = (*ratios, wave.SPEED, wave.RHO, wave.RHO_A, wave.RHO_B, wave.RHO_MIN, wave.RHO_MAX)
    # The paper writes this flux with a capital, which keeps it apart from the flow.
    meanings = {symbol: sheet.symbol(symbol.name) for symbol in symbols} | {wave.FLUX: sheet.symbol("Phi")}

    def own(formula: sp.Expr) -> sp.Expr:
        return formula.xreplace(meanings)

    rho = own(wave.RHO)
    x = sheet.symbol("x")
    sheet.step("Travelling waves", "waves")
    steps.say(
        "This step has symbols of its own. Take the ring's $S$ sites as the unit of length, and the fast speed as 1. "
        "Three numbers are then left of the rates."
    )
    for symbol, value in ratios.items():
        steps.show(own(symbol), value)
    steps.say(
        "A wave {wave} moves backwards at the speed $upsilon$. The flux $Phi$ of cars through a point that moves "
        "with it is constant, which fixes the densities $rho_a$ and $rho_b$ of the fast and the slow cars.",
        wave=sheet.function("rho")(in_order(x, own(wave.SPEED) * sheet.symbol("t"))),
    )
    steps.show(*map(own, theory.conserved_flux.args))
    steps.show(own(wave.RHO_A), own(theory.fast_density))
    steps.say(
        "The law of the fast cars then gives the wave's shape, through two cubics, which are fixed up to a factor."
    )
    p, minus_q = theory.cubics
    q = -minus_q  # this sign gives the shorter formulas
    big_p, big_q = sheet.function("P")(rho), sheet.function("Q")(rho)
    slope = own(theory.slope) if sheet.full else own(tidy(theory.slope * q / p)) * big_p / big_q
    steps.show(sp.Derivative(rho, x), slope)
    steps.show(big_p, own(p))
    steps.show(big_q, own(q))
    steps.say(
        "A periodic wave passes through a density at which both cubics vanish. Its shock, between $rho_min$ and "
        "$rho_max$, conserves the fast cars:"
    )
    steps.show(-own(theory.jump_condition.lhs), theory.jump_condition.rhs)
    steps.say(
        "A long wave of wavenumber $k$ on the uniform state grows at the rate {rate}, so that state is unstable "
        "where $Gamma$ is positive.",
        rate=sheet.symbol("Gamma") * sheet.symbol("k") ** 2,
    )
    steps.show(sheet.symbol("Gamma"), own(theory.long_wave_growth))
    if ratios[wave.ETA].is_number and ratios[wave.ETA] > 1:
        return
    steps.say(
        "If {slower}, no wave reaches the density 1. It would have {flux}, and then:",
        slower=sp.Lt(own(wave.ETA), 1, evaluate=False),
        flux=Equation(own(wave.FLUX), own(theory.full_jam_flux)),
    )
    reasons = [
        sheet.words(
            "Near 1, $rho_a$ tends to {limit}, which must not be negative. So {bound}.",
            limit=own(theory.full_jam_fast_density),
            bound=sp.Ge(own(wave.SPEED), own(wave.ETA), evaluate=False),
        ),
        sheet.words(
            "The slope there, {slope}, is then not negative: the density cannot fall smoothly.",
            slope=own(theory.full_jam_slope),
        ),
        sheet.words(
            "A shock down from 1 would outrun the slow characteristic by {excess}, against Lax's condition.",
            excess=own(theory.full_jam_exit),
        ),
    ]
    steps.blocks.append(Bullets(reasons))
