"""Give each argument of each public function the wrong kinds of thing, one at a time."""

import contextlib
import inspect
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import hivabm
from experiments.running.options import Options
from odes.scenario.network_settings import KEYS
from tests.helpers import DATA, sis

CASE = sis(30, 3, years=1).change(interventions=[{"year": 0.5, "set": {"beta": 1}}])
WRONG = [
    None,
    True,
    -1,
    1.5j,
    float("nan"),
    "no such thing",
    b"bytes",
    [],
    [None, "x"],
    [[1, 2], [3]],
    {},
    {1: [2]},
    {"all": 3, "I": None, "beta": "x", "recovery": ()},
    np.zeros((2, 2)),
    np.array(["a", "b"]),
    pd.Series([1, 2]),
    pd.DataFrame({"a": [1, 2]}),
    object(),
    int,
]
SURVEY = pd.DataFrame({"year": [1], "group": "people", "positive": 1, "tested": 9})
QUICK = {"scenario": CASE, "runs": 2, "seed": 1, "progress": False}


def declared():
    model = hivabm.Model("m")
    model.layer("all", model.group("people", "S", {"I": "HIV"}))
    return model


def living():
    return hivabm.HIVModel(CASE, rng=1)


def history():
    return hivabm.simulate(CASE, seed=1).history


def master():
    return hivabm.MasterEquation(sis(5, 1))


def someone():
    return next(iter(living().agents))


# name: (what it is a method of, arguments that work)
CALLS = {
    **{
        name: (None, {"scenario": CASE})
        for name in (
            *("disease_free", "endemic", "endemic_sd", "growth_rate", "network_r0", "r0"),
            *("next_generation_matrix", "path_sd", "sensitivity", "solve", "to_sbml", "simulate"),
            *("network_ode", "network_growth_rate", "network_threshold_r0"),
            *("MasterEquation", "HIVModel", "theory", "show", "r0_formula", "r0_derivation"),
        )
    },
    "critical_value": (None, {"scenario": CASE, "parameter": "beta"}),
    "extinction_probability": (None, {"scenario": CASE, "cases": {"I": 1}}),
    "Model": (None, {"name": "m"}),
    "Scenario": (None, {"model": CASE.model}),
    "Person": (None, {"model": None}),
    "scenario": (None, {"source": CASE}),
    "load": (None, {"path": "absent"}),
    "compare": (None, QUICK | {"points": 2}),
    "extinction": (None, QUICK),
    "impact": (None, QUICK),
    "converge": (None, QUICK | {"scales": [1, 2]}),
    "sweep": (None, QUICK | {"vary": {"beta": (1, 2, 2)}}),
    "bifurcation": (None, QUICK | {"vary": {"beta": (1, 2)}, "runs": 0}),
    "attribute": (None, QUICK),
    "persistence": (None, {"scenario": sis(30, 3), "runs": 4, "effort": 0.001, "progress": False}),
    # These are slow, so they get a last fault that stops them once the rest has been read.
    "threshold": (None, QUICK | {"runs": 1}),
    "fit": (None, QUICK | {"data": SURVEY, "vary": {"beta": (1, 2)}, "runs": 0}),
    "reproduce": (None, {"paper": "shah", "runs": 1, "scale": None}),
    "Model.parameter": (declared, {"name": "p", "value": 1, "unit": "1/year"}),
    "Model.group": (declared, {"name": "g", "uninfected": "X"}),
    "Model.arrival": (declared, {"into": "S", "rate": 1}),
    "Model.move": (declared, {"source": "I", "target": "S", "rate": 1, "name": "recovery"}),
    "Model.departure": (declared, {"source": "I", "rate": 1, "name": "death"}),
    "Model.layer": (declared, {"name": "other", "first": "S"}),
    "Model.contact": (
        declared,
        {"susceptible": "S", "infector": "I", "into": "I", "hazard": 1, "layer": "all"},
    ),
    "Model.start": (declared, {"counts": {"S": 1}}),
    "Model.extend": (declared, {}),
    "Model.stratify": (lambda: CASE.model, {"name": "age", "strata": ["young", "old"]}),
    "Model.from_equations": (
        declared,
        {"text": "S' = -S I\nI' = S I", "infected": ["I"], "initial": {"S": 9, "I": 1}},
    ),
    "Model.from_sbml": (declared, {"path": DATA / "sbml/town.xml", "infected": ["I"]}),
    "Scenario.change": (lambda: CASE, {}),
    "MasterEquation.curve": (master, {}),
    "HIVModel.advance_to": (living, {"year": 1}),
    "HIVModel.prevalence": (living, {"group": "people"}),
    "HIVModel.add_person": (living, {"compartment": "S"}),
    "HIVModel.reset_rng": (living, {}),
    "Person.move_to": (someone, {"compartment": "I"}),
    "Person.partners": (someone, {}),
    "Person.activity": (someone, {"layer": "all"}),
    "History.draw_lives": (history, {}),
    "History.snapshot": (history, {}),
    "History.draw_network": (history, {}),
    "History.write_graphml": (history, {"path": "graph.xml"}),
    "Result.plot": (lambda: hivabm.theory(CASE), {}),
}


def test_every_public_function_is_tried():
    assert set(hivabm.__all__) - set(CALLS) == {"InputError", "Result", "list_scenarios"}


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.slow
@pytest.mark.system
def test_the_wrong_kind_of_thing_works_or_is_named(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    make, good = CALLS[name]

    def function():
        return getattr(make(), name.partition(".")[2]) if make else getattr(hivabm, name)

    parameters = inspect.signature(function()).parameters
    names = [p.name for p in parameters.values() if "VAR" not in p.kind.name]
    if name in ("compare", "scenario"):
        names += Options.__annotations__
    crashes = []
    for argument in names:
        for wrong in WRONG:
            # Text would be taken for an address, and a default number of runs is slow.
            if isinstance(wrong, {"scheduler": str, "runs": type(None)}.get(argument, ())):
                continue
            try:
                with contextlib.suppress(hivabm.InputError), warnings.catch_warnings():
                    warnings.simplefilter("ignore", UserWarning)
                    function()(**good | {argument: wrong})
            except Exception as error:
                crashes.append(f"{argument}={wrong!r}: {error!r}"[:200])
            pyplot.close("all")
    assert crashes == []


@pytest.mark.parametrize("key", KEYS)
def test_the_wrong_kind_of_thing_in_a_network_works_or_is_named(key):
    table = pd.DataFrame({"source": ["a", "b", "c"], "target": ["b", "c", "d"]})
    for edges in ([(0, 1)], table):
        for wrong in WRONG:
            with contextlib.suppress(hivabm.InputError):
                CASE.change(network={"all": {"edges": edges, "duration": 1, key: wrong}})
    assert CASE.change(network={"all": {"edges": table, "duration": 1}}).initial["S"] == 1


def test_what_our_functions_and_numpy_give_is_accepted():
    kaur = hivabm.scenario("kaur-endemic", years=0.3)
    counts = hivabm.endemic(kaur).counts.round()
    changed = kaur.change(init=counts, set=pd.Series(dict(kaur.parameters)), scale=np.float32(1))
    assert dict(changed.initial) == counts.to_dict()
    grid = np.arange(0, 0.35, 0.1)
    assert grid[-1] > 0.3
    assert hivabm.solve(kaur, grid).index[-1] == 0.3
    run = hivabm.simulate(kaur, times=hivabm.solve(kaur, 4).index, seed=np.int64(1))
    assert run.series.equals(hivabm.simulate(kaur, times=np.int32(4), seed=1).series)
    assert hivabm.r0(kaur.model) == hivabm.r0(kaur)
    assert hivabm.extinction_probability(kaur, pd.Series({"I_m": 1})) < 1
    swept = hivabm.sweep(kaur, {"mu": np.array([0.01, 0.02, 3])})
    assert len(swept["points"]) == 3
    assert hivabm.converge(CASE, scales=np.array([1, 2]), runs=2)["scales"] == [1, 2]
    with pytest.raises(hivabm.InputError, match=r"call hivabm\.scenario"):
        hivabm.Scenario("kaur-endemic")
    with pytest.raises(hivabm.InputError, match="must increase"):
        hivabm.solve(kaur, [0, 0.31])
