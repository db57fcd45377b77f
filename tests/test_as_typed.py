"""Input as people type it: in options, in files and in Python."""

import warnings
from fractions import Fraction
from pathlib import Path

import pytest
import sympy as sp

import abtasep as ab
from abtasep.models.files import model_text
from abtasep.models.sizes import read_values
from abtasep.verification.checking.notation import as_typed, read_statement

pytestmark = pytest.mark.filterwarnings("error::abtasep.InputWarning")

RUN = "--sites 12 --cars 4 --time 5 --burn-in 1 --seed 1 --json"


@pytest.mark.parametrize(
    ("typed", "usual"),
    [
        (
            f"SIMULATE TASEP --Start JAM --kernel Rejection_Free -P μ=2 {RUN.replace('burn-in', 'BURN_IN')}",
            f"simulate tasep --start jam --kernel rejection-free -p mu=2 {RUN}",
        ),
        (f"simulate MM1 --kernel AUTO {RUN}", f"simulate mm1 {RUN}"),
        (
            "simulate mm1 -p λ=50% --time 1_000 --seed 1 --json",
            "simulate mm1 -p lambda=0.5 --time 1000 --seed 1 --json",
        ),
        (
            "fd --method JAM;Car-Queue --density 10% 20% -p \\mu_{a} = 50 γ=2 --json",
            "fd --method jam,car-queue --density 0.1,0.2 -p mu_a=50 -p gamma=2 --json",
        ),
        (
            "sweep --method jam -p δ=1, 2 --density 0.5 --sites 1 000 --workers 1 --seed 0 --json",
            "sweep --method jam -p delta=1;2 --density 0.5 --sites 1000 --workers 1 --seed 0 --json",
        ),
        (
            "exact —sites 4 –-cars 2 -p γ=2,δ=3 --start UNIFORM --show Jams --theta -1:1:3 --json",
            "exact --sites 4 --cars 2 -p gamma=2 -p delta=3 --start uniform --show jams --json",
        ),
        ("wave -p η=0.9 -p KAPPA=2 -p ν=10 --json", "wave -p eta=0.9 -p kappa=2 -p nu=10 --json"),
        ("figure State_Graphs --source", "figure state-graphs --source"),
    ],
    ids=lambda text: text[:12],
)
def test_a_command_as_typed_gives_the_same_output(command, typed, usual):
    result = command(typed)
    assert (result.status, result.out) == (0, command(usual).out)


def test_the_programs_words_in_a_file_take_any_case_and_the_users_do_not(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text(
        'Kind = "QUEUE"\nCLIENTS = "Holes"\nPhases = ["on", "ON"]\nParameters = { a = 1, A = "20%" }\n'
        "Departures = [{ From = 'on', TO = 'ON', Rate = '2a MIN(n, A)', When = 'N = 1 OR n > 2' }]\n"
    )
    queue = ab.load_model(path)
    (entry,) = queue.entries
    assert (queue.clients, entry.source, entry.target) == ("holes", "on", "ON")
    assert entry.value == sp.sympify("2*a*Min(n, A)")
    assert [level for level in range(5) if entry.when(level)] == [1, 3, 4]
    assert dict(queue.parameters) == {"a": 1, "A": sp.Rational(1, 5)}
    assert ab.as_queue("ABTASEP", "Cars").clients == "holes"


def test_what_is_the_users_own_comes_before_a_word_in_another_case(command):
    Path("TASEP").write_text(model_text("mm1"))
    assert isinstance(ab.load_model("TASEP"), ab.QueueModel)
    assert isinstance(ab.load_model("tasep"), ab.LatticeModel)
    model = ab.LatticeModel(cars=["J", "A"], holes=["M"], rules={"JM -> MJ": 1, "AM -> MA": 1})
    assert ab.exact(model, start="JAM").meta["sites"] == 3


def test_a_greek_letter_and_its_name_set_one_parameter_unless_the_model_has_both():
    both = ab.LatticeModel(
        cars=["A"], holes=["O"], rules={"AO -> OA": "mu + μ"}, parameters={"mu": 1, "μ": 2}
    )
    assert dict(both.with_parameters(μ=5).parameters) == {"mu": 1, "μ": 5}
    with pytest.raises(ab.InputError, match="'gamma' is given twice"):
        ab.load_model("abtasep", {"γ": 1, "gamma": 2})
    with pytest.raises(ab.InputError, match="unknown parameter 'GAMMA'"):
        ab.load_model("abtasep", {"GAMMA": 1})


def test_a_queues_λ_is_its_arrival_rate_unless_a_rate_uses_it():
    queue = ab.QueueModel(departures=[{"rate": "μ"}], parameters={"λ": 1, "μ": 2})
    assert dict(queue.parameters) == {"lambda": 1, "μ": 2}
    with pytest.warns(ab.InputWarning, match="λ is an ordinary parameter"):
        queue = ab.QueueModel(departures=[{"rate": "λ"}], parameters={"λ": 3})
    assert dict(queue.with_parameters({"lambda": 1}).parameters) == {"λ": 3, "lambda": 1}


def test_a_lattices_λ_never_becomes_the_arrival_rate_of_its_queue():
    model = ab.LatticeModel(cars=["A"], holes=["O"], rules={"AO -> OA": "λ"}, parameters={"λ": 1})
    assert dict(ab.as_queue(model.with_parameters(λ=2)).parameters) == {"λ": 2}


def test_a_sweep_warns_once_of_its_model_and_names_the_file(command):
    Path("spare.toml").write_text(model_text("mm1").replace("mu = 1", "mu = 1, spare = 2"))
    result = command("sweep spare.toml --method product-form --density 0.2,0.4 --workers 1")
    assert result.err == "warning: spare.toml: the parameter spare can have no effect: no entry uses it\n"


@pytest.mark.parametrize(
    ("texts", "values"),
    [
        (
            [
                "0.1 0.2",
                "0.1; 0.2",
                "0.1,0.2,",
                "[0.1, 0.2]",
                "(.1 .2)",
                "10% 20 %",
                "1/10\n1 / 5",
                "10%:20%:2",
            ],
            ["1/10", "1/5"],
        ),
        (["1_000", "1 000", "1'000", "[1e3]", "min(1000, 2000)"], [1000]),
        (["1,000,000", "1 000 000"], [10**6]),
        (["1 000; 2 000", "1\u00a0000 2 000", "1 000, 2 000", "1_000 2_000", "10^3 2*10^3"], [1000, 2000]),
        (["-1 -0.5 0", "-1,-0.5,0", "−1；−½；0"], [-1, "-1/2", 0]),
        (["10⁻¹ 10⁻²", "½/5 1/100", r"\frac{1}{10} \frac{1}{100}"], ["1/10", "1/100"]),
        (["⅓ ⅔"], ["1/3", "2/3"]),
        (["100,200,400", "100 200 400"], [100, 200, 400]),
        (["8,08,16"], [8, 8, 16]),
        (["1, 5", "1;5", "1 5"], [1, 5]),
        (["1,2,3", "01,02,03"], [1, 2, 3]),
    ],
)
def test_lists(texts, values):
    expected = [Fraction(value) for value in values]
    assert {text: read_values(text, "x") for text in texts} == dict.fromkeys(texts, expected)


@pytest.mark.parametrize(
    ("arguments", "readings"),
    [
        (["fd", "--density", "0,5"], ["0.5", "0; 5"]),
        (["fd", "--density", "0,1; 0,2"], ["0.1", "0; 1"]),
        (["fd", "--density", "0,1 0,2"], ["0.1", "0; 1"]),
        (["fd", "-p", "gamma=1,5"], ["1.5", "1; 5"]),
        (["fd", "--sites", "1,000"], ["1000 with", "1.000 with"]),
        (["sweep", "--sites", "1,500"], ["1500", "1.500", "1; 500"]),
        (["sweep", "-p", "gamma=1,000"], ["1000 with", "1.000 with"]),
        (["sweep", "-p", "gamma=1 050"], ["1050", "1; 050"]),
        (["sweep", "-p", "gamma=0.000 001"], ["not one number"]),
        (["fd", "-p", "gamma=10", "-5"], ["expected an operator"]),
        (["check", "tasep", "J ~= ρ"], ["exact equality"]),
        (["check", "mm1", "weight = Λ^n"], ["unknown symbol 'Λ'"]),
        (["sweep", "-p", "gamma=2 sqrt(2)"], ["a product or a list"]),
        (["exact", "--sites", "4", "--cars", "100%"], ["whole number"]),
        (["check", "tasep", "flow = 1/2 mu"], ["(1/2)*mu", "1/(2*mu)"]),
        (["check", "tasep", "flow = μN/10"], ["N has two readings", "sites or cars"]),
        (["check", "tasep", "flow = cars/(L-1)"], ["L has two readings", "sites - cars"]),
        (["check", "mm1", "weight = ρ^n"], ["density", "lambda/mu"]),
        (["check", "tasep", "Φ = μρ"], ["all bonds", "that of one"]),
        (["check", "tasep", "J(1/2) = 1/4"], ["unknown variable of flow"]),
    ],
    ids=lambda value: value[-1],
)
def test_what_is_ambiguous_gets_both_readings(refused, arguments, readings):
    message = refused(*arguments)
    assert [reading for reading in readings if reading not in message] == []


def test_a_list_that_could_be_one_number_stays_a_list_with_a_warning(command):
    result = command("sweep -p delta=1,5 --density 0.5 --sites 6,8 --method jam --workers 1 --json")
    assert {row["delta"] for row in result.rows} == {1, 5}
    assert result.err.count("warning") == 1
    assert "'1,5' is read as a list, and not as 1.5" in result.err
    with pytest.warns(ab.InputWarning, match="adds or subtracts"):
        assert read_values("-1 -2", "x") == [-3]


@pytest.mark.parametrize(
    ("text", "other"),
    [
        ("0,5%", "0.5%"),
        ("1，5e-3", "1.5e-3"),
        ("0,5, 1,5", "0.5, 1.5"),
        ("2 500", "2500"),
        ("10,050,100", "10050100"),
    ],
)
def test_the_warning_names_the_other_reading(text, other):
    with pytest.warns(ab.InputWarning, match=f"not as {other} with"):
        assert len(read_values(text, "x")) > 1


@pytest.mark.parametrize(
    ("option", "doubt"),
    [
        ("--density 0:0.1:1", "only the value 0"),
        ("--density 0.1,20%", "only the last"),
        ("--sites 10.000", "not as 10000"),
    ],
)
def test_what_the_release_accepted_gets_a_warning_if_it_is_doubtful(command, option, doubt):
    result = command(f"fd tasep --method jam --density 0.5 --json {option}")
    assert (result.status, doubt in result.err) == (0, True)


def test_words_and_lists_in_python():
    table = ab.fundamental_diagram(ab.multi_speed("100 10", 10, 1), density="10%; 20%", method="Jam")
    assert table.where(method="JAM").column("density") == [0.1, 0.2]


def understood(model, text):
    model = ab.load_model(model)
    return str(read_statement(model, as_typed(model, text)))


def test_statements_as_they_stand_in_a_paper():
    texts = [
        "flow = μ ρ (1−ρ)",
        "J = mu*rho*(1-rho)",
        "j(ρ) := μρ(1-ρ).",
        r"\DD J \egaldef \mu\rho(1-\rho), \tag{3} \\",
        r"\left. J \right. = \mu\rho(1-\rho)\ .",
        "Current == Density mu (1 - RHO)",
        r"$$\phi(d) = \mu d\,(1-d),$$",
        r"\begin{equation}\label{eq:fd} \varphi \equiv \mu \rho (1-\rho) \,. \end{equation}",
        "\varphi = \\mu\rho(1-\rho)",
    ]
    assert {understood("tasep", text) for text in texts} == {"flow = density*mu*(1 - density)"}
    assert understood("mm1", "Weights(n) = (λ/μ)ⁿ") == "weight = (lambda/mu)**n"
    assert understood("abtasep", "WEIGHT_{A}(n) = μ_a") == "weight_A = mu_a"
    assert understood("mm1", "H(s, t) = λst") == "h = lambda*s*t"
    assert understood("tasep", "current variance = SITES") == "current_variance = sites"


def test_the_models_names_come_before_customary_symbols():
    parameters = dict.fromkeys(["J", "d", "rho", "N"], 1)
    model = ab.LatticeModel(cars=["A"], holes=["O"], rules={"AO -> OA": "J d rho N"}, parameters=parameters)
    assert understood(model, "j = J d ρ N density") == "flow = J*N*d*density*rho"
    with pytest.raises(ab.InputError, match="J is a parameter of this model"):
        understood(model, "J = 1")


def test_check_echoes_the_formula_as_it_was_understood(command):
    result = command("check tasep --sites 4 --cars 2", "J = μ²ρ²")
    assert result.status == 1
    assert "flow = density**2*mu**2" in result.out
    finding = ab.check("tasep", r"J = \frac{\mu \rho (1-\rho) sites}{sites - 1}", sites=4, cars=2)
    assert (finding.holds, finding.understood) == (True, "flow = density*mu*sites*(1 - density)/(sites - 1)")


def saved(tmp_path, encoding, description="plain", car="A"):
    path = tmp_path / "mine.toml"
    text = f'kind = "lattice"\ndescription = "{description}"\ncars = ["{car}"]\nholes = ["O"]\n'
    path.write_bytes(f'{text}rules = {{ "{car} O -> O {car}" = 1 }} # {description}\n'.encode(encoding))
    return path


@pytest.mark.parametrize(
    ("encoding", "description"),
    [
        ("cp1252", "Modèle à une vitesse, für Straßen"),
        ("cp1252", "café #1"),
        ("cp1251", "Модель с одной скоростью"),
        ("gbk", "单速交通模型"),
        ("gbk", "TASEP 车"),
        ("gbk", "乗"),  # its second byte is a backslash
    ],
)
def test_a_description_in_a_code_page_loads_with_a_warning(tmp_path, encoding, description):
    with pytest.warns(ab.InputWarning, match=f"read as {encoding}"):
        model = ab.load_model(saved(tmp_path, encoding, description))
    assert model.description == description
    assert model.to_dict() == ab.load_model(saved(tmp_path, "utf-8")).to_dict()


@pytest.mark.parametrize(("encoding", "letter"), [("cp1252", "é"), ("cp1251", "Ж"), ("gbk", "车")])
def test_a_name_in_a_code_page_is_refused(tmp_path, encoding, letter):
    with pytest.raises(ab.InputError, match="line 3 has a character in an unknown encoding"):
        ab.load_model(saved(tmp_path, encoding, description=letter, car=letter))


def test_valid_unicode_is_never_guessed_at(tmp_path):
    assert ab.load_model(saved(tmp_path, "utf-8", "a\ufffd μ")).description == "a\ufffd μ"


def test_the_command_prints_a_files_warning_once(command, tmp_path):
    result = command(f"models {saved(tmp_path, 'cp1251', 'Модель')}")
    assert (result.status, result.err.count("warning: "), result.err.count("\n")) == (0, 1, 1)
    assert "Модель" in result.out


@pytest.mark.parametrize(
    ("more", "reason"),
    [
        ({"arrivals": [{"from": "a", "to": "a"}]}, "arrivals entry 1 .* leaves the phase as it is"),
        ({"arrivals": [{"probability": 0.5}]}, "leaves the phase as it is"),
        ({"switches": [{"to": "a", "rate": 1, "when": "n == 0"}]}, "switches entry 1 .* leaves the phase"),
        ({"switches": [{"to": "b", "rate": 1, "when": "n < 0"}]}, "no n has n < 0"),
        ({"switches": [{"to": "b", "rate": 0}]}, "its value is 0"),
        ({"switches": [{"from": "b", "to": "a", "rate": 1}]}, "entries from b .* never gets there"),
        ({"parameters": {"spare": 1}}, "parameter spare can have no effect"),
    ],
)
def test_an_entry_with_no_effect_gets_a_warning_at_the_users_line(more, reason):
    with pytest.warns(ab.InputWarning, match=reason) as caught:
        ab.QueueModel(phases=["a", "b"], departures=[{"rate": 1}], **more)
    assert [warning.filename for warning in caught] == [__file__]


def test_an_entry_is_idle_at_levels_that_its_phase_never_sees():
    def queue(when):
        departures = [{"to": "a", "rate": 1}, {"from": "b", "rate": 1, "to": "a", "when": when}]
        return ab.QueueModel(
            phases=["a", "b"], departures=departures, arrivals=[{"to": "b", "when": "n == 4"}]
        )

    queue("n == 5")
    queue("n > 100")
    with pytest.warns(ab.InputWarning, match="never in the phase b when n == 4"):
        queue("n == 4")


def test_a_lattice_warns_once_and_the_models_made_from_it_do_not():
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = ab.LatticeModel(cars=["A"], holes=["O"], rules={"AO -> OA": 0}, parameters={"mu": 1})
        ab.as_queue(model.with_parameters(mu=2))
    assert [str(warning.message) for warning in caught] == [
        "the rule 'AO -> OA' can have no effect: its rate is 0",
        "the parameter mu can have no effect: no rate uses it",
    ]
