import socket
import subprocess
import sys

import pytest

import experiments
from tests.helpers import REFERENCE, sis


def test_list(as_json, command):
    assert set(as_json("list")["scenarios"]) == {
        *REFERENCE["scenarios"],
        "bridge-network",
        "bridge-art",
    }
    assert " 3.122 " in command("list")[1]


def test_theory_keys_and_options(as_json):
    found = as_json("theory", "kaur-endemic", "--scale", "2", "--r0", "1.5", "--set", "mu=1/20")
    assert found["r0"] == pytest.approx(1.5)
    assert found["disease_free"]["S_m"] == pytest.approx(8000)
    assert found["network_r0"] is None
    assert all(
        found[key] for key in ("growth_rate", "endemic", "endemic_sd", "extinction", "sensitivity")
    )


def test_assumed_values_are_marked(command):
    text = command("theory", "bhunu-endemic", "--set", "sigma=0.4", "--verbose")[1]
    assumed = "alpha (starting ART), epsilon (protection by condoms) and beta_c (contacts x risk"
    assert assumed in " ".join(text.split())
    assert "set by you" in text


def test_compare_json_is_strict_even_with_one_run_and_an_empty_group(as_json):
    flags = "--scale 0.02 --init S_sw=0 --init I_sw=0 --init I_c=1e1 --runs 1 --years 1"
    found = as_json("compare", "voulgarelis-constant", *flags.split())
    assert found["final"]["I_c"]["sd"] is found["groups"]["FSWs"]["mean"] is None
    assert found["final"]["I_c"]["ode"] == pytest.approx(10 * 2.718281828**-0.16)
    assert found["engine"] == "mesa" and found["events"] and found["simulation_seconds"]


@pytest.mark.filterwarnings("default")
def test_a_warning_is_one_plain_line(command):
    status, _, err = command("theory", "kaur-endemic", "--scale", "0.01")
    assert (status, err) == (
        0,
        "hivabm: warning: at scale 0.01, the infected in I_f round to nobody.\n",
    )


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize(
    "verb",
    [
        "theory",
        "sbml",
        "compare --runs 2",
        "extinction --runs 2",
        "converge --runs 2 --scales 1,2",
        "impact --runs 2",
        "sweep --vary mu=0.01:0.02:2",
        "threshold --runs 2 --effort 0.002",
    ],
)
def test_every_verb_warns_of_an_intervention_past_the_horizon(command, tmp_path, verb):
    (tmp_path / "late.toml").write_text(
        'base = "shah"\nyears = 10\nscale = 0.02\n[[interventions]]\nyear = 2025\nset = {c1 = 1}'
    )
    name, *flags = verb.split()
    err = command(name, tmp_path / "late.toml", *flags)[2]
    assert err.count("warning: the intervention in year 2025 has no effect") == 1


@pytest.mark.parametrize(
    ("study", "options", "message"),
    [
        ("theory", {"interventions": [{"year": 1, "set": {"beta": 2}}]}, "changes no value"),
        ("theory", {"set": {"beta": 3}, "r0": 2}, "r0 sets the level"),
        ("theory", {"engine": "counts"}, "simulates nothing"),
        (
            "theory",
            {
                "set": {"recovery": 0},
                "durations": {"recovery": {"distribution": "gamma", "shape": 2}},
            },
            "rate is 0",
        ),
        ("extinction", {"init": {"I": 5}, "index": "I", "runs": 2}, "first cases in I"),
        ("sweep", {"vary": {"beta": (1, 2)}, "set": {"beta": 3}}, "the sweep varies it"),
    ],
)
def test_an_option_with_no_effect_gets_a_warning(study, options, message):
    with pytest.warns(UserWarning, match=f"has no effect.*{message}|{message} have no effect"):
        getattr(experiments, study)(sis(), **options)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("compare kaur-endemc", "Did you mean 'kaur-endemic'"),
        ("compar shah", "Did you mean 'compare'"),
        ("compare shah --sede 1", "Did you mean 'seed'"),
        ("compare missing.toml", "cannot read missing.toml"),
        ("compare shah --set bta1=0.1", "Did you mean 'beta1'"),
        ("compare shah --init H_x=1", "unknown compartment 'H_x'"),
        ("compare shah --set mu=-1", "mu (1/year) = -1 is negative"),
        ("compare shah --set mu=nan", "finite"),
        ("compare shah --set mu=inf", "finite"),
        ("compare shah --set mu=1/0", "divides by zero"),
        ("compare shah --set mu=1,440", "ambiguous"),
        ("compare shah --set mu=2**3", "not a number"),
        ("compare shah --set mu", "NAME=VALUE"),
        ("compare shah --set mu=1 --set mu=2", "twice"),
        ("compare shah --set beta1=1.5", "at most 1"),
        ("compare shah --init S=2.5", "fractional"),
        ("compare shah --scale 0", "above 0"),
        ("compare shah --scale 1e9", "past the limit"),
        ("compare shah --years -1e3", "negative"),
        ("compare shah --runs 0", "at least 1"),
        ("compare shah --runs 1e9", "at most 100,000,000"),
        ("compare shah --points 1e7", "at most 100,000"),
        ("compare shah --seed -1", "negative"),
        ("compare shah --workers 0", "at least 1"),
        ("compare shah --engine count", "Did you mean 'counts'"),
        ("compare shah --resume", "needs --out"),
        ("compare shah --set c1=1e300", "far too large"),
        ("compare rahman-endemic --engine mesa", "too large for the mesa engine"),
        ("compare kaur-endemic --engine mesa --runs 1e5", "use the counts engine"),
        ("compare rahman-endemic --runs 1e7", "too large for the counts engine"),
        ("compare voulgarelis-variable --set K_c=5", "population explodes"),
        ("compare bridge-network --engine counts", "cannot run a partnership network"),
        ("compare shah --set c1=0 --set c2=0 --set c3=0 --r0 2", "no transmission"),
        ("extinction shah --index S", "not an infected one"),
        ("converge shah --scales 4", "two different scales"),
        ("converge shah --init H_n=0 --init L_n=0", "nobody is infected"),
        ("threshold bhunu-table --set epsilon=1", "no transmission"),
        ("impact shah", "no intervention"),
        ("sweep shah", "needs a parameter"),
        ("sweep shah --vary mu=0.1", "LOW:HIGH"),
        ("reproduce kaurr", "Did you mean 'kaur'"),
        ("sbml bridge-network", "partnership network"),
    ],
)
def test_bad_input_exits_2_naming_the_cause(command, line, message):
    status, out, err = command(*line.split())
    assert (status, out) == (2, "")
    assert message in err


def test_help_imports_nothing_slow():
    script = (
        "import sys, experiments.command; print({'numpy', 'sympy', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_explore_says_if_its_port_is_taken(command):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        status, _, err = command("explore", "--port", taken.getsockname()[1])
    assert status == 2 and "Try --port" in err
