import shutil
import time

import pytest

import experiments
import hivabm
import odes
from experiments.results.manifest import describe
from odes.reading.edge_list import read_edge_list
from tests.helpers import DATA, ROOT

TOML = (DATA / "scenario.toml").read_text(encoding="utf-8")
CSV = (DATA / "edges.csv").read_text()
EDGES = [[0, 8], [1, 8], [2, 9], [3, 11], [4, 11], [7, 10]]
ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@pytest.fixture
def read(tmp_path):
    shutil.copy(DATA / "edges.csv", tmp_path)

    def write_and_read(text, encoding="utf-8", **changes):
        (tmp_path / "scenario.toml").write_bytes(text.encode(encoding))
        return experiments.scenario(tmp_path / "scenario.toml", **changes)

    return write_and_read


def test_the_clean_file(read):
    found = describe(read(TOML))
    assert (found["title"], found["years"], found["parameters"]["mu"]) == ("Café study", 5, 0.025)
    assert found["network"]["commercial"]["partners"] == 6 / 8
    law = {"distribution": "gamma", "shape": 2, "start": "stationary"}
    assert found["durations"] == {"retirement": law}
    assert found["interventions"] == [{"year": 2, "set": {"beta_mf": 0.003, "C_c": 20}}]


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_toml_however_it_is_saved(read, encoding):
    assert describe(read(TOML.replace("\n", "  \r\n"), encoding)) == describe(read(TOML))


@pytest.mark.parametrize(
    ("clean", "written"),
    [
        ("0.025", "1/40"),
        ("0.025", '"1 / 40"  # a 40-year life = 1/40'),
        ("0.025", "2.5e-2"),
        ("0.025", ".025"),
        ("0.003,", "3/1000,"),
        ("S_c = 8", "s_C\N{NO-BREAK SPACE}= 8.0"),
        ("[parameters]", "[ Parameters ]"),
        ('"gamma"', "\u201cGamma\u201d"),
        ('"voulgarelis-constant"', "Voulgarelis-Constant"),
    ],
)
def test_toml_however_it_is_typed(read, clean, written):
    assert describe(read(TOML.replace(clean, written))) == describe(read(TOML))


def test_another_code_page_changes_no_number(read):
    found = describe(read(TOML.replace("Café study", "Исследование"), "cp1251"))
    assert found | {"title": "Café study"} == describe(read(TOML))


def test_text_inside_strings_is_left_alone(read):
    title = "a = 1/2, b = 1,440 # \u201cquoted\u201d"
    assert read(TOML.replace("Café study", title)).title == title


@pytest.mark.parametrize(
    ("clean", "written", "message"),
    [
        ("0.025", "1,440", "'1,440' is ambiguous"),
        ("0.003,", "0,003,", "ambiguous"),
        ("0.025", "__import__('os')", "not a number"),
        ("0.025", "true", "not a number"),
        ("years", "yeers", "Did you mean 'years'"),
        ("duration =", "duraton =", "Did you mean 'duration'"),
        ("shape", "shap", "Did you mean 'shape'"),
        ("set =", "sets =", "Did you mean 'set'"),
        ("mu = 0.025", "mu = 0.025\nMU = 0.5", "given twice"),
        ("years = 5", "years 5", "line 3"),
        ("[[interventions]]", "[interventions]", r"\[\[interventions\]\]"),
        ('base = "voulgarelis-constant"', "", "needs a line such as base"),
        ("edges.csv", "absent.csv", "cannot read .*absent.csv"),
        ("years = 5", "#" * 1_000_001, "limit of 1 MB"),
    ],
    ids=lambda text: text[:20],
)
def test_toml_faults_are_named(read, clean, written, message):
    with pytest.raises(odes.InputError, match=message):
        read(TOML.replace(clean, written))


def test_a_files_r0_holds_after_later_changes(read):
    assert odes.r0(read('base = "shah"\nr0 = 2', set={"alpha": 0.5})) == pytest.approx(2)


def test_a_file_can_build_on_a_users_model(read, tmp_path, as_json):
    shutil.copy(ROOT / "experiments/scripts/prep_model.py", tmp_path)
    read('base = "prep_model.py"\n[[interventions]]\nyear = 5\nset = {uptake = 3}')
    found = as_json("impact", tmp_path / "scenario.toml", "--runs", 200, "--seed", 1)
    assert found["infections_averted_low"] > 0
    (tmp_path / "broken.py").write_text(
        "import odes\nmodel = odes.Model('m')\nmodel.group('g', '1')"
    )
    with pytest.raises(odes.InputError, match=r"broken\.py, line 3.*cannot be a name"):
        read('base = "broken.py"')


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize(
    "text",
    [
        CSV.replace("\n", "\r\n"),
        CSV.replace("\n", "\r"),
        CSV.replace(",", ";"),
        CSV.replace(",", "\t"),
        CSV.replace(",", " "),
        CSV.replace(",", " , ").upper(),
        CSV.replace("\n", "\n,\n\n"),
        CSV.replace("\n", ",,\n"),
        CSV.replace("\n", ".0\n").replace("target.0", "target"),
        "Réseau 2020, wave 1\n\n" + CSV,
        "sep=;\n" + CSV.replace(",", ";"),
        CSV.removeprefix("source,target\n"),
        "id,target,source\n" + "".join(f'{i},"{b}","{a}"\n' for i, (a, b) in enumerate(EDGES)),
    ],
    ids=range(13),
)
def test_edge_lists_however_they_are_saved(tmp_path, text, encoding):
    (tmp_path / "edges.csv").write_bytes(text.encode(encoding))
    rows = read_edge_list(tmp_path / "edges.csv")
    assert rows.numbers[rows.pairs].tolist() == EDGES


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CSV + '5,"1,440"\n', "line 8.*ambiguous"),
        (CSV + "5,1.000\n", "line 8.*ambiguous"),
        (CSV + "5,1,440\n", "line 8.*thousands separator"),
        (CSV + "5\n", "line 8.*2 columns"),
        (CSV + "5,x\n", "line 8.*not a number"),
        (CSV + "5,2.5\n", "line 8.*fractional"),
        ("0,x\n1,8\n", "line 1.*not a number"),
        ("#REF!,8\n1,8\n", "line 1.*not a number"),
        (CSV + "#REF!,8\n", "line 8.*not a number"),
        ("source,target\n", "no edges"),
        ("", "no edges"),
        ("PK\x03\x04\x00 a spreadsheet", "Save it as CSV"),
    ],
    ids=range(12),
)
def test_edge_list_faults_are_named(tmp_path, text, message):
    (tmp_path / "edges.csv").write_text(text)
    with pytest.raises(odes.InputError, match=message):
        read_edge_list(tmp_path / "edges.csv")


def test_a_file_can_build_on_another(tmp_path):
    (tmp_path / "paper").mkdir()
    shutil.copy(DATA / "readings/never_at_risk.toml", tmp_path / "paper/first.toml")
    (tmp_path / "paper/second.toml").write_text('base = "first.toml"\nr0 = 2\nyears = 7')
    (tmp_path / "third.toml").write_text('base = "paper/second.toml"\nparameters = { a = 0.3 }')
    case = experiments.scenario(tmp_path / "third.toml")
    assert (case.name, case.years, case.parameters["a"]) == ("third", 7, 0.3)
    assert hivabm.r0(case) == pytest.approx(2)


def test_bases_in_a_circle_are_refused(tmp_path):
    for name, base in ("ab", "bc", "ca"):
        (tmp_path / f"{name}.toml").write_text(f'base = "{base}.toml"')
    with pytest.raises(odes.InputError, match="circle"):
        experiments.scenario(tmp_path / "a.toml")


@pytest.mark.parametrize(
    "line", ["a" * 300_000, "title = 'a'\n" + "\u03b2" * 300_000, '"' * 300_001]
)
def test_a_long_word_takes_no_long_time(read, line):
    began = time.process_time()
    with pytest.raises(odes.InputError):
        read(line)
    assert time.process_time() - began < 5
