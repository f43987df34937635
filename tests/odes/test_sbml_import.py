"""SBML files, written here, against separately solved equations; and our own export's return."""

import libsbml
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import hivabm
from hivabm import InputError, Model
from tests.clinic import PROGRAMMES
from tests.helpers import DATA, SMALL, example
from tests.odes.test_equations import assumed, events

SIS = [("S", "I", "beta * S * I"), ("I", "S", "gamma * I")]


def put(item, **fields):
    for name, value in fields.items():
        value = libsbml.parseL3Formula(value) if name == "Math" else value
        getattr(item, f"set{name}")(value)
    return item


@pytest.fixture
def written(tmp_path):
    def write(reactions=SIS, species=None, parameters=None, size=1, more=lambda model: None):
        document = libsbml.SBMLDocument(3, 2)
        model = document.createModel()
        put(model.createCompartment(), Id="place", Size=size, Constant=True)
        for name, value in (species or {"S": 990, "I": 10}).items():
            own = put(
                model.createSpecies(), Id=name, Compartment="place", InitialConcentration=value
            )
            put(own, HasOnlySubstanceUnits=False, BoundaryCondition=name == "EXT", Constant=False)
        for name, value in ({"beta": 0.002, "gamma": 1} | (parameters or {})).items():
            put(model.createParameter(), Id=name, Value=value, Constant=False)
        for k, (before, after, rate) in enumerate(reactions):
            reaction = put(model.createReaction(), Id=f"r{k}", Reversible=False)
            for side, create in (
                (before, reaction.createReactant),
                (after, reaction.createProduct),
            ):
                for name in side.split():
                    put(create(), Species=name, Stoichiometry=1, Constant=True)
            put(reaction.createKineticLaw(), Math=rate)
        more(model)
        (tmp_path / "model.xml").write_text(libsbml.writeSBMLToString(document), "utf-8")
        return tmp_path / "model.xml"

    return write


def event(model, trigger, **assignments):
    own = put(model.createEvent(), UseValuesFromTriggerTime=True)
    put(own.createTrigger(), Math=trigger, InitialValue=True, Persistent=True)
    for name, formula in assignments.items():
        put(own.createEventAssignment(), Variable=name, Math=formula)
    return own


@pytest.mark.parametrize("name", [*SMALL, "bridge-art", "clinic", "counts_the_dead"])
def test_our_own_export_comes_back_as_the_same_events(name, tmp_path):
    late = {"year": 3, "move": {"from": "T", "to": "Z", "share": 0.2}}
    if name == "clinic":
        case = example(name, interventions=[*PROGRAMMES, late]).change(scale=3)
    else:
        case = example(name) if "_" in name else hivabm.scenario(name, r0=2)
    (tmp_path / "own.xml").write_text(hivabm.to_sbml(case), "utf-8")
    back = hivabm.scenario(tmp_path / "own.xml")
    ours, theirs = back.spec.equations, case.spec.equations

    def listed(equations):
        return [(f.kind, f.name, f.source, f.target, f.infector, f.layer) for f in equations.flows]

    assert listed(ours) == listed(theirs)
    assert (ours.compartments, ours.layers) == (theirs.compartments, theirs.layers)
    state = case.spec.start + 7
    np.testing.assert_allclose(
        ours.rates(state, back.spec.vector), theirs.rates(state, case.spec.vector), 1e-9
    )
    np.testing.assert_allclose(hivabm.solve(back, 5), hivabm.solve(case, 5), rtol=1e-6, atol=1e-6)


def test_rules_functions_assignments_and_timed_events(written):
    def more(model):
        put(model.createFunctionDefinition(), Id="share", Math="lambda(part, whole, part / whole)")
        put(model.createAssignmentRule(), Variable="N", Math="S + I")
        put(model.createAssignmentRule(), Variable="fading", Math="exp(-time / 40)")
        put(model.createAssignmentRule(), Variable="beta", Math="piecewise(0.3, wet == 1, 9)")
        put(model.createInitialAssignment(), Symbol="S", Math="500 - I")
        put(model.createInitialAssignment(), Symbol="gamma", Math="1 / 10")
        put(event(model, "time > 10", gamma="2 * gamma").createDelay(), Math="5")
        put(model.createAssignmentRule(), Variable="plotted", Math="r1 + delay(I, 1)")
        event(model, "I > peak", peak="I")
        event(model, "time >= 20 && time < 25", I="0.25 * I", S="S + 0.75 * I + 4")

    reactions = [
        ("EXT", "S", "place * 3"),
        ("S I", "I I", "place * beta * fading * S * share(I, N)"),
        ("I", "S", "place * gamma * I"),
    ]
    path = written(
        reactions,
        {"S": 0, "I": 5, "EXT": 1},
        {"N": 0, "fading": 0, "wet": 1, "plotted": 0, "peak": 0},
        2,
        more,
    )
    case = hivabm.scenario(
        Model.from_sbml(path, infected=["I"], time_unit="day", years=30 / 365.25), start_year=2020
    )

    def slope(t, y, gamma):
        net = 0.3 * np.exp(-t / 40) * y[0] * y[1] / y.sum() - gamma * y[1]
        return [6 - net, net]

    y = [990, 10]
    for span, gamma in (((0, 15), 0.1), ((15, 20), 0.2), ((20, 30), 0.2)):
        y = [y[0] + 0.75 * y[1] + 8, 0.25 * y[1]] if span[0] == 20 else y
        y = solve_ivp(slope, span, y, args=[gamma], rtol=1e-10).y[:, -1]
    np.testing.assert_allclose(hivabm.solve(case)[["S", "I"]].iloc[-1], y, rtol=1e-4)
    assert "wet = 1" in assumed(case.model)
    with pytest.warns(UserWarning, match="replace the model's own timed events"):
        case.change(interventions=[{"year": 2020, "set": {"gamma": 1}}])


@pytest.mark.parametrize(
    ("reactions", "species", "expected"),
    [
        ([*SIS, ("S", "V", "gamma * S - beta * V")], "V", {"m:S>V gamma", "m:V>S beta"}),
        ([("S", "I C", "beta * S * I"), SIS[1]], "C", {"a:>C I*S*beta"}),
        ([("S", "", "beta * S * I"), ("", "I", "beta * S * I"), SIS[1]], "", set()),
        ([*SIS, ("", "S", "2 * I"), ("I", "", "2 * I")], "", {"a:>S 2*I", "d:I> 2"}),
    ],
    ids=["reversible", "with a counter", "in halves", "a birth is no recovery"],
)
def test_reactions_are_read_as_events(written, reactions, species, expected):
    path = written(reactions, {"S": 990, "I": 10} | dict.fromkeys(species, 0))
    assert events(Model.from_sbml(path, infected="I")) == {"c:S>I I beta", "m:I>S gamma"} | expected


def test_rate_rules_are_matched_and_a_name_stays_a_name(written):
    def more(model):
        infections = libsbml.parseL3Formula("x * S * I")
        infections.renameSIdRefs("x", "pi")
        put(model.createAssignmentRule(), Variable="new").setMath(infections)
        put(model.createRateRule(), Variable="S", Math="gamma * I - new")
        put(model.createRateRule(), Variable="I", Math="new - gamma * I")

    model = Model.from_sbml(written([], None, {"pi": 0.003, "new": 0}, more=more), infected=["I"])
    assert events(model) == {"c:S>I I pi", "m:I>S gamma"} and hivabm.r0(model) == pytest.approx(3)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"more": lambda m: event(m, "I > 50", beta="0")}, "waits on I"),
        ({"more": lambda m: event(m, "time > 1", I="I * I")}, "must move a share"),
        ({"more": lambda m: put(m.createAlgebraicRule(), Math="S - I")}, "algebraic rule"),
        ({"reactions": [SIS[0], ("I", "S", "delay(I, 1)")]}, "reaction r1: it has a delay"),
        ({"reactions": [SIS[0], ("I", "S", "gamma")]}, "from I even when it is empty"),
        ({"reactions": [SIS[0], ("I", "S", "piecewise(I, I > 5, 0)")]}, "a condition"),
        ({"reactions": [SIS[0], ("I", "S", "nothing * I")]}, "nothing, which the file does not"),
        (
            {
                "reactions": [("S", "I", "beta * S * V"), ("", "V", "I"), ("V", "", "V")],
                "species": {"S": 0.9, "I": 0, "V": 1},
            },
            "V is not people",
        ),
        (
            {
                "reactions": [("S", "I", "f(S) * I")],
                "more": lambda m: put(m.createFunctionDefinition(), Id="f", Math="lambda(x, f(x))"),
            },
            "past the limit",
        ),
    ],
)
def test_what_cannot_be_people_and_events_is_refused(written, changes, words):
    with pytest.raises(InputError, match=words):
        Model.from_sbml(written(**changes), infected=["I"])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("words", "not XML"),
        ("<html/>", "no SBML model"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "DOCTYPE"),
        ("<a>" * 300 + "</a>" * 300, "past the limit"),
    ],
)
def test_what_is_not_sbml_is_refused(tmp_path, text, words):
    (tmp_path / "bad.xml").write_text(text)
    with pytest.raises(InputError, match=words):
        Model.from_sbml(tmp_path / "bad.xml", infected=["I"])


def test_a_scenario_file_gives_the_keys_and_other_values(tmp_path, as_json):
    (tmp_path / "town.xml").write_bytes((DATA / "sbml/town.xml").read_text().encode("utf-16"))
    text = 'base = "town.xml"\ninfected = ["I"]\npeople = 10\n'
    text += "[parameters]\nbeta = 0.004\n[initial]\nS = 490"
    (tmp_path / "own.toml").write_text(text)
    found = as_json("theory", tmp_path / "own.toml")
    assert found["r0"] == pytest.approx(2) and found["endemic"]["S"] == pytest.approx(2500)
    with pytest.raises(InputError, match="list in `infected` which of S and I"):
        hivabm.scenario(tmp_path / "town.xml")
