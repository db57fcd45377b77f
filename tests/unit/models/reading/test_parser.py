"""Formulas as they stand in a paper, against the same formulas built in SymPy."""

from contextlib import suppress

import pytest
import sympy as sp
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import abtasep as ab
from abtasep._support.typeset.boxes import lines_of
from abtasep._support.typeset.formulas import Setter
from abtasep._support.typeset.latex import Latex
from abtasep._support.typeset.plain import Ascii, Unicode
from abtasep.models import arithmetic
from abtasep.models.expressions import claimed_formula, spelled
from abtasep.symbolic.printing import as_latex

NAMES = ["mu", "rho", "mu_a", "lambda", "q12", "p", "q", "n", "x", "speed"]
mu, rho, mu_a, lam, q12, p, q, n, x, speed = SYMBOLS = sp.symbols(NAMES)
half = sp.S.Half


def read(text, names=NAMES):
    return claimed_formula(text, names, "test")


SPELLINGS = {
    mu * rho * (1 - rho): [
        "μ ρ (1−ρ)",
        "μρ(1–ρ)",
        "mu rho(1 - rho)",
        "𝜇𝜌（1－𝜌）",
        "µ·ρ⋅[1 − ρ]",
        r"\mu \rho (1-\rho)",
        r"$\mu\,\varrho\left(1-\rho\right)$",
        r"\[ \mu \cdot \rho \times \bigl\{ 1 - \rho \bigr\} \]",
        "\\mu \rho \\left(1-\rho\right)",  # not a raw string, so \r is a carriage return
    ],
    mu**2 * rho**2: ["μ²ρ²", "μ^2ρ^2", r"\mu^{2}\rho^2", "(μρ)²", "mu**2 rho**2"],
    2 * mu: ["2 mu", "2mu", "2μ", r"2\mu", "200% * mu"],
    mu_a * rho: [
        "μ_aρ",
        "μₐρ",
        r"\mu _ a \rho",
        "μ_a\u2062ρ",
        r"\mu_a\rho",
        r"\mu_{a} \rho",
        r"\mu_\text{a}\rho",
        r"\mu_{\rm a}\rho",
    ],
    mu_a**2: ["μ_a²", r"\mu_a^2", r"\mu^2_a", r"\mu^{2}_{a}"],
    q12: ["q_{12}", "q₁₂", "q_12", "q_{1,2}"],
    2 * p * q: ["2pq", "2 p q", "2p(q)"],
    speed: [r"\mathrm{speed}", r"\text{ speed }"],
    mu / 2: [
        r"\frac{\mu}{2}",
        r"\frac\mu2",
        r"\frac12\mu",
        r"\tfrac 1 2 \mu",
        "½μ",
        r"{\mu \over 2}",
        "\frac{μ}{2}",
    ],
    (lam / mu) ** (n - 1): ["(λ/μ)ⁿ⁻¹", r"\left(\frac{\lambda}{\mu}\right)^{n-1}"],
    x * sp.sqrt(2): ["x√2", "√(2) x", r"\sqrt{2} x", r"\sqrt2 x", "SQRT(2)x"],
    x ** sp.Rational(1, 3): [r"\sqrt[3]{x}", "x^{1/3}", "x^⅓"],
    mu * sp.exp(-x): [
        "μe^{-x}",
        r"\mu{\rm e}^{-x}",
        r"\mu \mathrm{e}^{-x}",
        r"\mu\exp(-x)",
        "μexp(-x)",
        "mu Exp[-x]",
        "μ e⁻ˣ",
    ],
    x * sp.log(x): ["x ln x", r"x\log x", r"x \ln\left(x\right)", "x LOG(x)"],
    sp.log(x) ** 2: [r"\log{\left(x \right)}^{2}", "log(x)²"],
    sp.Min(x, half): [r"\min\{x, 1/2\}", r"\min\left(x, \frac{1}{2}\right)", "Min(x, 50%)"],
    sp.binomial(n, 2, evaluate=False): [r"\binom{n}{2}", r"\binom n2", r"{n \choose 2}"],
    x**n / sp.factorial(n): ["x^n/n!", r"\frac{x^n}{n!}"],
    p * sp.Abs(x - 1, evaluate=False): ["p|x - 1|", r"p\left|x-1\right|", r"\lvert x-1\rvert p"],
    sp.floor(n / 2, evaluate=False): ["⌊n/2⌋", r"\left\lfloor \frac{n}{2} \right\rfloor"],
    mu * 2**n: ["μ 2^n", r"\mu\,2^{n}"],
    p * x / q: ["p/q*x", "(p/q) x", "x p/q"],
    sp.Integer(10_000): [
        "10_000",
        "10 000",
        "10'000",
        "10\u202f000",
        "10⁴",
        "1×10^4",
        r"10\,000",
        "１００００",
    ],
    sp.Integer(2_500_000): ["2,500,000", "2 500 000", "2.5E6"],
    sp.Rational(1, 5): ["20%", "20 %", r"20\%", "2·10⁻¹", "⅕"],
}


@pytest.mark.parametrize("formula", SPELLINGS, ids=str)
def test_each_spelling_is_the_same_formula(formula):
    assert {text: read(text) for text in SPELLINGS[formula]} == dict.fromkeys(SPELLINGS[formula], formula)


@pytest.mark.parametrize(
    ("text", "first", "second"),
    [
        ("1/2 x", "(1/2)*x", "1/(2*x)"),
        ("1/2x", "(1/2)*x", "1/(2*x)"),
        ("p + μ/2(1-ρ)", "(μ/2)*(1-ρ)", "μ/(2*(1-ρ))"),
        ("p/qx", "(p/q)*x", "p/(q*x)"),
        (r"1/\mu\rho", r"(1/\mu)*\rho", r"1/(\mu*\rho)"),
        ("e^-2x", "(e^-2)*x", "e^(-2*x)"),
        (r"e^-2\mu", r"(e^-2)*\mu", r"e^(-2*\mu)"),
        ("e^-mu(n-1)", "(e^-mu)*(n-1)", "e^(-mu*(n-1))"),
        ("x^pq", "(x^p)*q", "x^(p*q)"),
        ("log 2x", "(log 2)*x", "log(2*x)"),
        ("√x/2", "(√x)/2", "√(x/2)"),
    ],
)
def test_two_readings_are_both_named_and_can_be_pasted(text, first, second):
    with pytest.raises(ab.InputError) as refusal:
        read(text)
    assert f"two readings: write {first} or {second}" in str(refusal.value)
    assert read(first) != read(second)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,5", "1.5 with a decimal comma, or the list 1; 5"),
        ("1,000", "1000 with a thousands separator, or 1.000 with a decimal comma"),
        ("100,200,300", "100200300 with a thousands separator, or the list 100; 200; 300"),
        ("min(n, 1,000)", "1000 with a thousands separator"),
        ("exp(-0,5*x)", "decimal comma"),
        ("1 500", "1500 with a thousands separator, or the list 1; 500"),
        ("0.1 0.2", "expected an operator"),
        (" ", "a value is missing"),
        ("(1-ρ)2", "expected an operator"),
        ("ρ2", "unknown symbol 'ρ2'"),
        ("murho", "unknown symbol"),
        ("xx", "unknown symbol"),
        ("MU", "Did you mean 'mu'"),
        ("2e", "unknown symbol 'e'"),
        ("2½", "two readings"),
        (r"2\frac{1}{2}", "two readings"),
        ("7 % n", "never a remainder"),
        ("n!!", "expected an operator"),
        ("(x]", "closing bracket"),
        (r"\bar\rho", "one minus"),
        (r"\hat\rho", r"command \\hat is not understood"),
        (r"\begin{pmatrix} n \\ 2 \end{pmatrix}", r"command \\begin is not understood"),
        ("μρ(1−ρ)   (4.2)", "number of an equation"),
        (r"2\,\frac1{2}", "two readings"),
        ("mu/2 % - 1", "start of a comment"),
        ("x^2% - 1", "start of a comment"),
        ("μₙ", "unknown symbol"),
        ("(λ/μ)ₙ", "unknown symbol"),
        ("μρ(1−ρ) [3]", "or a source"),
        ("1 − √1 − 4x", "how far this sqrt reaches"),
        ("0{,}5", "decimal comma"),
        (r"\frac{1}", "ends too soon"),
        ("sin(x)", "unknown function"),
        ("√" * 100 + "2", "nested"),
        (r"\frac{1}{" * 100 + "2" + "}" * 100, "nested"),
        ("9⁹⁹⁹⁹⁹⁹⁹⁹⁹", "too large"),
    ],
    ids=lambda text: text[:20],
)
def test_what_is_refused(text, message):
    with pytest.raises(ab.InputError, match=message):
        read(text)


def test_a_greek_letter_and_its_name_differ_only_if_both_are_defined():
    assert read("mu", ["μ"]) == sp.Symbol("μ")
    assert read("mu - 2μ", ["μ", "mu"]) == mu - 2 * sp.Symbol("μ")
    with pytest.raises(ab.InputError, match="unknown symbol 'mu'"):
        read("mu", ["m", "u"])
    with pytest.raises(ab.InputError, match=r"could be mu_p or μ\*p"):
        read("μp", ["mu", "p", "mu_p"])


@pytest.mark.parametrize("name", ["e", "ln", "exp", "Exp", "pq", "a²", "x₁", "_a", "a_", "ℓ", "u"])
def test_a_defined_name_is_never_taken_for_anything_else(name):
    assert read(f"p*q +\n{name}^2", ["p", "q", "a", name]) == p * q + sp.Symbol(name) ** 2


def test_an_unknown_function_is_no_product_of_its_letters():
    with pytest.raises(ab.InputError, match="unknown function"):
        read("tanh(n)", ["t", "a", "n", "h"])
    assert read(r"\phi - \varphi", ["phi", "varphi"]) == sp.Symbol("phi") - sp.Symbol("varphi")


def applied(operation, *arguments):
    try:
        formula = arithmetic.apply(operation, list(arguments))
    except ab.InputError:
        assume(False)
    assume(not formula.has(sp.nan, sp.zoo, sp.oo, sp.I, sp.pi))
    return formula


FORMULAS = st.recursive(
    st.sampled_from(SYMBOLS) | st.fractions(-20, 20, max_denominator=12).map(sp.Rational),
    lambda parts: (
        st.builds(
            applied, st.sampled_from([sp.Add, sp.Mul, sp.Pow, sp.Min, sp.Max, sp.binomial]), parts, parts
        )
        | st.builds(applied, st.sampled_from([sp.Add, sp.Mul]), parts, parts, parts)
        | st.builds(applied, st.sampled_from([sp.exp, sp.log, sp.Abs, sp.floor, sp.factorial]), parts)
    ),
    max_leaves=8,
)
POINT = {symbol: sp.Rational(13 + 7 * index, 41) for index, symbol in enumerate(SYMBOLS)}


def in_unicode(formula):
    text = spelled(formula)
    for typed, typeset in {
        "**2 ": "² ",
        "**": "^",
        "*": "·",
        "-": "−",
        "mu": "μ",
        "rho": "ρ",
        "sqrt": "√",
    }.items():
        text = text.replace(typed, typeset)
    return text


def is_same(first, second):
    """Printing may regroup the terms, so formulas that differ are compared at a point."""
    if first == second:
        return True
    one, other = (complex(formula.xreplace(POINT).evalf()) for formula in (first, second))
    return one == pytest.approx(other, rel=1e-9)


def as_set_in(notation, width):
    """The formula as a person is shown it, broken into lines of this width."""

    def printed(formula):
        text = " ".join(line.code for line in lines_of(Setter(notation)(formula), width))
        return text.replace(" " + notation.sign("…").code, "")  # where a long number goes on

    printed.__name__ = f"{type(notation).__name__}-{width}"
    return printed


SET_FOR_A_PERSON = [
    as_set_in(Ascii(), 12),
    as_set_in(Unicode(), 12),
    as_set_in(Latex(), 500),
    as_set_in(Latex(), 30),
]


@pytest.mark.parametrize("printed", [spelled, in_unicode, as_latex, *SET_FOR_A_PERSON])
@settings(max_examples=100)
@given(FORMULAS)
def test_printing_and_reading_agree(printed, formula):
    assert is_same(read(printed(formula)), formula)


def test_a_misread_formula_would_be_noticed():
    assert not is_same(read("p/q*x"), p / (q * x))


PIECES = (
    r"0 1 2 9 .5 1e3 _ , % ! ^ ** * / + - ( ) [ ] { } | ² ⁻ ½ √ ⌊ ⌋ e x n μ ρ mu exp log min binomial "
    r"\frac \sqrt \binom \left \right \over \mu \text \ $"
)


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*PIECES.split(), " "]), max_size=10).map("".join))
def test_any_text_is_a_formula_or_a_clear_error(text):
    with suppress(ab.InputError):
        assert read(text).free_symbols <= set(SYMBOLS)
