"""The corrections to section 2.5, on travelling waves."""

from abtasep.verification.claims.corrections.correction import Consequence, Correction, Sequel

_SYMBOLS = {
    "rho": "the density of cars",
    "x": "the position on the ring",
    "u": "the share of the cars that are fast",
    "v_a": "the speed of the fast cars",
    "v_b": "that of the slow cars",
    "w": "the cars' mean speed",
    "eta": "the ratio $v_b/v_a$ of the slow speed to the fast",
    "kappa": "the ratio $delta/gamma$ of braking to accelerating",
    "nu": "the scaled rate of accelerating, $gamma/v_b$",
    "upsilon": "the wave's backward speed over $v_a$",
    "phi": "the flux through the wave, of equation 8, over $v_a$",
    "rho_min": "the density on the low side of the shock",
    "rho_max": "that on its high side",
}
_PLACE = "after (9)"

_P = "P(rho) = (1 - rho)*(rho - rho_minus)*(rho - rho_plus) + A*(phi - upsilon)"
_PRINTED_FACTOR = "nu/2*(1 - kappa)*(1 - rho) + kappa*nu"
_RIGHT_FACTOR = "((1 - kappa)*(1 - rho) + kappa)/(1 - eta*kappa)"
_PRINTED_RHO_1 = "1 + (1 + eta)*upsilon/eta"
_RIGHT_RHO_1 = "1/2 + (1 + eta)*upsilon/(2*eta)"

_Q = "Q(rho) = (1 - rho)^2*(rho - rho_1) + (phi - upsilon)*upsilon/(2*eta)"
_RHO_1 = f"rho_1 = {_RIGHT_RHO_1}"
_RHO_MINUS = "rho_minus = (1 + (1 - kappa)*upsilon - sqrt(Delta))/(2*(1 - eta*kappa))"
_RHO_PLUS = "rho_plus = (1 + (1 - kappa)*upsilon + sqrt(Delta))/(2*(1 - eta*kappa))"
_DELTA = "Delta = (1 - (1 + kappa)*upsilon)^2 + 4*(eta - upsilon)*kappa*upsilon"

# The waves on which a claim is judged are found from the first four. The others are then computed.
_OF_A_WAVE = "eta kappa nu density upsilon phi rho_min"

CORRECTIONS = {
    "wave-equation": Correction(
        "The wave equation",
        _PLACE,
        equations=["diff(rho, x) = -C*(1 - rho)*P(rho)/Q(rho)", "A = {0}", "rho_1 = {1}"],
        printed=[_PRINTED_FACTOR, _PRINTED_RHO_1],
        right=[_RIGHT_FACTOR, _RIGHT_RHO_1],
        in_table=("$P$ and $rho_1$ as printed", "both corrected, as in the next two rows"),
        definitions=["C = nu*(1 - eta*kappa)/2", _P, _Q, _RHO_MINUS, _RHO_PLUS, _DELTA],
        symbols=_SYMBOLS,
        consequence=Consequence("Yes", "The wave's profile, and the two integrals that fix it."),
    ),
    "wave-p": Correction(
        "The factor of $phi - upsilon$ in $P$",
        _PLACE,
        equations=[_P, "A = {0}"],
        printed=[_PRINTED_FACTOR],
        right=[_RIGHT_FACTOR],
        definitions=[_RHO_MINUS, _RHO_PLUS, _DELTA],
        symbols=_SYMBOLS,
        consequence=Consequence(
            "Yes", "The wave equation. The argument against condensation does not, as it has $phi = upsilon$."
        ),
    ),
    "rho-1": Correction(
        "The root $rho_1$ of $Q$",
        _PLACE,
        equations=["rho_1 = {0}"],
        printed=[_PRINTED_RHO_1],
        right=[_RIGHT_RHO_1],
        symbols=_SYMBOLS,
        consequence=Consequence("Yes", "The wave equation, also for a wave that reaches density 1."),
    ),
    "roots-above": Correction(
        "The range of the root $rho_plus$",
        _PLACE,
        equations=["{0}"],
        printed=["rho_plus <= 1"],
        printed_if="if $upsilon >= eta$",
        right=["rho_plus > 1"],
        right_if="if also $upsilon > 1 - eta*kappa$",
        judged=["rho_plus"],
        definitions=[_RHO_PLUS, _DELTA],
        symbols=_SYMBOLS,
        consequence=Consequence(
            "Only its proof", "That no wave condenses is true for other reasons: see [no-condensation]."
        ),
    ),
    "shock-quadratic": Correction(
        "The mean speed in the quadratic at the shock",
        _PLACE,
        equations=["w*rho^2 - (w + upsilon)*rho + phi = 0", "w = {0}"],
        printed=["v_a*u + v_b*(1 - u)"],
        right=["u + eta*(1 - u)"],
        symbols=_SYMBOLS,
        consequence=Consequence(
            "No", "The bounds on $upsilon$ and $phi$ drawn from it hold, with $v_a = 1$: see [wave-bounds]."
        ),
    ),
    "continuous-share": Correction(
        "The share of fast cars across the shock",
        _PLACE,
        equations=["{0}"],
        printed=["u(rho_max) = u(rho_min)"],
        right=["u(rho_max) != u(rho_min)"],
        definitions=[
            "u(rho) = (phi - upsilon*rho - eta*rho*(1 - rho))/((1 - eta)*rho*(1 - rho))",
            _RHO_1,
        ],
        sequel=Sequel(
            "What ties the two densities is that the shock conserves each species ([jump-condition]):",
            "rho_min + rho_max - 2*rho_1 + (phi - upsilon)*upsilon/(eta*(1 - rho_min)*(1 - rho_max)) = 0",
        ),
        judged=["u(rho_max) - u(rho_min)"],
        inputs=f"{_OF_A_WAVE} rho_max",
        symbols=_SYMBOLS,
        consequence=Consequence("Yes", "The construction of the wave, which takes $rho_max$ from it."),
    ),
    "q-positive": Correction(
        "The sign of $Q$",
        _PLACE,
        equations=["{0}"],
        printed=["Q(rho) > 0"],
        printed_if="for $0 <= rho < 1$",
        right=["Q(0) < 0"],
        definitions=[_Q, _RHO_1],
        judged=["Q(rho_min)"],
        inputs=_OF_A_WAVE,
        symbols=_SYMBOLS,
        consequence=Consequence(
            "Yes", "The construction of the wave, which lacks the condition that $P = 0$ where $Q = 0$."
        ),
    ),
}
