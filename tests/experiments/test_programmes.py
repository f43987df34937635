"""Indicators and programmes in the studies, against separately written ODEs."""

import numpy as np
import pytest
from matplotlib import pyplot

import hivabm
from tests import clinic
from tests.helpers import DATA, Z, codes, example, said, sis, slow

OPTIONS = {"engine": "counts", "seed": 1}
LARGE = example("clinic", interventions=clinic.PROGRAMMES).change(scale=30)


def within_error(estimate, low, high, expected):
    """Z standard errors, from a 95% interval."""
    return (np.abs(estimate - expected) <= Z * (high - low) / 3.92 + 1e-9)[1:].all()


def check_indicators(table, scale, **truth):
    mean, low, high = (clinic.columns(table, column) for column in ("mean", "low", "high"))
    for key, values in clinic.indicators(**truth).items():
        is_share = key[0] in ("prevalence", "incidence") or key[0].startswith("stage:")
        assert within_error(mean[key], low[key], high[key], values * (1 if is_share else scale)), (
            key
        )


@pytest.mark.parametrize(
    ("engine", "scale", "runs"), [("counts", 300, 60), ("arrays", 100, 40), slow("mesa", 30, 40)]
)
def test_every_indicator_from_every_engine(engine, scale, runs):
    case = LARGE.change(scale=scale / 30)
    found = hivabm.compare(case, runs=runs, points=13, engine=engine, seed=1)
    table = found.tables["indicators"]
    assert list(table) == ["year", "group", "indicator", "ode", "mean", "low", "high"]
    check_indicators(table, scale)
    with pytest.raises(AssertionError):
        check_indicators(table, scale, nu=0.255)
    last = found.runs[found.runs.year == 12]
    for name in ("person_years", "events:AIDS death"):
        assert last[name].mean() == pytest.approx(clinic.columns(table, "mean")[name, "all"][-1])


@pytest.fixture(scope="module")
def impact():
    return hivabm.impact(LARGE, runs=100, **OPTIONS)


@pytest.mark.parametrize("programmes", [clinic.EVERY, *([name] for name in clinic.EVERY)])
def test_programmes_alone_and_together(impact, programmes):
    found = impact["by_programme"][programmes[0]] if len(programmes) == 1 else impact.summary
    without, with_them = clinic.indicators(()), clinic.indicators(programmes)

    def check(name, mean, low, high, ode, sign=1):
        truth = sign * 30 * (without[name, "all"] - with_them[name, "all"])[-1]
        assert ode == pytest.approx(truth, rel=1e-6)
        assert abs(mean - truth) <= Z * (high - low) / 3.92

    ends = ("infections_averted", "infections_averted_low", "infections_averted_high")
    check("infections", *map(found.get, ends), found["ode_infections_averted"])
    check("person_years", **found["person_years_gained"], sign=-1)
    for event, averted in found["events_averted"].items():
        check(f"events:{event}", **averted)
    since = 30 * np.diff(without["infections", "all"][[2, -1]]).item()
    assert found["from_year"] == 2 and len(found["events_averted"]) == 5
    assert found["ode_share_averted"] == pytest.approx(found["ode_infections_averted"] / since)


def test_every_arm_is_in_the_tables_and_figures(impact):
    arms = {"baseline", "intervention", *clinic.EVERY}
    assert set(impact.tables["indicators"].arm) == set(impact.runs.ensemble) == arms
    assert set(impact.tables["programmes"].programme) == {"all together", *clinic.EVERY}
    assert {"programmes", "incidence", "events:AIDS death", "stage:on ART"} < set(impact.figures)
    lines = impact.plot("events:AIDS death", group="port").axes[0].get_lines()
    (drawn,) = (line.get_ydata() for line in lines if line.get_label() == "baseline")
    truth = 30 * clinic.indicators(())["events:AIDS death", "port"][-1]
    assert drawn[-1] == pytest.approx(truth, rel=0.01)


@pytest.mark.slow
def test_names_stay_text_and_a_study_of_programmes_resumes(tmp_path):
    model = hivabm.Model("named", years=2)
    _, people = model.group("all", "S", {"X": "infected"})  # whose deaths are no bookkeeping
    model.departure(people, 0.3, "../=death $")
    model.departure(people, 0.1, "../=Death  $")
    model.start({people: 100})
    names = ("<b>a/b", "=1+1")
    case = hivabm.scenario(
        model, interventions=[{"year": 1, "name": n, "add": {"X": 5}} for n in names]
    )
    hivabm.impact(case, runs=3, points=3, out=tmp_path / "out", **OPTIONS)
    again = hivabm.impact(case, runs=5, out=tmp_path / "out", resume=True)
    assert again["by_programme"] == hivabm.impact(case, runs=5, points=3, **OPTIONS)["by_programme"]
    assert len(list(tmp_path.rglob("*.png"))) == len(list(tmp_path.glob("out/figures/*.png")))
    assert len(list(tmp_path.rglob("*.png"))) == len(set(again.figures) - {"person_years"})
    assert len(list(tmp_path.rglob("events-*eath*.png"))) == 2
    assert "<b>a/b" not in (tmp_path / "out/report.html").read_text()
    assert set(hivabm.load(tmp_path / "out").runs.ensemble) > set(names)


def test_against_counts_from_the_first_difference():
    fewer = example("clinic", interventions=clinic.PROGRAMMES[:1])
    more = example("clinic", interventions=[clinic.PROGRAMMES[0], clinic.PROGRAMMES[3]])
    found = hivabm.impact(more, against=fewer, scale=10, runs=10, **OPTIONS)
    before, after = (
        clinic.indicators(p)["infections", "all"] for p in (["treatment"], ["treatment", "condoms"])
    )
    assert found["from_year"] == 5 and "condoms in year 5" in said(found)
    assert found["ode_share_averted"] == pytest.approx(
        (before - after)[-1] / (before[-1] - before[5])
    )


def test_a_trend_as_the_intervention():
    base = sis(2000, 500, years=6)
    found = hivabm.impact(base, trends={"beta": {2: 2, 4: 0}}, against=base, runs=20, **OPTIONS)
    ramp = hivabm.impact(
        base, interventions=[{"year": 2, "ramp": 2, "set": {"beta": 0}}], runs=20, **OPTIONS
    )
    assert found["from_year"] == 2
    assert found["infections_averted"] == ramp["infections_averted"] > 1000


@pytest.mark.parametrize("swapped", [False, True])
def test_a_subclass_as_the_intervention_or_the_baseline(swapped):
    class Curing(hivabm.HIVModel):
        def step(self):
            for person in self.agents.select(lambda person: person.infected):
                person.move_to("S")
            super().step()

    plain = sis(60, 20, years=2)
    cases = [hivabm.scenario(plain, model_class=Curing), plain][:: -1 if swapped else 1]
    found = hivabm.impact(cases[0], against=cases[1], runs=10, seed=1)
    cured = found.runs[found.runs.ensemble == ("baseline" if swapped else "intervention")]
    assert found["engine"] == "mesa" and not cured.filter(like="infections:").any(axis=None)
    assert found["infections_averted"] * (-1 if swapped else 1) > 20
    assert "rules of Curing" in said(found) and found["ode_infections_averted"] is None


@pytest.mark.slow
def test_a_network_in_the_baseline_alone_decides_the_engine():
    plain = sis(100_000, 20_000, years=2)
    paired = plain.change(network={"all": {"partners": 0.8, "duration": 5, "max_partners": 1}})
    found = hivabm.impact(plain, against=paired, runs=40, seed=1)
    error = (found["infections_averted_high"] - found["infections_averted_low"]) / 3.92
    assert found["engine"] == "arrays" and found["infections_averted"] < -10_000
    assert abs(found["infections_averted"] - found["ode_infections_averted"]) < Z * error
    with pytest.raises(hivabm.InputError, match="counts engine cannot run"):
        hivabm.impact(plain, against=paired, engine="counts")


def test_against_another_model_and_other_years(tmp_path):
    with pytest.raises(hivabm.InputError, match="Give --years"):
        hivabm.impact("bridge", against="voulgarelis-variable")
    options = {"years": 2, "runs": 4, "points": 2, **OPTIONS}
    with pytest.warns(UserWarning, match="start with 100 and 1,000 people"):
        found = hivabm.impact(sis(), against=DATA / "models/clinic.py", **options)
    deaths = clinic.indicators(())["events:AIDS death", "all"][2]
    assert found["events_averted"]["AIDS death"]["ode"] == pytest.approx(deaths)
    assert found["events_averted"]["recovery"]["high"] < 0


@pytest.mark.slow
def test_extinction_against_r0(as_json):
    """SIS with recovery at 1: one line has ended by t with chance (e - 1) / (R0 e - 1)."""
    vary = {"r0": (0.8, 2, 4), "I": "1,3"}
    found = hivabm.sweep(
        sis(10**5, 1, years=4), vary, outcome="extinction", index="I", runs=4000, **OPTIONS
    )
    table = found.tables["points"]
    grown = np.exp((table.r0 - 1) * 4)
    truth = ((grown - 1) / (table.r0 * grown - 1)) ** table.I
    np.testing.assert_allclose(table.theory, truth, rtol=1e-5)
    errors = np.sqrt(truth * (1 - truth) / 4000)
    assert (abs(table.extinction - truth) < Z * errors).all()
    assert not (abs(table.extinction - truth**1.1) < Z * errors).all()
    assert len(found.plot().axes[0].containers) == 2

    flags = ("--vary", "r0=1.5:2:2", "--vary", "scale=0.1,0.2", "--index", "I_m", "--runs", 20)
    points = as_json(
        "sweep", "kaur-endemic", *flags, "--outcome", "extinction", "--engine", "counts"
    )
    alone = hivabm.extinction_probability(
        hivabm.scenario("kaur-endemic", r0=2), {"I_m": 1}, years=100
    )
    assert points["points"][-1]["theory"] == pytest.approx(alone, rel=1e-4)


def test_a_sweep_withholds_branching_theory_under_a_campaign():
    case = sis().change(interventions=[{"year": 1, "add": {"I": 1}}])
    found = hivabm.sweep(case, {"r0": (1, 2, 2)}, outcome="extinction", runs=10, **OPTIONS)
    assert found.tables["points"].theory.isna().all() and "no_branching" in codes(found)
    assert found.plot().axes


def test_two_results_on_the_users_axes():
    low, high = (hivabm.compare(sis(300, 30, beta=beta), runs=5, **OPTIONS) for beta in (1, 4))
    figure, (left, right) = pyplot.subplots(1, 2)
    for axes, name in ((left, "prevalence"), (right, "incidence")):
        for result, label in ((low, "low"), (high, "high")):
            assert result.plot(name, ax=axes, group="people", label=label) is figure
        lines = {line.get_label(): line for line in axes.get_lines()}
        assert lines["low"].get_color() != lines["high"].get_color()
        assert (
            axes.get_ylim()[1]
            > np.nanmax(lines["high"].get_ydata())
            > np.nanmax(lines["low"].get_ydata())
        )
        assert {"low", "high"} < {text.get_text() for text in axes.get_legend().get_texts()}
    assert pyplot.get_fignums() == [figure.number]
    with pytest.raises(hivabm.InputError, match="unknown group"):
        low.plot("incidence", group="nobody")
    with pytest.raises(hivabm.InputError, match="must be Matplotlib axes"):
        low.plot(ax=figure)
