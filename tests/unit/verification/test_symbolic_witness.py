"""What the symbolic witness concludes when it finds no proof."""

import pytest

import abtasep as ab


@pytest.mark.parametrize("other_way", [{"derived": "x*x"}, {"numeric": lambda point: point.x**2}])
def test_a_failed_proof_does_not_refute_a_true_claim(other_way):
    claim = ab.Claim(
        "square", "", domain={"x": (1, 3)}, formula="x^2", proof=lambda claimed: [claimed[0] - 1], **other_way
    )
    assert ab.judge(claim).evidence == "confirmed numerically, not proved"


def test_a_difference_beyond_the_digits_compared_refutes():
    claim = ab.Claim("square", "", domain={"x": (1, 3)}, formula="x^2 + 10^(-30)", derived="x^2")
    assert ab.judge(claim).verdict == "misprint"
