"""What is printed: the answer first, on one screen, with the digits that are known."""

import re

import pytest

import hivabm
from experiments.digits import interval, percent, significant, with_error
from experiments.estimates import Estimate
from tests.helpers import DATA, ROOT, example, said, sis


@pytest.mark.parametrize(
    ("estimate", "words"),
    [
        (Estimate(1889.3, 1690.2, 2088.4), "1,890 (95% CI 1,690 to 2,090)"),
        (Estimate(0.8, 0.8, 0.8), "0.8"),
        (Estimate(1.0451, 0.897, 1.214), "1.05 (95% CI 0.90 to 1.21)"),
        (Estimate(1.06e31, 9.4e30, 1.17e31), "1.1e31 (95% CI 9.4e30 to 1.2e31)"),
        (Estimate(-0.0004, -0.051, 0.05), "0.00 (95% CI -0.05 to 0.05)"),
        (Estimate(3, float("nan"), float("nan")), "3 (no interval)"),
    ],
)
def test_an_estimate_has_the_digits_that_its_interval_supports(estimate, words):
    assert estimate.words() == words


def test_shares_are_percentages_and_never_certain_by_rounding():
    shares = [0, 1e-35, 0.00042, 0.3081, 0.99999, 1]
    assert list(map(percent, shares)) == [
        "0%",
        "under 0.001%",
        "0.042%",
        "30.8%",
        "over 99.9%",
        "100%",
    ]
    assert interval(0, 0, 0.001917, as_percent=True) == ["0.00%", "0.00%", "0.19%"]
    assert (with_error(1889, 102), significant(120_000.4)) == ("1,890 ± 100", "120,000")


def test_a_long_answer_fits_a_screen_and_loses_nothing(command):
    arguments = "compare", DATA / "scenario.toml", "--runs", 10, "--seed", 1, "--quiet"
    brief, full = (command(*arguments, *more)[1] for more in ((), ["--verbose"]))
    assert len(brief.splitlines()) < 28 <= len(full.splitlines())
    assert "e+" not in full
    assert "Who infected whom" in full and "Who infected whom" not in brief


def test_a_long_table_is_cut_to_fit():
    text = str(hivabm.theory(example("two_activity_classes").model.stratify("age", list("abcdef"))))
    assert len(text.splitlines()) <= 26
    assert re.search(r"and \d+ more", text)


def test_a_model_with_no_paper_has_a_well_mixed_ode():
    network = {"all": {"partners": 2, "duration": 1}}
    assert "In the well-mixed ODE, R0" in str(hivabm.theory(sis().change(network=network)))
    assert "In the paper's ODE, R0" in str(hivabm.theory("shah", network=network))


def test_attribute_leads_with_sex_work_in_colours_of_its_own():
    result = hivabm.attribute("bridge", years=10, runs=4, engine="counts", seed=1)
    assert "stem from sex work" in result.findings[0]
    panels = result.chart("attribute")["panels"]
    colours = [m["colour"] for panel in panels for m in panel["marks"] if m["kind"] == "solid"]
    assert len(set(colours)) == len(colours) == 6


def test_a_heat_map_of_prevalence_is_in_percent():
    vary = {"beta_mf": [0.002, 0.004], "beta_fm": [0.001, 0.002]}
    figure = hivabm.sweep("voulgarelis-constant", vary, outcome="prevalence").plot()
    figure.canvas.draw()
    (scale,) = figure.axes[0].child_axes
    ticks = [label.get_text() for label in scale.get_yticklabels()]
    assert ticks and all(tick.endswith("%") for tick in ticks)


def test_one_run_is_not_plural():
    assert "over 1 run\n" in str(hivabm.compare(sis(), runs=1, engine="counts", seed=1))


def test_a_parameter_has_its_meaning():
    assert "mu (natural death) =" in said(hivabm.theory("kaur-endemic", critical="mu"))


@pytest.mark.slow
@pytest.mark.system
def test_the_readme_shows_what_is_printed(command, monkeypatch):
    monkeypatch.chdir(ROOT)
    blocks = dict(
        re.findall(r"```(\w+)\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
    )
    assert blocks["toml"].partition("\n")[2] in (ROOT / "examples/paper.toml").read_text("utf-8")
    typed, _, printed = blocks["console"].partition("\n")
    assert printed in command(*typed.split()[2:])[1]


def test_impact_leads_with_its_answer_and_calls_each_arm_one_thing(tmp_path):
    long = "a programme with a name so very long that it could crush any figure " * 2
    changes = [
        {"name": name, "year": 2, "set": change}
        for name, change in (("_condoms", {"epsilon": 0.9}), (long.strip(), {"C_f": 20}))
    ]
    options = {"scale": 0.1, "years": 8, "runs": 4, "engine": "counts", "seed": 1}
    result = hivabm.impact("bridge", interventions=changes, **options)
    figure, table = result.plot(), result.tables["programmes"]
    bars, lines = figure.axes
    assert bars.patches[-1].get_width() == pytest.approx(result["share_averted"])
    assert min(axes.get_position().width for axes in (bars, lines)) > 0.25
    legend = [text.get_text().strip() for text in figure.legends[0].texts]
    assert legend[:3] == ["baseline", "all together", "_condoms"]
    assert {"all together", "_condoms"} < set(table.programme)
    assert "more" not in result.title and "2 interventions" in result.title
    assert "death" not in set(table.event) and "death" in set(result.tables["events"].event)
    assert result.plot(group="FSWs").axes[0].get_title() == "FSWs"
    assert 'src="data:image/png' in result._repr_html_()


def page_of(study, folder, *arguments, **options):
    study(*arguments, out=folder, **options)
    return (folder / "report.html").read_text(encoding="utf-8")


def test_a_report_shows_the_model_that_ran_and_each_table_once(tmp_path):
    shortage = [{"name": "shortage", "year": 1990, "set": {"epsilon": 0.1}}]
    layer = {"commercial": {"partners": 1, "duration": 2}}
    changes = {"r0": 3, "years": 20, "scale": 0.2, "interventions": shortage, "network": layer}
    page = page_of(hivabm.impact, tmp_path, "bridge-art", runs=4, seed=1, **changes)
    factor = 3 / hivabm.r0(hivabm.scenario("bridge-art"))
    model = page.partition('id="model"')[2].partition('id="repeat"')[0]
    assert f"multiplied by {factor:.4g}" in model and "a network in layer commercial" in model
    assert ">0.05 in 1985, 0.55 in 1998, 0.9 in 2008<" in model
    assert model.count(">0.05<") == 1  # omega's, and not condom use as if it were level
    assert page.count("What is averted from year 1990. Below zero") == 1
    assert "figure-events-retirement" not in page and 'data-heading="event">retirement' not in page


def test_theorys_answer_has_r0_typeset(tmp_path):
    page = page_of(hivabm.theory, tmp_path, "voulgarelis-constant")
    answer = page.partition('class="answer"')[2].partition("<figure")[0]
    assert "<msqrt>" in answer and "sqrt(" not in answer


def test_extinctions_first_figure_ends_at_its_headline():
    result = hivabm.extinction("kaur-endemic", index="I_m", runs=200, engine="counts", seed=1)
    assert result.plot().axes[0].lines[0].get_ydata()[-1] == pytest.approx(result["probability"])
