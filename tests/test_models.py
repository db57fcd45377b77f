"""Reading models: from files however saved, from dictionaries, and from Python."""

import pytest
import sympy as sp

import abtasep as ab
from abtasep.models.files import MAX_FILE_BYTES, model_from_dict, model_text
from abtasep.models.lattices.moves import ANY, Move, moves_of
from abtasep.models.queues.levels import levels_of

TEXT = model_text("abtasep")


def load(tmp_path, content):
    path = tmp_path / "mine.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return ab.load_model(path)


@pytest.mark.parametrize("name", ab.builtin_models())
def test_a_model_survives_its_own_dictionary(name):
    stored = ab.load_model(name).to_dict()
    assert model_from_dict(stored, name).to_dict() == stored


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r\n"),
        ("# modèle à deux vitesses\n" + TEXT).encode("cp1252"),
        TEXT.replace("->", "→"),
        TEXT.replace('"AO -> OA" = "mu_a"', '  " A O  ->OA "\u00a0=  " mu_a "'),
    ],
    ids=["mark", "utf-16", "utf-16-be", "crlf", "legacy", "arrow", "spaces"],
)
def test_files_read_the_same_however_saved(tmp_path, content):
    assert load(tmp_path, content).to_dict() == ab.load_model("abtasep").to_dict()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mu_b = 10", "mu_b = 10,5", "decimal comma"),
        ('= "gamma"', '= "0,5"', "decimal comma"),
        ('= "gamma"', '= "gama"', "Did you mean 'gamma'"),
        ('= "gamma"', '= "-gamma"', "negative"),
        ('= "gamma"', '= "1/(gamma - 10)"', "finite"),
        ('= "gamma"', "= nan", "finite"),
        ('= "gamma"', '= "9**9**9"', "too large"),
        ('= "gamma"', "= \"__import__('os').getcwd()\"", "unknown function"),
        ('= "gamma"', '= "' + "(" * 10_000 + "1" + ")" * 10_000 + '"', "longer than"),
        ('= "gamma"', '= "' + "(" * 100 + "1" + ")" * 100 + '"', "nested"),
        ("BO -> AO", "BO AO", "arrow"),
        ("BO -> AO", "BO -> A", "both sides"),
        ("BO -> AO", "BO -> XO", "unknown species"),
        ("holes =", "hole =", "Did you mean 'holes'"),
        ('= "gamma"', "= “gamma”", "curly quotes"),
        ('= "gamma"', "= gamma", "need quotes"),
        ('kind = "lattice"', "", '"kind" is missing'),
        ('kind = "lattice"', 'kind = "latice"', "Did you mean 'lattice'"),
        ('cars = ["A", "B"]', "", "'cars' is missing"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_files_name_the_cause(tmp_path, old, new, message):
    with pytest.raises(ab.InputError, match=message):
        load(tmp_path, TEXT.replace(old, new))


def test_a_file_that_cannot_be_read_is_named(tmp_path):
    with pytest.raises(ab.InputError, match="does not exist"):
        ab.load_model(tmp_path / "absent.toml")
    with pytest.raises(ab.InputError, match="cannot read"):
        ab.load_model(tmp_path)
    with pytest.raises(ab.InputError, match="larger than"):
        load(tmp_path, "#" * (MAX_FILE_BYTES + 1))
    with pytest.raises(ab.InputError, match="unknown encoding"):
        load(tmp_path, TEXT.replace("gamma", "gammé").encode("cp1252"))


def test_probabilities_above_one_name_their_entries():
    arrivals = [{"from": "a", "to": "b", "probability": "n/3"}]
    queue = ab.QueueModel(phases=["a", "b"], departures=[{"rate": 1, "to": "a"}], arrivals=arrivals)
    with pytest.raises(ab.InputError, match="arrivals entry 1.*n = 4|n = 4.*arrivals entry 1"):
        levels_of(queue).table(10)


def test_any_identifier_names_a_parameter_and_numbers_are_exact():
    parameters = {"N": 0.1, "E": "1/3", "μ": 2}
    model = ab.LatticeModel(cars=["A"], holes=["O"], parameters=parameters, rules={"AO -> OA": "N*E*μ"})
    assert {symbol.name for symbol in model.rules[0].rate.free_symbols} == set(parameters)
    assert list(model.parameters.values()) == [sp.Rational(1, 10), sp.Rational(1, 3), 2]


def test_two_speeds_are_the_papers_model():
    built_in = ab.fundamental_diagram("abtasep", density=0.2, method="jam")
    two_speeds = ab.fundamental_diagram(ab.multi_speed([100, 10], 10, 1), density=0.2, method="jam")
    assert two_speeds.rows == built_in.rows


def test_a_wide_rule_is_one_move():
    long_hop = ab.LatticeModel(cars=["A"], holes=["O"], rules={"A*O -> O*A": 5})
    assert moves_of(long_hop).moves == (Move((0, ANY, 1), (1, ANY, 0), rate=5, displacement=2),)
    assert long_hop.to_dict()["rules"] == {"A*O -> O*A": "5"}


@pytest.mark.parametrize(
    ("when", "levels"),
    [
        ("n == 0 or 2 <= n < 4", [0, 2, 3]),
        ("n ≥ 4 or n > 0 and n < 2", [1, 4, 5]),
        ("n != 3", [0, 1, 2, 4, 5]),
    ],
)
def test_a_condition_reads_as_in_python(when, levels):
    queue = ab.QueueModel(phases=["a", "b"], departures=[{"rate": 1}], arrivals=[{"to": "b", "when": when}])
    assert [level for level in range(6) if queue.entries[0].when(level)] == levels


def test_a_missing_arrival_rate_is_asked_for_as_a_python_argument():
    queue = ab.QueueModel(departures=[{"rate": "2*lambda"}])
    with pytest.raises(ab.InputError, match='parameters={"lambda": VALUE}'):
        levels_of(queue).table(3)
