import pytest
import sympy as sp

import abtasep as ab
from abtasep.symbolic.printing import NamedResults, as_latex, as_text, escaped

x, y = sp.symbols("x y")


class Theory(NamedResults):
    NAMES = ("half", "laws", "remark")
    half = x / 2
    laws = (sp.Eq(x, y), sp.Eq(y, 1))
    remark = "50% true"


def test_special_characters_are_escaped():
    assert escaped(r"a_b & 5% <\>") == r"a\_b \& 5\% \textless{}\textbackslash{}\textgreater{}"


@pytest.mark.parametrize(
    ("name", "latex"),
    [
        ("mu_a", r"\mu_{a}"),
        ("q12", "q_{12}"),
        ("λ", r"\lambda"),
        ("radot", r"\mathrm{radot}"),
        ("a_b_c", r"a_{\mathrm{b\_c}}"),
        ("_", r"\_"),
    ],
)
def test_a_users_name_stays_one_word(name, latex):
    assert as_latex(sp.Symbol(name)) == as_latex(sp.Dummy(name)) == latex


def test_a_phases_name_stays_one_word_in_a_weight():
    assert as_latex(sp.Function("pi_a_b")(x)).startswith(r"\pi_{\mathrm{a\_b}}")
    assert as_latex(sp.Function("g")(x)) == sp.latex(sp.Function("g")(x))


@pytest.mark.parametrize(
    ("formula", "text"),
    [
        (sp.Eq(sp.Dummy("s"), y), "s = y"),
        (sp.Matrix([[x, 1]]), "[x, 1]"),
        (sp.Matrix([x, 1]), "[[x], [1]]"),
        (sp.MatMul(sp.Matrix([[y]]), sp.MatPow(sp.ImmutableMatrix([[2]]), x - 1)), "[y] * [2]**(x - 1)"),
    ],
)
def test_formulas_are_plain_text_on_one_line(formula, text):
    assert as_text(formula) == text


def test_a_remark_is_text_in_both_forms():
    assert (as_text("a_b"), as_latex("a_b")) == ("a_b", r"\text{a\_b}")


def test_named_results_print_one_line_each():
    assert repr(Theory()) == "half: x/2\nlaws: (x = y, y = 1)\nremark: 50% true"
    assert Theory().latex("half") == r"\frac{x}{2}"
    assert Theory()._repr_html_() is None


def test_named_results_become_one_row():
    table = Theory().table()
    assert table.rows == ({"half": "x/2", "laws": ["x = y", "y = 1"], "remark": "50% true"},)
    assert (table.meta["theory"], Theory().warnings) == ("Theory", [])
    assert Theory().table(latex=True).column("half") == [r"\frac{x}{2}"]


def test_a_wrong_name_gets_a_suggestion():
    with pytest.raises(ab.InputError, match="Did you mean 'laws'"):
        Theory()["law"]
