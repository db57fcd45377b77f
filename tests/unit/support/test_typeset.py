"""Formulas and documents for a person. `test_parser.py` shows that a formula reads back as what was set."""

import html
import re
import xml.etree.ElementTree as ET

import pytest
import sympy as sp

from abtasep._support import typeset
from abtasep._support.typeset import Bullets, Display, Document, Equation, Grid, Heading, Labelled, Paragraph
from abtasep._support.typeset.formulas import Setter
from abtasep._support.typeset.latex import Latex, text_for_pdflatex
from abtasep._support.typeset.plain import Ascii, Unicode, columns_of

mu, rho, x, n, t, q12 = sp.symbols("mu_a rho x n t q12")
g = sp.Function("g")
LONG_SUM = sp.expand((mu + rho + x + q12) ** 4)
HOSTILE = r"<b>50% of $x_1$ \input{a} | [a](b) *c* `d` & #"


@pytest.mark.parametrize(
    ("formula", "unicode", "ascii", "latex"),
    [
        (1 - rho, "1 − ρ", "1 - rho", r"1 - \rho"),
        (q12 * x**2, "q₁₂ x²", "q12*x^2", "q_{12} x^{2}"),
        (mu * g(n - 1) / 2, "μ_a g(n − 1)/2", "mu_a*g(n - 1)/2", r"\frac{\mu_{a}}{2}\, g(n - 1)"),
        (x ** (2**n), "x^(2ⁿ)", "x^(2^n)", "x^{2^{n}}"),
        (g(x).diff(x) ** 2, "g′(x)²", "g'(x)^2", "g'(x)^{2}"),
        (sp.Derivative(mu * rho, x), "∂_x (μ_a ρ)", "d_x (mu_a*rho)", r"\partial_{x}\, (\mu_{a} \rho)"),
        (typeset.in_order(x**2, sp.S.Zero, -x, sp.S.One), "x² − x + 1", "x^2 - x + 1", "x^{2} - x + 1"),
        (typeset.Between(1, n, 3), "1 ≤ n ≤ 3", "1 <= n <= 3", r"1 \le n \le 3"),
        (sp.Float("1.5e-30"), "1.5 × 10⁻³⁰", "1.5 * 10^(-30)", r"1.5 \times 10^{-30}"),
        (
            1 + sp.Sum(x**n, (n, 1, sp.oo)),
            "1 + ∑[n = 1 … ∞] xⁿ",
            "1 + sum[n = 1 .. oo] x^n",
            r"1 + \sum_{n = 1}^{\infty} x^{n}",
        ),
    ],
    ids=str,
)
def test_a_formula_is_set_as_a_person_writes_it(formula, unicode, ascii, latex):
    assert [Setter(notation)(formula).code for notation in (Unicode(), Ascii(), Latex())] == [
        unicode,
        ascii,
        latex,
    ]


def test_nested_fractions_do_not_double_the_work_at_each_level():
    formula = x
    for _ in range(40):
        formula = 1 / (1 + formula)
    assert Setter(Latex())(formula).code.count(r"\frac") == 40


@pytest.mark.parametrize("width", [20, 47, 120])
@pytest.mark.parametrize("ascii", [False, True])
def test_no_line_is_wider_than_the_terminal(width, ascii):
    blocks = [
        Paragraph(["中" * 70, " and ", LONG_SUM]),
        Display(Equation(x, sp.sqrt(LONG_SUM) / LONG_SUM.subs(x, 2) + 7**300), ["for ", n >= 1]),
        Labelled(g(x), sp.Matrix([[LONG_SUM, 0], [1, 2]]), ["a", "b"], ["a", "b"]),
        Grid(["rule", "rate"], [["AO", LONG_SUM]]),
    ]
    text = typeset.as_terminal_text(Document("title", blocks), width=width, ascii=ascii)
    assert max(map(columns_of, text.splitlines())) <= width
    assert text.isascii() == ascii
    assert str(7**300) in re.sub(r"[\s.…]", "", text)


def test_a_matrix_has_its_labels_or_is_given_by_its_entries():
    document = Document(
        "", [Labelled(x, sp.Matrix([[mu * rho * q12, 0], [1, 2]]), ["on", "off"], ["on", "off"])]
    )
    assert typeset.as_terminal_text(document, width=80, ascii=False).splitlines() == [
        "               on          off",
        "    x =  on  ⎡ μ_a q₁₂ ρ   0   ⎤",
        "         off ⎣ 1           2   ⎦",
    ]
    narrow = typeset.as_terminal_text(document, width=30, ascii=False)
    assert "x[off, on] = 1" in narrow
    assert "The other entries of x" in narrow


def hostile_document():
    name = sp.Symbol(HOSTILE)
    blocks = [Heading(HOSTILE, anchor=HOSTILE), typeset.Contents(), Paragraph(HOSTILE), Bullets([HOSTILE])]
    return Document(HOSTILE, [*blocks, Grid([HOSTILE], [[name]]), Display(name, HOSTILE)])


def test_a_users_words_stay_words_in_html():
    page = typeset.as_html(hostile_document())
    body = ET.fromstring(page[page.index("<body>") : page.index("</html>")].replace("<wbr>", ""))
    assert body.find(".//b") is None
    assert body.find("p").text == HOSTILE
    assert body.find(".//mi").text.replace("\N{NO-BREAK SPACE}", " ") == HOSTILE
    assert html.escape(HOSTILE) in page[: page.index("<body>")]


@pytest.mark.parametrize("write", [typeset.as_markdown, typeset.as_notebook_markdown])
def test_a_users_words_stay_words_in_markdown(write):
    unescaped = re.sub(r"\\[^a-zA-Z]", "", write(hostile_document()))
    assert [markup for markup in ("<b>", "$x_1$", r"\input", "`d`") if markup in unescaped] == []
    assert not re.search(r"\[a\]|\*c\*", re.sub(r"\\text\{.*?\}", "", unescaped))


def test_a_paragraph_of_markdown_does_not_become_a_list():
    assert (
        typeset.as_markdown(Document("", [Paragraph("1. a"), Paragraph("- b\n# c")]))
        == "1\\. a\n\n\\- b \\# c\n"
    )


def test_letters_that_pdflatex_lacks_are_shown_by_number():
    assert text_for_pdflatex("é μ 中 --") == r"é \ensuremath{\mu} [U+4E2D] -{}-"


def test_a_value_is_not_searched_for_placeholders():
    assert typeset.sentence("{a} at $x$", a="{a} $x$") == ["{a} $x$", " at ", x]
