"""Exact numbers with more digits than Python prints by default."""

import csv
import io
import pickle
import re
import sys
from contextlib import contextmanager
from fractions import Fraction

import gmpy2
import pytest
import sympy as sp

import abtasep as ab
from abtasep._support.spelling import spelled_formula
from abtasep._support.storage import Store
from abtasep.symbolic.printing import as_latex, as_text

LIMIT = 4_300
NEAR_ONE = "1 + 10^-900"  # its powers give long results on rings that take no time
LONG = 10**5000 + 1
LONG_TEXT = "1" + "0" * 4999 + "1"


@contextmanager
def limit_of(digits):
    before = sys.get_int_max_str_digits()
    sys.set_int_max_str_digits(digits)
    try:
        yield
        assert sys.get_int_max_str_digits() == digits
    finally:
        sys.set_int_max_str_digits(before)


@pytest.fixture(autouse=True)
def default_limit():
    with limit_of(LIMIT):
        yield


def queues(**kind):
    return ab.exact("zero-range", {"b": NEAR_ONE}, sites=10, cars=7, **kind)


def lattice():
    return ab.exact("abtasep", {"gamma": NEAR_ONE}, sites=5, cars=3, rational=True, current=True)


def formula():
    return ab.exact(
        "abtasep", {"gamma": "1 + 10^-2500", "mu_a": 3, "mu_b": 1}, sites=4, cars=2, symbolic=True
    )


def assert_reads_as(text, value):
    if isinstance(value, Fraction):
        assert gmpy2.mpq(text) == gmpy2.mpq(value.numerator, value.denominator)
    else:
        with limit_of(0):
            assert sp.sympify(text).subs("delta", 2) == value.subs("delta", 2)


def assert_whole_in_every_form(result, folder):
    table = result.table()
    table.save(folder / "saved.json")
    table.save(folder / "saved.csv")
    from_json = ab.load_table(folder / "saved.json").rows
    from_csv = csv.DictReader(io.StringIO((folder / "saved.csv").read_text()))
    shown = [repr(result), str(result)]
    in_notebook = re.sub(r"<[^>]*>|…", "", result._repr_html_())
    longest = 0
    for row, json_row, csv_row in zip(table.rows, from_json, from_csv, strict=True):
        for name, value in row.items():
            if isinstance(value, Fraction | sp.Expr):
                text = json_row[name]
                assert text == csv_row[name]
                assert all(text in form for form in shown)
                assert all(digits in in_notebook for digits in re.findall(r"\d{3,}", text))
                assert_reads_as(text, value)
                longest = max(longest, len(text))
    assert longest > LIMIT


@pytest.mark.parametrize(
    ("solve", "tables"),
    [
        (lambda: queues(rational=True), "law flow_law queue_law"),
        (lambda: queues(symbolic=True), "law flow_law queue_law"),
        (lattice, "law flow_law species profile jams correlations"),
        (formula, "law"),
    ],
)
def test_a_result_and_its_tables_are_shown_and_saved_whole(solve, tables, tmp_path):
    result = solve()
    assert_whole_in_every_form(result, tmp_path)
    for name in tables.split():
        assert_whole_in_every_form(getattr(result, name)(), tmp_path)


@pytest.mark.parametrize(("limit", "b"), [(640, "1 + 10^-200"), (LIMIT, NEAR_ONE)])
def test_the_values_are_fractions_that_print(limit, b):
    with limit_of(limit):
        result = ab.exact("zero-range", {"b": b}, sites=10, cars=7, rational=True)
        for value in (result.flow, result.queue_law().rows[0]["probability"]):
            copied = pickle.loads(pickle.dumps(value))
            assert isinstance(value, Fraction)
            assert_reads_as(f"{copied}", value)
            assert repr(value) == f"Fraction({str(value).replace('/', ', ')})"


def test_a_table_or_a_checkpoint_takes_any_long_number(tmp_path):
    row = {"whole": -LONG, "fraction": Fraction(3, LONG), "no_remainder": Fraction(LONG), "short": 7}
    expected = {"whole": f"-{LONG_TEXT}", "fraction": f"3/{LONG_TEXT}", "no_remainder": LONG_TEXT, "short": 7}
    table = ab.Table((row,), {"format_version": 1})
    table.save(tmp_path / "saved.json")
    assert ab.load_table(tmp_path / "saved.json").rows == (expected,)
    assert repr(table).count(LONG_TEXT) == 3
    Store(tmp_path / "kept", row, 1, True).put("point", row)
    assert Store(tmp_path / "kept", row, 1, True).get("point") == expected


def test_formulas_keep_their_signs_and_brackets():
    x = sp.Symbol("x")
    ratio = sp.Rational(LONG, 3)
    for value in (-ratio, x / LONG - ratio, ratio**x, x**-ratio, 1 / (x - 1 / ratio), ratio * 2**x):
        texts = [spelled_formula(value), as_text(value)]
        with limit_of(0):
            assert [sp.sympify(text) for text in texts] == [value, value]
    assert as_latex(-ratio * x) == rf"- \frac{{{LONG_TEXT} x}}{{3}}"
    assert as_text([sp.Eq(x, LONG), sp.Matrix([[x, LONG]])]) == f"[x = {LONG_TEXT}, [x, {LONG_TEXT}]]"


def test_a_derivation_is_written_as_text_and_as_latex():
    derived = ab.derive("mm1", {"mu": "1 + 10^-2500"})

    def long_numbers():
        tables = [derived.table().to_json(), derived.table(latex=True).to_csv()]
        # The note carries a long number on over several lines.
        text = re.sub(r"\n *…", "", derived.text(full=True, ascii=False))
        latex = re.sub(r"( \\displaybreak\S*)? \\\\\n.{11}\\ldots ", "", derived.latex(full=True))
        texts = [text, latex, *tables]
        return [
            sorted(digits for digits in re.findall(r"\d+", text) if len(digits) > LIMIT) for text in texts
        ]

    with limit_of(0):
        by_sympy = long_numbers()
    assert all(by_sympy)
    assert long_numbers() == by_sympy


@pytest.mark.optional
@pytest.mark.parametrize("kind", ["rational", "symbolic"])
def test_pandas_can_show_and_save_them(kind):
    pytest.importorskip("pandas")
    table = queues(**{kind: True}).table()
    frame = table.to_pandas()
    (flow,) = (row["flow"] for row in csv.DictReader(io.StringIO(table.to_csv())))
    assert flow in frame.to_csv()
    assert flow[:20] in frame.to_html()
    assert "flow" in repr(frame[["flow"]])


def test_a_long_number_may_be_a_parameter_or_be_refused_by_name():
    assert "10000" in repr(ab.exact("tasep", {"mu": "1 + 10^-5000"}, sites=4, cars=2, rational=True))
    with pytest.raises(ab.InputError, match="got a number of thousands of digits"):
        ab.exact("tasep", sites=10**5000, cars=2)
    with pytest.raises(ab.InputError, match="must be positive"):
        ab.load_model("mm1", {"lambda": "-10^5000"})
    with pytest.raises(ab.InputError, match="the largest rate allowed"):
        ab.exact(ab.QueueModel(departures=[{"rate": "10^4500"}]), sites=4, cars=2)
