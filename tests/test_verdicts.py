"""`check` on the formulas of judged_formulas.py: a seeded sample, or all of them with --all-formulas."""

from collections import Counter
from random import Random

from judged_formulas import FALSE_CASES, TRUE_CASES

ALL_CASES = FALSE_CASES + TRUE_CASES
# Fewer true ones, since only a false one stops at its first counterexample.
SAMPLED_FALSE = 40
SAMPLED_TRUE = 12


def sampled_cases():
    random = Random(0)
    return random.sample(FALSE_CASES, SAMPLED_FALSE) + random.sample(TRUE_CASES, SAMPLED_TRUE)


def pytest_generate_tests(metafunc):
    """Give each case a seed of its own, which is the same whether or not the others are run."""
    if "case" in metafunc.fixturenames:
        cases = ALL_CASES if metafunc.config.getoption("--all-formulas") else sampled_cases()
        metafunc.parametrize(("case", "seed"), [(case, ALL_CASES.index(case)) for case in cases], ids=str)


def test_no_formula_is_misjudged(case, seed):
    finding = case.check(seed)
    assert finding.verdict == ("holds" if case.is_true else "false"), finding.evidence


def test_the_formulas_are_many_and_of_every_kind():
    assert len(FALSE_CASES) >= 300
    assert len(TRUE_CASES) >= 100
    assert min(Counter(case.kind for case in FALSE_CASES).values()) >= 10
    quantities = {case.quantity for case in FALSE_CASES}
    assert quantities == {"flow", "variance", "current_variance", "h", "weight", "weight_blocked"}
