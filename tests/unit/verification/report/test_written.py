"""Our own formulas are shown as they were written, and marks are read only in our own sentences."""

import pickle

import pytest

from abtasep._support.typeset import Code, Document, Link, Paragraph, as_terminal_text
from abtasep.verification.claims import CLAIMS
from abtasep.verification.prose import Prose
from abtasep.verification.report.written import as_written, worded


def shown(text):
    return as_terminal_text(Document("", [Paragraph(text)]), width=120, ascii=False)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 - eta*kappa", "1 − ηκ"),
        ("lambda - (delta - 1)", "λ − (δ − 1)"),
        ("(rho - 1)*(1 - eta)", "(ρ − 1)(1 − η)"),
        ("0 <= rho < 1", "0 ≤ ρ < 1"),
        ("gamma = 10 delta", "γ = 10δ"),
        ("1 = 1", "1 = 1"),
    ],
)
def test_a_formula_keeps_its_form(text, expected):
    assert shown(as_written(text)).replace(" ", "") == expected.replace(" ", "")


def test_marks_are_left_out_of_the_plain_text():
    prose = pickle.loads(pickle.dumps(Prose("At $mu = 1$, see [rho-1], [phi] and `fd`.")))
    assert prose == "At mu = 1, see rho-1, phi and fd."
    assert worded(prose, {"phi": "phi"})[3::2] == [Code("rho-1"), Link("phi", "phi"), Code("fd")]
    assert worded(prose.marked) == [prose.marked]


def test_each_built_in_sentence_can_be_set_and_names_only_claims_that_exist():
    ids = {claim.id: claim.id for claim in CLAIMS}
    for text in (text for claim in CLAIMS for text in (claim.statement, claim.note, claim.regime)):
        assert not set(text) & set("$`{}")
        parts = worded(text, ids)
        assert [part for part in parts if isinstance(part, Code) and not part.words.startswith("fd ")] == []
        assert not any("_" in part for part in parts if isinstance(part, str)), text
