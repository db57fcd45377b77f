from fractions import Fraction

import pytest

import abtasep as ab
from abtasep._support.wording import worded_for
from abtasep.models.files import load_models
from abtasep.models.system_input import read_system


def system(model, **size):
    return read_system(load_models(model, None), **size)


@pytest.mark.parametrize(
    ("model", "size", "expected"),
    [
        ("tasep", {"sites": 10, "density": "0.33"}, (10, 3, Fraction(3, 10), 10)),
        ("abtasep", {"start": "AOBOO", "cars": 2}, (5, 2, Fraction(2, 5), 5)),
        ("open-tasep", {"sites": 6}, (6, 0, None, 5)),
        ("ramps", {"sites": 6}, (6, None, None, 6)),
        ("ramps", {"sites": 6, "cars": 2}, (6, 2, None, 6)),
        (["mm1", "zero-range"], {"cars": 3}, (5, 3, Fraction(3, 5), 5)),
    ],
)
def test_sites_cars_density_and_bonds(model, size, expected):
    found = system(model, **size)
    assert (found.sites, found.cars, found.density, found.bonds) == expected


@pytest.mark.parametrize(
    ("model", "size", "message"),
    [
        ("tasep", {"sites": 10}, "needs the number of cars"),
        ("tasep", {"sites": 10, "cars": 2, "density": 0.2}, "not both"),
        ("tasep", {"start": "AOO", "sites": 4}, "has 3 sites, not 4"),
        ("tasep", {"start": "AOO", "density": "2/3"}, "has 1 cars, not 2"),
        ("open-tasep", {"sites": 6, "cars": 2}, "finds its own density"),
        ("mm1", {"sites": 6, "cars": 2, "start": "uniform"}, "lattice models only"),
        (["mm1", "zero-range"], {"sites": 6, "cars": 3}, "no multiple"),
    ],
)
def test_the_simulator_and_the_solver_refuse_the_same_sizes(model, size, message):
    has_a_default = size == {"sites": 10}
    for job in [ab.exact] if has_a_default else [ab.exact, ab.simulate]:
        with pytest.raises(ab.InputError, match=message):
            job(model, **size)


def test_a_message_names_what_its_reader_types():
    with pytest.raises(ab.InputError, match=r"\(`cars`\) or the density \(`density`\)"):
        system("tasep", sites=10)
    with (
        worded_for(command=True),
        pytest.raises(ab.InputError, match=r"\(--cars\) or the density \(--density\)"),
    ):
        system("tasep", sites=10)
