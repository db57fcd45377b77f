"""`check` on generated formulas: a seeded sample, or all of them with --all-formulas."""

from collections import Counter
from random import Random

from judged_formulas import FALSE_CASES, TRUE_CASES

SAMPLED_FALSE, SAMPLED_TRUE = 40, 12


def pytest_generate_tests(metafunc):
    if "case" in metafunc.fixturenames:
        cases = FALSE_CASES + TRUE_CASES
        chosen = cases
        if not metafunc.config.getoption("--all-formulas"):
            random = Random(0)
            chosen = random.sample(FALSE_CASES, SAMPLED_FALSE) + random.sample(TRUE_CASES, SAMPLED_TRUE)
        metafunc.parametrize(("case", "seed"), [(case, cases.index(case)) for case in chosen], ids=str)


def test_no_formula_is_misjudged(case, seed):
    finding = case.check(seed)
    assert finding.verdict == ("holds" if case.is_true else "false"), finding.evidence


def test_the_formulas_are_many_and_of_every_kind():
    assert len(FALSE_CASES) >= 300
    assert len(TRUE_CASES) >= 100
    assert min(Counter(case.kind for case in FALSE_CASES).values()) >= 10
    quantities = {case.quantity for case in FALSE_CASES}
    assert quantities == {"flow", "variance", "current_variance", "h", "weight", "weight_blocked"}
