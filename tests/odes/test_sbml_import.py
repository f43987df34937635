"""SBML files, written here, against separately solved equations; and our own export's return."""

import libsbml
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import hivabm
from experiments.running.unknowns import with_values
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
    ours, theirs = back.equations, case.equations

    def listed(equations):
        return [(f.kind, f.name, f.source, f.target, f.infector, f.layer) for f in equations.flows]

    assert listed(ours) == listed(theirs)
    assert (ours.compartments, ours.layers) == (theirs.compartments, theirs.layers)
    state = case.start + 7
    np.testing.assert_allclose(
        ours.rates(state, back.vector), theirs.rates(state, case.vector), 1e-9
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

    # A user's intervention comes on top of the file's events, which stay in `impact`'s baseline.
    year = case.start_year + 25 / 365.25
    added = case.change(interventions=[{"year": year, "set": {"gamma": 1}}])
    before = hivabm.solve(case, [year])[["S", "I"]].iloc[-1].to_numpy()
    y = solve_ivp(slope, (25, 30), before, args=[1], rtol=1e-10).y[:, -1]
    np.testing.assert_allclose(hivabm.solve(added)[["S", "I"]].iloc[-1], y, rtol=1e-4)
    result = hivabm.impact(added, runs=4, seed=1)
    baseline = result.tables["prevalence"].query("arm == 'baseline'").ode.iloc[-1]
    assert result["from_year"] == year
    assert baseline == pytest.approx(hivabm.solve(case).filter(like="prevalence").iloc[-1, 0])
    listed_again = case.change(interventions=[c.as_data() for c in case.schedule.interventions])
    assert listed_again.schedule.interventions == case.schedule.interventions


@pytest.mark.parametrize(
    ("reactions", "species", "expected"),
    [
        ([*SIS, ("S", "V", "gamma * S - beta * V")], "V", {"m:S>V gamma", "m:V>S beta"}),
        ([("S", "I C", "beta * S * I"), SIS[1]], "C", set()),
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
            "V, which nobody enters.*not people",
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


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("size_from_start", {}),
        ("size_from_start", {"init": {"S": 90}, "scale": 3}),
        ("start_from_size", {"set": {"N": 5000}}),
        ("derived_rate", {"set": {"g": 0.5}}),
    ],
)
def test_an_initial_assignment_stays_a_formula(name, changes):
    assert hivabm.r0(hivabm.scenario(DATA / f"sbml/{name}.toml", **changes)) == pytest.approx(2)


def test_theory_and_fits_follow_such_a_formula_until_it_is_overridden():
    case = hivabm.scenario(DATA / "sbml/derived_rate.toml")
    assert dict(hivabm.sensitivity(case)) == pytest.approx({"b": 1, "g": 0, "R0": 1})
    assert hivabm.critical_value(case, "R0") == pytest.approx(1)
    assert with_values(case, {"R0": 3}).parameters["b"] == 3
    assert hivabm.r0(case.change(set={"b": 5}).change(set={"g": 2})) == pytest.approx(2.5)


def test_an_events_value_stays_a_formula():
    case = hivabm.scenario(DATA / "sbml/halving_event.toml", start_year=2000).change(set={"b": 4})
    assert [case.schedule.values_at(year)["b"] for year in (2001, 2003)] == [4, 2]


@pytest.mark.parametrize(
    ("name", "cases"),
    [
        ("event_on_calendar_rule", 51.3),
        ("values_from_trigger_time", 18.2),
        ("event_priority", 141.7),
    ],
)
def test_events_follow_the_specification(name, cases):
    model = Model.from_sbml(DATA / f"sbml/{name}.xml", infected=["I"], years=30)
    assert hivabm.solve(model).I[30] == pytest.approx(cases, abs=0.05)


def test_a_delayed_event_can_put_back_an_earlier_value(tmp_path):
    text = (DATA / "sbml/values_from_trigger_time.xml").read_text("utf-8")
    text = text.replace('variable="beta"', 'variable="goal"').replace("<ci> beta", "<ci> goal")
    (tmp_path / "back.xml").write_text(text, "utf-8")
    case = hivabm.scenario(Model.from_sbml(tmp_path / "back.xml", infected=["I"], years=30))
    assert [(i.year, i.set["goal"]) for i in case.schedule.interventions] == [(7, 0.6), (10, 0.1)]


def test_random_events_against_roadrunner(written):
    roadrunner, rng = pytest.importorskip("roadrunner"), np.random.default_rng(1)
    settings = [{"beta": "beta / 2"}, {"gamma": "gamma + goal"}, {"goal": "gamma / 3"}]
    settings += [{"beta": "goal / 100"}, {"I": "I + 40"}]
    triggers = ["time >= 1", "time >= 2.25", "time >= 1 && time < 2.5", "2000 + time >= 2002"]

    def more(model):
        for priority in rng.permutation(4):
            own = event(model, rng.choice(triggers), **(setting := settings[rng.integers(5)]))
            own.setUseValuesFromTriggerTime("I" not in setting and bool(rng.integers(2)))
            put(own.createPriority(), Math=str(priority))
            if delay := rng.choice([0, 0, 0.75, 1.75]):
                put(own.createDelay(), Math=str(delay))

    for _ in range(20):
        path = written(parameters={"goal": 0.3}, more=more)
        peer = roadrunner.RoadRunner(str(path))
        peer.integrator.relative_tolerance = 1e-9
        ours = hivabm.solve(Model.from_sbml(path, infected=["I"], years=5)).I[5]
        assert ours == pytest.approx(peer.simulate(0, 5, 2, ["I"])[-1, 0], rel=1e-4)


@pytest.mark.parametrize(("delay", "happens"), [(1, True), (2, False)])
def test_an_event_that_is_not_persistent_lapses_with_its_trigger(written, delay, happens):
    def more(model):
        own = event(model, "time > 1 && time < 2.5", gamma="3")
        own.getTrigger().setPersistent(False)
        put(own.createDelay(), Math=str(delay))

    case = hivabm.scenario(Model.from_sbml(written(more=more), infected=["I"]))
    assert case.schedule.values_at(9)["gamma"] == (3 if happens else 1)


def test_hours_are_hours():
    model = Model.from_sbml(DATA / "sbml/hours.xml", infected=["I"])
    assert hivabm.growth_rate(model) == pytest.approx(0.3 * 24 * 365.25)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("required_package", "arrays package"),
        ("cn_comma", "'2,5' is not a number"),
        ("undefined_species", "not valid SBML: Invalid 'species'"),
    ],
)
def test_a_file_that_breaks_the_specification_is_refused(name, words):
    with pytest.raises(InputError, match=words):
        Model.from_sbml(DATA / f"sbml/{name}.xml", infected=["I"])


def test_a_denominator_of_level_1(tmp_path):
    (tmp_path / "old.xml").write_text(
        """<sbml xmlns="http://www.sbml.org/sbml/level1" level="1" version="2"><model>
        <listOfCompartments><compartment name="c"/></listOfCompartments><listOfSpecies>
        <species name="S" compartment="c" initialAmount="990"/>
        <species name="I" compartment="c" initialAmount="10"/></listOfSpecies><listOfReactions>
        <reaction name="a"><listOfReactants><speciesReference species="S"/></listOfReactants>
        <listOfProducts><speciesReference species="I" stoichiometry="1" denominator="2"/>
        </listOfProducts><kineticLaw formula="0.004 * S * I"/></reaction><reaction name="b">
        <listOfReactants><speciesReference species="I"/></listOfReactants>
        <kineticLaw formula="I"/></reaction></listOfReactions></model></sbml>"""
    )
    assert hivabm.r0(Model.from_sbml(tmp_path / "old.xml", infected=["I"])) == pytest.approx(2)


def test_what_an_event_cannot_do_is_refused(written):
    def stoichiometry(model):
        put(model.getReaction(0).getProduct(0), Id="each", Constant=False)
        event(model, "time > 1", each="2")

    def unordered(model):
        event(model, "time > 1", beta="0.001")
        event(model, "time > 1", beta="0.003")

    def late(model):
        put(event(model, "time > 1", I="I + 5").createDelay(), Math="1")

    cases = {"stoichiometry": stoichiometry, "priorities": unordered, "was triggered": late}
    for words, more in cases.items():
        with pytest.raises(InputError, match=words):
            Model.from_sbml(written(more=more), infected=["I"])


def test_events_that_change_nothing_that_matters_are_left_out(written):
    def more(model):
        event(model, "I > 50", gamma="1", beta="beta")
        event(model, "delay(I, 1) > I", peak="time")

    case = hivabm.scenario(
        Model.from_sbml(written(parameters={"peak": 0}, more=more), infected="I")
    )
    assert not case.schedule.interventions and hivabm.r0(case) == pytest.approx(2)


def test_reactions_with_a_total_as_a_species_and_with_logistic_growth(written):
    reactions = [
        ("", "N", "0.3 * N * (1 - N / 1000)"),
        ("", "I", "beta * (N - I) * I"),
        ("I", "", "gamma * I"),
    ]
    model = Model.from_sbml(written(reactions, {"N": 1500, "I": 10}), infected="I", years=4)

    def slope(_, y):
        return [0.3 * y[0] * (1 - y[0] / 1000), 0.002 * (y[0] - y[1]) * y[1] - y[1]]

    expected, last = (
        solve_ivp(slope, (0, 4), [1500, 10], rtol=1e-10).y[:, -1],
        hivabm.solve(model).iloc[-1],
    )
    np.testing.assert_allclose([last.rest + last.I, last.I], expected, rtol=1e-6)
    assert hivabm.r0(model) == pytest.approx(2)
