"""The corrections to sections 3 and 4 and to appendix A, on product forms and their large deviations."""

from abtasep.verification.claims.corrections.correction import Consequence, Correction, Sequel

_RING = {
    "P": "a probability",
    "S": "the state of the ring",
    "z_i": "the state of queue $i$",
    "n_i": "its number of clients",
    "pi_i": "its law when it stands alone",
    "N": "the number of queues",
    "N_c": "the number of clients",
}
_FIRST_EXAMPLE = {
    "pi_0": "the probability of the empty state (0)",
    "pi_1": "that of state (1)",
    "pi_2": "that of state (2)",
    "pi_3": "that of state (3)",
    "pi_k": "that of state ($k$)",
    "k": "$n + 1$, for $n >= 3$ clients",
    "lambda": "the arrival rate",
    "mu_1": "the service rate of state (1)",
    "mu_2": "that of state (2)",
    "mu_i": "that of state ($i$)",
    "q12": "the rate of switching from state (1) to (2)",
    "q21": "the rate of switching back",
}
_SECOND_EXAMPLE = {
    "n": "the number of clients",
    "lambda": "the arrival rate",
    "mu_1": "the rate of hopping",
    "mu_2": "the rate of unblocking",
}
_LOADS = ["rho_1 = lambda/mu_1", "rho_2 = lambda/mu_2"]
_TASEP = {
    "d": "the density",
    "mu": "the hop rate",
    "N": "the number of cars",
    "L": "the number of holes, which are the queues",
    "phi": "the flow per site",
    "s": "conjugate to a queue's length $n$",
    "t": "conjugate to its service rate",
    "v": "not defined by the paper, and is read as $mu$",
    "E_2": "the chance that a given site has a car and the next a hole",
    "E_4": "the chance of that at two given places",
}
_FREE_ENERGY = {
    "F_2": "the term of second order in the expansion of the free energy $F$ of equation 22",
    "epsilon": "the step $y - y_star$ from the point of the expansion",
    "H": "the Hessian of $F$, whose only entries are $1/y_j$ on the diagonal, for the shares $y_j$ of the states",
    "C": "the matrix of the constraints $C*y = V$, with the entries $c_ij$",
}

CORRECTIONS = {
    "product-form-denominator": Correction(
        "The denominator of the product form",
        "(13)",
        equations=["P(S) = product(pi_i(z_i), i, 0, N - 1)/{0}"],
        printed=["P(sum(n_i, i, 0, N - 1) = N)"],
        right=["P(sum(n_i, i, 0, N - 1) = N_c)"],
        judged=["P"],
        inputs="queues:N clients:N_c",
        symbols=_RING,
        consequence=Consequence("No", "Section 4.1 divides by the right quantity."),
    ),
    "example-1-labels": Correction(
        "The labels of the states of example 1",
        "after (13)",
        equations=["mu(3) = {0}", "n(i) = {1}"],
        printed=["mu_4", "i - 2"],
        right=["mu_3", "i - 1"],
        in_table=("state (3) has the rate $mu_4$, and ($i$) has $i - 2$ clients", "$mu_3$, and $i - 1$"),
        inputs="i",
        symbols={
            "mu": "the service rate of a state",
            "n": "its number of clients",
            "i": "the number of a state, from 4 on",
            "mu_3": "the third of the example's service rates",
            "mu_4": "the fourth",
        },
        consequence=Consequence("No", "The relations that follow use the right labels."),
    ),
    "example-1-level-1": Correction(
        "The numerators of $pi_1$ and $pi_2$ in example 1",
        "after (13)",
        equations=["pi_1/pi_0 = {0}/D", "pi_2/pi_0 = {1}/D"],
        printed=["lambda*q12", "lambda*(mu_1 + q21)"],
        right=["lambda*q21", "lambda*(mu_1 + q12)"],
        definitions=["D = mu_1*mu_2 + q12*mu_2 + q21*mu_1"],
        symbols=_FIRST_EXAMPLE,
        consequence=Consequence("No", "The example's product form, and its condition on $p$, stand."),
    ),
    "example-1-tail": Correction(
        "The factor beside the product in $pi_k$, in example 1",
        "after (13)",
        equations=["pi_k = {0}*product(lambda/mu_i, i, 4, k)"],
        printed=["lambda*q12*pi_0/(mu_1*mu_2 + q12*mu_2 + q21*mu_1)"],
        right=["pi_3"],
        judged=["pi_k/pi_0"],
        symbols=_FIRST_EXAMPLE,
        consequence=Consequence("No", "The example's product form stands."),
    ),
    "example-2-split": Correction(
        "The first factor of $p$ in example 2",
        "caption of figure 5",
        equations=["p = {0}*((rho_1 - rho_2)/(rho_1^n - rho_2^n))"],
        printed=["rho_1^(n - 1)"],
        right=["rho_2^(n - 1)"],
        definitions=_LOADS,
        symbols=_SECOND_EXAMPLE,
        consequence=Consequence("Yes", "Example 2 has partial balance only with the right $p$."),
    ),
    "example-2-measure": Correction(
        "The last factors of the measure of example 2",
        "after (16)",
        equations=[
            "pi_blocked(n) = (1 - rho_1)*(1 - rho_2)*{0}",
            "pi_ready(n) = (1 - rho_1)*(1 - rho_2)*{1}",
        ],
        printed=["rho_1^n", "(rho_1^n - rho_2^n)/(rho_1 - rho_2)"],
        right=["rho_2^n", "rho_1*(rho_1^n - rho_2^n)/(rho_1 - rho_2)"],
        definitions=_LOADS,
        symbols=_SECOND_EXAMPLE,
        consequence=Consequence(
            "Only its proof", "Example 2 does have partial balance: see [example-2-balance]."
        ),
    ),
    "h-signs": Correction(
        "The exponentials in the TASEP's $h(s, t)$",
        "before (30)",
        equations=["h(s, t) = log(1 - d) + log((1 + d*{0}*({1} - 1))/(1 - d*{0}))"],
        printed=["exp(-s)", "exp(-t*v)"],
        right=["exp(s)", "exp(t*mu)"],
        symbols=_TASEP,
        consequence=Consequence("No", "No second derivative at $s = t = 0$ changes, so equation 30 stands."),
    ),
    "grand-canonical-variance": Correction(
        "The grand canonical variance",
        "after (30)",
        equations=["Var_GC(phi) = {0}"],
        printed=["d*(1 - d)^2/L"],
        right=["mu^2*d*(1 - d)^3/L"],
        judged=["L*Var_GC(phi)"],
        symbols=_TASEP,
        consequence=Consequence("No", "It is only set beside equation 30."),
    ),
    "direct-variance": Correction(
        "The last coefficient of the direct variance",
        "after (30)",
        equations=["Var(phi)/mu^2 = ((L + N - 3)/(L + N))*E_4 + E_2/(L + N) - {0}*E_2^2"],
        printed=["1/(L + N)^2"],
        right=["1"],
        definitions=[
            "E_2 = N*L/((L + N)*(L + N - 1))",
            "E_4 = N*(N - 1)*L*(L - 1)/((L + N)*(L + N - 1)*(L + N - 2)*(L + N - 3))",
        ],
        sequel=Sequel(
            "That comes to:",
            "Var(phi)/mu^2 = N*(N - 1)*L*(L - 1)/((L + N)^2*(L + N - 1)^2*(L + N - 2))",
        ),
        symbols=_TASEP,
        consequence=Consequence("No", "The limit drawn from it, equation 30, is right: see [direct-limit]."),
    ),
    "taylor-term": Correction(
        "The factor of the quadratic term of $F$",
        "second formula",
        equations=["F_2 = {0}*(epsilon^T @ H @ epsilon)"],
        printed=["1"],
        right=["1/2"],
        judged=["F_2/epsilon_1^2"],
        symbols=_FREE_ENERGY,
        consequence=Consequence("No", "The integral that follows has the factor."),
    ),
    "dual-hessian": Correction(
        "The dual Hessian",
        "seventh formula",
        equations=["H_star = {0}"],
        printed=["C^T @ H^-1 @ C"],
        right=["C @ H^-1 @ C^T"],
        columns=2,
        judged=["H_11_star", "H_12_star", "H_21_star", "H_22_star"],
        symbols=_FREE_ENERGY,
        consequence=Consequence(
            "No", "Section 4.2 uses the covariance matrix of equation 28, which is right."
        ),
    ),
}
