"""The corrections to section 5, on the jam as a queue."""

from abtasep.verification.claims.corrections.correction import Consequence, Correction, Sequel

_INTERIOR = {
    "phi_t": "the generating function of the chances $p_i$ that car $i$ from the back is fast",
    "psi_t": "the generating function of the chances $q_i$ that cars $i$ and $i + 1$ from the back are both fast",
    "t": "the time",
    "z": "the variable of the generating function",
    "lambda": "the rate at which cars join the jam",
    "lambda_a": "that of the fast ones",
    "delta": "the rate of braking",
    "phi_0": "the generating function at time 0",
    "psi_0": "the generating function at time 0",
    "p_1": "the chance that the last car is fast",
}
_ONLY_THE_STEADY_STATE = Consequence("No", "Section 5.2 uses only the steady $p_i$, which is right.")

_QUEUE = {
    "lambda": "the rate at which cars join the jam",
    "mu_a": "the service rate under a fast leader",
    "mu_b": "that under a slow one",
    "pi_0": "the chance that the queue is empty",
    "s": "the saddle point, which the paper writes $s_star$",
    "g": "the mean of $exp(-s*n)$ over the queue's length $n$",
    "g_prime": "its derivative in $s$",
    "g_prime_prime": "its second derivative",
    "rho": "the mean length that the density $d$ asks for",
}
# These fix the queue and its tilt, and so g and its derivative.
_OF_A_QUEUE = "mu_a mu_b gamma delta lambda lambda_a s g"

CORRECTIONS = {
    "phi": Correction(
        "The coefficient of the exponential in $phi_t(z)$",
        "fourth formula",
        equations=["phi_t(z) = (lambda_a + {0}*exp(-a*t))/a"],
        printed=["phi_0(z)"],
        right=["(lambda + delta - lambda*z)*phi_0(z) - lambda_a"],
        definitions=["a = lambda + delta - lambda*z"],
        symbols=_INTERIOR,
        consequence=_ONLY_THE_STEADY_STATE,
    ),
    "p-1": Correction(
        "The coefficient of the exponential in $p_1(t)$",
        "sixth formula",
        equations=["p_1(t) = (lambda_a + {0}*exp(-(lambda + delta)*t))/(lambda + delta)"],
        printed=["p_1(0)"],
        right=["(lambda + delta)*p_1(0) - lambda_a"],
        symbols=_INTERIOR,
        consequence=_ONLY_THE_STEADY_STATE,
    ),
    "psi": Correction(
        "The term with $p_1(0)$ in $psi_t(z)$",
        "ninth formula",
        equations=["psi_t(z) = A + (psi_0(z) - A + B)*exp(-b*t)", "B = {0}"],
        printed=["(lambda^2/((lambda + delta)*lambda*z))*p_1(0)*(1 - exp(-lambda*z*t))"],
        right=[
            "(lambda_a/(delta - lambda*z))*(p_1(0) - lambda_a/(lambda + delta))*(exp((delta - lambda*z)*t) - 1)"
        ],
        in_table=(
            "a multiple of $p_1(0)$",
            "a multiple of $p_1(0) - lambda_a/(lambda + delta)$, with another exponent",
        ),
        definitions=["A = lambda_a^2/((lambda + delta)*b)", "b = lambda + 2*delta - lambda*z"],
        symbols=_INTERIOR,
        consequence=Consequence("No", "Only the steady $q_i$ is drawn from it, and that is right."),
    ),
    "jam-h-st": Correction(
        "The entry $h_st$ of the Hessian",
        "after (34)",
        equations=["h_st = {0}"],
        printed=["lambda*exp(-s) + (1 - lambda*exp(-s))*g_prime/g"],
        right=["lambda*exp(-s)"],
        inputs=f"{_OF_A_QUEUE} g1:g_prime",
        symbols=_QUEUE,
        consequence=Consequence("Yes", "The fluctuations of the jam queues' diagram, through equation 29."),
    ),
    "jam-h-tt": Correction(
        "One term of the entry $h_tt$ of the Hessian",
        "after (34)",
        equations=["h_tt = mu_a*mu_b*pi_0/g + lambda*(mu_a + mu_b)*exp(-s) - {0} - mu_a*mu_b"],
        printed=["lambda^2"],
        right=["lambda^2*exp(-2*s)"],
        sequel=Sequel(
            "With [jam-h-st] corrected too, the whole Hessian at $t = 0$ is:",
            "H_star = [[(g*g_prime_prime - g_prime^2)/g^2, x], [x, mu_a*mu_b*pi_0/g - (mu_a - x)*(mu_b - x)]]",
        ),
        definitions=["x = lambda*exp(-s)"],
        inputs=f"{_OF_A_QUEUE} pi_0",
        symbols=_QUEUE,
        consequence=Consequence("Yes", "The fluctuations of the jam queues' diagram, unless $s_star = 0$."),
    ),
    "saddle-point": Correction(
        "The equation for the saddle point",
        "after (34)",
        equations=["{0}"],
        printed=["g_prime = -rho"],
        judged=["g_prime"],
        right=["g_prime = -rho*g"],
        inputs=f"{_OF_A_QUEUE} rho",
        symbols=_QUEUE,
        consequence=Consequence(
            "Yes", "The jam queues' diagram and its fluctuations, as it ties $s_star$ to the density."
        ),
    ),
    "saddle-form": Correction(
        "The other queues' mean length and saddle point, in $p_CE$",
        "after (34)",
        equations=["X = h({1}, 0) - h(s(d), 0) - {0}*{1} + (d/(1 - d))*s(d)"],
        printed=["(d - x)/(1 - d - x)", "s(d - x)"],
        right=["(d - x)/(1 - d)", "s((d - x)/(1 - x))"],
        symbols={
            "d": "the density",
            "x": "the length $n$ of the chosen queue, over the $N + L$ sites",
            "h": "the cumulant generating function of section 4.1",
            "s": "the saddle point at a density: $h_s(s(d), 0) = d/(1 - d)$",
        },
        consequence=Consequence(
            "Yes",
            "The law of jam sizes in figure 8, if it was computed so. The exact ratio holds: see [canonical-law].",
        ),
    ),
}
