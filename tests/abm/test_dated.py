"""Contacts that are replayed at their dates, and how those dates are read."""

import copy
import datetime
import itertools
import json
import math
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import hivabm
from tests.helpers import SEED, assert_mean, assert_not_mean, codes, run, sis

INDIVIDUALS = ["mesa", "arrays"]
COLUMNS = {"first": "client", "second": "worker", "time": "day"}
DAYS = 60
YEARS = DAYS / 365.25


def record(count=900, people=150, seed=SEED):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame(rng.integers(0, [people, people, DAYS + 1], (count, 3)))
    rows.loc[0], rows.loc[1, 2] = 0, DAYS
    return rows.set_axis(["client", "worker", "day"], axis=1)


def si(rows, chance, leaving=0.0, years=YEARS):
    hazard = chance * len(rows) / (rows.client.nunique() * rows.worker.nunique() * years)
    model = hivabm.Model("si", years=years)
    h = model.parameter("h", hazard, "1/year")
    S_c, I_c = model.group("clients", "S_c", {"I_c": "HIV"})
    S_w, I_w = model.group("FSWs", "S_w", {"I_w": "HIV"})
    model.departure([I_w], leaving, "leaving", replaced_by=S_w)
    model.layer("commercial", [S_c, I_c], [S_w, I_w])
    model.contact(S_c, I_w, into=I_c, hazard=h, layer="commercial")
    model.contact(S_w, I_c, into=I_w, hazard=h, layer="commercial")
    model.start({S_c: 1, S_w: 1})
    return hivabm.Scenario(model)


def replayed(rows, chance=1.0, leaving=0.0, years=YEARS, **more):
    layer = {"edges": rows, "columns": COLUMNS, "time_unit": "day", "first_cases": {"I_w": [0]}}
    return si(rows, chance, leaving, years).change(network={"commercial": layer | more})


def infected(case, engine, runs):
    return run(case, engine, runs)["counts"][:, -1, case.equations.infected].sum(axis=1)


@pytest.mark.skipif(not find_spec("reticula"), reason="Reticula is built for Linux alone")
@pytest.mark.parametrize("engine", INDIVIDUALS)
@pytest.mark.parametrize("seed", range(3))
def test_certain_transmission_is_reticulas_reachability(engine, seed):
    rows = record(seed=seed)
    contacts = rows.assign(client=rows.client + 1000).to_json(orient="values")
    peer = [sys.executable, Path(__file__).with_name("reachability.py")]
    answer = subprocess.run(peer, input=contacts, capture_output=True, text=True, check=True)
    expected = dict(json.loads(answer.stdout))
    history = hivabm.simulate(replayed(rows), engine=engine, seed=1).history
    cases = history.infections()
    labels = cases.infectee_label + 1000 * (cases.infectee_group == "clients")
    assert {0: -1} | dict(zip(labels, (cases.year * 365.25).round(), strict=True)) == expected
    assert 20 < len(cases) < 290 and set(cases.contact) == {"dated"}


def exact_mean(rows, chance):
    """Over every outcome of every contact."""
    total = 0
    for passes in itertools.product([False, True], repeat=len(rows)):
        since = {("w", 0): -1}
        for client, worker, day in sorted(itertools.compress(rows, passes), key=lambda r: r[2]):
            for a, b in itertools.permutations([("c", client), ("w", worker)]):
                if since.get(a, math.inf) < day:
                    since.setdefault(b, day)
        total += len(since) * math.prod(chance if each else 1 - chance for each in passes)
    return total


@pytest.mark.parametrize(("engine", "runs"), [("mesa", 1500), ("arrays", 3000)])
@pytest.mark.parametrize("contacts", ["dated", "shuffled"])
def test_the_mean_size_is_exact(engine, runs, contacts):
    pairs, days = [(0, 0), (0, 1), (1, 1), (1, 2), (0, 0)], (0, 10, 20, 20, DAYS)
    orders = itertools.permutations(days) if contacts == "shuffled" else [days]
    records = [[(*pair, day) for pair, day in zip(pairs, order, strict=True)] for order in orders]
    rows = pd.DataFrame(records[0], columns=list(COLUMNS.values()))
    sizes = infected(replayed(rows, 0.6, contacts=contacts), engine, runs)
    assert_mean(sizes, np.mean([exact_mean(each, 0.6) for each in records]))
    assert_not_mean(sizes, np.mean([exact_mean(each, 0.68) for each in records]))


@pytest.mark.filterwarnings("ignore:people who join layer")
@pytest.mark.parametrize("engine", INDIVIDUALS)
def test_someone_who_has_left_has_no_contacts_and_nor_has_their_heir(engine):
    """With a gamma clock, which shares the agenda with the contacts."""
    rows = pd.DataFrame({"client": range(DAYS + 1), "worker": 0, "day": range(DAYS + 1)})
    law = {"leaving": {"distribution": "gamma", "shape": 2, "start": "fresh"}}
    case = replayed(rows, leaving=365.25 / 20).change(durations=law)
    clients = run(case, engine, 600)["counts"][:, -1, 1]
    stay = np.arange(DAYS + 1) / 10
    assert_mean(clients, (np.exp(-stay) * (1 + stay)).sum())
    assert_not_mean(clients, (np.exp(-stay * 1.2) * (1 + stay * 1.2)).sum())
    heirs = hivabm.simulate(case, engine=engine, seed=1).history.people().query("entered_at > 0")
    assert len(heirs) == 1 and heirs.infected_at.isna().all()


@pytest.mark.parametrize("engine", INDIVIDUALS)
def test_an_intervention_acts_on_the_contacts_of_its_own_day(engine):
    rows = pd.DataFrame({"client": range(DAYS + 1), "worker": 0, "day": range(DAYS + 1)})
    stop = [{"year": 2000 + 30 / 365.25, "set": {"h": 0}}]
    case = replayed(rows).change(start_year=2000, interventions=stop)
    for times in (2, 300):
        assert hivabm.simulate(case, engine=engine, times=times).series.I_c.iloc[-1] == 30


@pytest.mark.parametrize("engine", INDIVIDUALS)
def test_a_chance_above_one_is_an_error(engine):
    with pytest.raises(hivabm.InputError, match=r"chance of 1\.01, which is above 1"):
        hivabm.simulate(replayed(record(), 1.01), engine=engine)
    more = [{"year": YEARS / 2, "add": {"S_c": 50}}]
    with pytest.raises(hivabm.InputError, match=r"in year 0\.0[89].*chance of 1\.33"):
        hivabm.simulate(replayed(record()).change(interventions=more), engine=engine)


def test_a_subclass_scales_traces_and_branches():
    class Guarded(hivabm.HIVModel):
        def relative_rate(self, event):
            return event.person.group == "clients"

    rows = record()
    done = hivabm.simulate(replayed(rows), model_class=Guarded, seed=1)
    case = next(person for person in done.model.agents if person.compartment == "I_w")
    met = rows[rows.worker == 0]
    assert done.series.iloc[-1][["I_c", "I_w"]].tolist() == [met.client.nunique(), 1]
    recent = {person.label for person in case.partners(since=YEARS / 2)}
    assert recent == set(met[met.day >= DAYS / 2].client) and not case.partners()
    model, ends = hivabm.HIVModel(replayed(rows, contacts="shuffled"), rng=1), set()
    for seed in range(4):
        branch = copy.deepcopy(model)
        branch.reset_rng(seed)
        branch.run_model()
        ends.add(branch.counts["I_c"])
    assert len(ends) > 1


def test_compare_splits_the_gap_by_running_merged_and_shuffled_contacts():
    """A chain in the order of time: dated, all are reached, and shuffled hardly anyone."""
    steps = np.arange(DAYS + 1)
    case = replayed(pd.DataFrame({"client": steps // 2, "worker": (steps + 1) // 2, "day": steps}))
    result = hivabm.compare(case, runs=200, engine="arrays", seed=SEED)
    parts = result.tables["timing"].set_index("part")
    assert parts.contacts.tolist() == ["well mixed", "merged", "shuffled", "dated"]
    assert parts.gap_low["when"] > 0.8 and "timing" in codes(result)
    ode = result.tables["ode"].set_index("year")[f"prevalence:{parts.group.iloc[0]}"]
    assert parts.gap.sum() == pytest.approx(parts.prevalence["when"] - ode[parts.year.iloc[0]])
    assert result["graphs"]["commercial"]["contacts"] == DAYS + 1


def test_merged_contacts_are_the_graph_without_its_times():
    rows, undated = record(), {"first": "client", "second": "worker"}
    merged = replayed(rows).change(network={"commercial": {"contacts": "merged"}})
    plain = replayed(rows[["client", "worker"]], columns=undated, time_unit=None, duration="inf")
    np.testing.assert_array_equal(infected(merged, "arrays", 5), infected(plain, "arrays", 5))


def test_years_and_people_beyond_the_record_are_pointed_out():
    with pytest.warns(UserWarning, match=r"contacts for 0\.1643 years.*years = 0\.165"):
        hivabm.simulate(replayed(record(), years=1))
    with pytest.warns(UserWarning, match="have no dated contacts"):
        hivabm.simulate(replayed(record(), leaving=1))
    short = hivabm.compare(replayed(record(), 0.3).change(years=YEARS / 2), runs=1, seed=1)
    assert short["graphs"]["commercial"]["contacts"] == (record().day <= DAYS / 2).sum()


FIRST = datetime.datetime(2004, 12, 20)
WRITTEN = {
    "days": (lambda day: day + 1000, "days"),
    "seconds": (lambda day: 1_100_000_000 + 86400 * day, "second"),
    "weeks": (lambda day: f"{day / 7:.12f}".replace(".", ","), "week"),
    **{
        form: (lambda day, form=form: (FIRST + datetime.timedelta(day)).strftime(form), None)
        for form in (
            *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%Y-%m-%dT09:30:00+02:00", "%d/%m/%Y", "%m/%d/%y"),
            *("%d.%m.%Y 10:00", "%d %b %Y", "%B %d, %Y", "%d-%b-%y", "%m/%d/%Y 3:00 PM"),
        )
    },
}


def from_file(tmp_path, rows, **layer):
    rows.to_csv(tmp_path / "contacts.csv", sep=";", index=False)
    layer = {"edges": tmp_path / "contacts.csv", "columns": COLUMNS} | layer
    case = hivabm.scenario(si(record(), 0.5), network={"commercial": layer})
    return case.dated["commercial"]


def assert_same_contacts(dated):
    expected = replayed(record()).dated["commercial"]
    np.testing.assert_allclose(dated.years, expected.years, atol=1e-9)
    np.testing.assert_array_equal(dated.pairs, expected.pairs)


@pytest.mark.parametrize("form", WRITTEN)
def test_times_are_read_alike_however_they_are_written(form, tmp_path):
    write, unit = WRITTEN[form]
    rows = record().sample(frac=1, random_state=1)[["day", "worker", "client"]]
    assert_same_contacts(from_file(tmp_path, rows.assign(day=rows.day.map(write)), time_unit=unit))


def test_times_are_read_alike_from_every_source(tmp_path):
    rows = record()
    by_place = {"first": 1, "second": 2, "time": 3}
    assert_same_contacts(from_file(tmp_path, rows, columns=by_place, time_unit="day"))
    named = rows.rename(columns={"client": "source", "worker": "target"})
    layer = {"columns": {"time": "day"}, "time_unit": "day", "labels": True}
    assert_same_contacts(from_file(tmp_path, named, **layer))
    graph = nx.MultiDiGraph((a, str(b), {"day": day}) for a, b, day in rows.to_numpy().tolist())
    dates = rows.assign(day=pd.Timestamp(FIRST) + pd.to_timedelta(rows.day, "D"))
    for edges, more in (
        (dates, {"time_unit": None}),
        (rows.to_numpy().tolist(), {"columns": None}),
        (graph, {"columns": {"time": "day"}}),
    ):
        assert_same_contacts(replayed(rows, edges=edges, **more).dated["commercial"])


@pytest.mark.parametrize(
    ("days", "unit", "message"),
    [
        (
            ["2005-01-01", "2005-02-30", "2005-03-01"],
            None,
            r"line 3: the time '2005-02-30' is not a",
        ),
        (["2005-01-01", "2005-01-02", "soon"], None, r"line 4: the time 'soon' is not a date"),
        (["2005-01-01", "17", "2005-01-03"], None, r"line 3: the time '17' is not a date"),
        (["14/03/2005", "15/03/2005", "03/16/2005"], None, r"line 4: the time '03/16/2005'"),
        (["01/02/2005", "03/04/2005", "05/05/2005"], None, r"line 2: .* day or the month first"),
        ([1, None, 3], "day", r"line 3: the time is missing"),
        ([1, 2, "x"], "day", r"line 4: the time 'x' is not a number"),
        (["998", "999", "1.000"], "day", r"line 4: .* could be for thousands"),
        (["12,5", "999", "1.000"], "day", r"line 4: .* could be for thousands"),
        ([1, 2, 3], None, r"the times are numbers. Say of what"),
        ([1, 2, 3], "fortnight", r"time_unit"),
    ],
)
def test_a_bad_time_names_its_line(days, unit, message, tmp_path):
    rows = pd.DataFrame({"client": [1, 2, 3], "worker": [1, 1, 2], "day": days})
    with pytest.raises(hivabm.InputError, match=message):
        from_file(tmp_path, rows, time_unit=unit)


@pytest.mark.parametrize("engine", INDIVIDUALS)
@pytest.mark.parametrize("contacts", ["dated", "shuffled"])
def test_the_past_does_not_depend_on_how_long_the_run_is(engine, contacts):
    rows = record(3000)
    rows["day"] = (DAYS * np.sqrt(rows.day / DAYS)).round()  # ever more contacts a day
    whole, halfway = replayed(rows, 0.3, contacts=contacts), [YEARS / 2]
    counts = [
        run(whole.change(years=years), engine, 5, halfway)["counts"] for years in (YEARS / 2, YEARS)
    ]
    np.testing.assert_array_equal(*counts)
    assert counts[0][:, 0, whole.equations.infected].sum() > 10


@pytest.mark.parametrize("engine", INDIVIDUALS)
def test_risk_is_the_chance_at_one_contact_in_the_runs_and_the_ode(engine):
    by_hand, given = replayed(record(), 0.4), replayed(record(), 0.1, risk=0.4)
    assert given.graph_facts["commercial"]["highest_chance"] == pytest.approx(0.4)
    np.testing.assert_array_equal(infected(given, engine, 20), infected(by_hand, engine, 20))
    pd.testing.assert_frame_equal(hivabm.solve(given), hivabm.solve(by_hand), rtol=1e-6)
    again = given.change(network={"commercial": {"risk": 0.2}})
    assert again.parameters["risk_factor"] == pytest.approx(2) and len(again.parameters) == 2
    with pytest.raises(hivabm.InputError, match="needs `edges` with times"):
        si(record(), 1).change(network={"commercial": {"partners": 0, "duration": 1, "risk": 0.1}})


def test_a_pair_that_is_listed_both_ways_at_one_time_is_one_contact():
    rows = [(0, 1, 0.0), (1, 0, 0.0), (1, 0, 0.5), (2, 3, 1.0), (2, 3, 1.0), (3, 2, 1.0)]
    case = sis(4, 1, 0.1, years=1).change(network={"all": {"edges": rows, "time_unit": "year"}})
    assert case.dated["all"].years.tolist() == [0, 0.5, 1, 1]
    assert case.graph_facts["all"]["merged"] == 2
