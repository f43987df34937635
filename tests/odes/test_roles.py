"""Meaning comes from roles. Names are guessed from only where none is declared."""

import re

import pytest

import hivabm
from odes.declaration.roles import Role, guess
from tests.helpers import ROOT, SEED, closed_sir, said

PLAIN = dict.fromkeys(("workers", "buyers", "trade", "home", "cure", "dying", "gone", "healed"))
PLAIN = {name: f"<{name}>" for name in PLAIN}
MISLEADING = {
    "workers": "<former clients>",
    "buyers": "<FSWs>",
    "trade": "<non-commercial>",
    "home": "<paid sex work>",
    "cure": "<total cure of the dead>",
    "dying": "<recovery>",
    "gone": "<immune>",
    "healed": "<dead>",
}


def declared(names):
    """Closed, so that only the roles tell the dead from the cured."""
    model = hivabm.Model("closed", years=6)
    beta = model.parameter("beta", 0.03, "1/year")
    S_w, I_w = model.group(names["workers"], "S_w", {"I_w": "ill"}, role="sex workers")
    healthy = {"S_c": "well", "R": names["healed"], "D": names["gone"]}
    S_c, R, D, I_c = model.group(names["buyers"], healthy, {"I_c": "ill"}, role="clients")
    model.move(I_c, R, 0.5, names["cure"])
    model.move(I_c, D, 0.2, names["dying"], role="death")
    model.move(I_w, S_w, 0.3, "treatment")
    model.layer(names["home"], [S_c, I_c])
    model.layer(names["trade"], [S_c, I_c], [S_w, I_w], role="sex work")
    model.contact(S_c, I_c, into=I_c, hazard=0.002, layer=names["home"])
    model.contact(S_c, I_w, into=I_c, hazard=beta, layer=names["trade"])
    model.contact(S_w, I_c, into=I_w, hazard=beta, layer=names["trade"])
    model.start({S_c: 100, S_w: 20, I_w: 3})
    return model


def everything_said(names):
    options = {"seed": SEED, "engine": "mesa", "runs": 10}
    condoms = [{"year": 1, "set": {"beta": 0.01}}]
    results = [
        hivabm.show(declared(names)),
        hivabm.theory(declared(names)),
        hivabm.attribute(declared(names), **options),
        hivabm.impact(declared(names), interventions=condoms, **options),
    ]
    text = " ".join(result.text(verbose=True) for result in results)
    text, plain = " ".join(text.split()), {names[key]: PLAIN[key] for key in names}
    return re.sub("<.*?>", lambda name: plain[name[0]], text)


def test_renaming_changes_no_number_and_no_claim():
    text = everything_said(PLAIN)
    assert text == everything_said(MISLEADING)
    assert "sex work (the <trade> layer)" in text and "sex work (the <home>" not in text
    assert "compartment D: counter" in text and "compartment R" not in text


@pytest.mark.parametrize(
    ("kind", "name", "role"),
    [
        ("layer", "commercial", Role.SEX_WORK),
        ("layer", "sex_work", Role.SEX_WORK),
        ("layer", "non-commercial", None),
        ("layer", "noncommercial", None),
        ("layer", "unpaid", None),
        ("group", "street FSWs", Role.SEX_WORKERS),
        ("group", "clients of sex workers", Role.CLIENTS),
        ("group", "former sex workers", None),
        ("event", "AIDS deaths", Role.DEATH),
        ("event", "missing a deadline", None),
        ("compartment", "CumulativeCases", None),
        ("compartment", "total cure", None),
    ],
)
def test_the_guess(kind, name, role):
    assert guess(kind, name) is role


def test_a_total_cure_leaves_people_alive():
    assert not closed_sir(event="total cure", stage="total cure").equations.counters.any()


def test_the_built_in_models_declare_theirs_and_strata_inherit_them():
    for name in hivabm.list_scenarios().name:
        roles = hivabm.scenario(name).roles
        assert roles.having(Role.DEATH) and not roles.guessed
    bands = hivabm.scenario("bridge").model.stratify("age", ["young", "old"], pool=False)
    assert bands.declaration.roles.having(Role.SEX_WORKERS) == ["FSWs, young", "FSWs, old"]


def test_show_lists_a_guess_and_the_key_replaces_it(tmp_path):
    guessed = hivabm.show(ROOT / "examples/paper.toml")
    row = {"kind": "group", "name": "FSWs", "role": "sex workers", "guessed": True}
    assert row in guessed["roles"] and "guessed from names" in said(guessed)
    text, path = (ROOT / "examples/paper.toml").read_text(encoding="utf-8"), tmp_path / "a.toml"
    path.write_text(text + 'roles = { "sex work" = "commercial" }', encoding="utf-8")
    row = {"kind": "layer", "name": "commercial", "role": "sex work", "guessed": False}
    assert hivabm.show(path)["roles"] == [row]
    path.write_text(text + 'roles = { "sex work" = "FSWs" }', encoding="utf-8")
    with pytest.raises(hivabm.InputError, match="unknown layer in roles 'FSWs'"):
        hivabm.show(path)


def test_roles_survive_sbml(tmp_path):
    (tmp_path / "a.xml").write_text(hivabm.to_sbml(declared(MISLEADING)), encoding="utf-8")
    assert hivabm.show(tmp_path / "a.xml")["roles"] == hivabm.show(declared(MISLEADING))["roles"]


def test_a_wrong_role_is_refused():
    model = hivabm.Model("m")
    with pytest.raises(hivabm.InputError, match="unknown role 'sex work'"):
        model.group("a", "X", role="sex work")
    (dead,) = model.group("b", "D", role="counter")
    model.departure(dead, 1, "burial")
    with pytest.raises(hivabm.InputError, match="D cannot be a counter"):
        hivabm.Scenario(model)
