"""What any result must say of its scenario, after the study's own findings."""

from collections.abc import Iterator
from typing import NamedTuple

from abm.shared.engine import Engine
from experiments.results.answer import Answer
from experiments.results.charts import CALENDAR, ELAPSED
from experiments.results.finding import Finding, caution, detail, lead
from experiments.results.indicator_charts import without_numbers
from experiments.results.subject import Subject
from experiments.running.posterior import Posterior
from experiments.running.questions import as_data, in_words
from odes.declaration.arrivals import Origin
from odes.scenario.description import graph_words
from odes.scenario.ignored import ignored_structure
from odes.scenario.scenario import Scenario
from odes.scenario.trends import STEP_ERROR, checked_until
from odes.theory.readings import OpenQuestion

_OF_INFECTIONS = {"routes", "averted", "fractions", "points"}  # tables
_WHOLES = {"the start": "the starting population"}


class Circumstances(NamedTuple):
    scenario: Scenario
    subject: Subject
    of_one_scenario: bool
    simulated: bool
    approximate_engine: Engine | None  # if one made the runs
    exact_engine: str  # the name of the quickest that could have
    posterior: Posterior | None
    step_years: float  # 0 with no trend
    caveats: list[str]  # warnings that the study gave
    cautions: tuple[str, ...]  # the assumptions that look like a slip
    questions: list[OpenQuestion]
    has_baseline: bool  # a second scenario, of which these notes say nothing


def add_notes(answer: Answer, made: Circumstances) -> None:
    scenario = made.scenario
    answer.findings += _notes(made, counts_infections=not _OF_INFECTIONS.isdisjoint(answer.tables))
    answer.findings[:0] = [lead("open_question", in_words(question)) for question in made.questions]
    answer.summary["open_questions"] = [as_data(question) for question in made.questions]
    if scenario.subclass:
        answer.summary["model_class"] = scenario.subclass.name
    if (indicators := answer.tables.get("indicators")) is not None:
        answer.findings += [
            caution(
                "reporter_is_empty",
                f"{name} is empty: only a reporter's numbers are kept, and it gave none. For "
                "anything else, read simulate(...).model.datacollector.",
            )
            for name in without_numbers(indicators)
        ]
    if made.posterior:
        answer.summary["posterior"] = {
            "of": made.posterior.names,
            "draws": len(made.posterior.draws),
        }
        if made.posterior.goes_on_from is not None:
            answer.summary["posterior"]["from_year"] = made.posterior.goes_on_from
    if graphs := scenario.graph_facts:
        answer.summary["graphs"] = graphs
    if made.of_one_scenario:
        answer.summary |= {"start_year": scenario.start_year, "assumed": scenario.assumed}
        answer.summary["assumptions"] = scenario.assumptions
    for panel in (panel for chart in answer.charts for panel in chart["panels"]):
        if scenario.start_year and panel["x"] == ELAPSED:
            panel["x"] = CALENDAR


def _of_arrivals(scenario: Scenario) -> Iterator[Finding]:
    if births := scenario.equations.name_arrivals(Origin.BIRTH):
        yield detail("infected_births", f"Infections include the infected births ({births}).")
    at_a_rate = any(
        scenario.equations.imported(scenario.start, vector) for vector in scenario.vectors
    )
    if at_a_rate and (imports := scenario.equations.name_arrivals(Origin.OUTSIDE)):
        yield detail(
            "imports_left_out",
            f"Infections leave out those who arrive infected from outside ({imports}).",
        )
    if scenario.campaigns_bring_cases:
        yield detail(
            "added_cases_left_out", "Infections leave out the cases that an intervention adds."
        )


def _of_posterior(posterior: Posterior) -> Iterator[Finding]:
    yield (
        detail(
            "posterior",
            f"The runs take {len(posterior.draws)} draws from the posterior of "
            f"{', '.join(posterior.names)} in turn. The 95% intervals of expected outcomes "
            "include that uncertainty and Monte Carlo error, but not doubt about the model or its "
            "other values. Unless said otherwise, theory is for the best-fitting draw.",
        )
    )
    if posterior.goes_on_from is not None:
        yield caution(
            "from_fitted_states",
            f"The runs start in year {posterior.goes_on_from:g}, from states that passed through "
            "the fit's surveys. Totals count from then.",
        )
    else:
        ode = (
            ""
            if posterior.has_chance
            else "The fit used the ODE, and so has no states to go on from. "
        )
        yield caution(
            "start_afresh",
            f"{ode}These runs start afresh: chance may take them far from the surveys.",
        )


def _notes(made: Circumstances, *, counts_infections: bool) -> Iterator[Finding]:
    scenario = made.scenario
    if made.posterior:
        yield from _of_posterior(made.posterior)
    if scenario.subclass:
        whose = "The scenario's runs" if made.has_baseline else "The runs"
        made_by = f"{whose} are of your own {scenario.subclass.name}. " if made.simulated else ""
        yield caution(
            "subclass",
            f"{made_by}The ODE and all other theory describe the declared model, not the "
            f"subclass {scenario.subclass.name}.",
        )
    for name, facts in scenario.graph_facts.items():
        yield caution("graph", graph_words(name, facts))
    if engine := made.approximate_engine:
        how = "it draws many events at once where a flow touches many people"
        if engine.only_cases:
            how = "only the cases are individuals"
        yield caution(
            "approximate_engine",
            f"The {engine.name} engine is approximate: {how}. The intervals leave out the error "
            f"of that. For exact runs, give --engine {made.exact_engine}.",
        )
    elif made.step_years and made.simulated:
        checked = checked_until(scenario.epochs)
        when = "While those last" if checked >= scenario.end else f"Up to year {checked:.4g}"
        what = "the trends" if scenario.schedule.trends else "gradual changes"
        yield (
            detail(
                "trend_steps",
                f"The runs follow {what} in steps of at "
                f"most {made.step_years:.2g} years. {when}, the steps move no count in the "
                f"ODE by more than {STEP_ERROR:g} of its peak.",
            )
        )
    caveats = [*made.caveats, *ignored_structure(scenario)]
    caveats += [line for graph in scenario.graphs.values() for line in graph.warnings]
    yield from (caution("caveat", f"Note that {line}") for line in caveats)
    if scenario.assumptions and made.of_one_scenario:
        yield from (
            (caution if line in made.cautions else detail)("assumption", line)
            for line in scenario.assumptions
        )
    if counters := scenario.equations.counters_guessed:
        yield (
            detail(
                "counters",
                f"Nobody leaves {' or '.join(counters)}, and no rate reads it, so it is taken to "
                "be a running total: no part of the population, its prevalence or its equilibria.",
            )
        )
    if counts_infections:
        yield from _of_arrivals(scenario)
    if scenario.imports_cases and made.simulated:
        yield detail(
            "imports",
            "Infected people arrive from outside, so a run with no case may have one later.",
        )
    if scenario.assumed and made.of_one_scenario:
        *others, last = (_WHOLES.get(name) or made.subject.named(name) for name in scenario.assumed)
        listed = f"{', '.join(others)} and {last} are" if others else f"{last} is"
        yield detail("assumed", f"With no source to go by, {listed} assumed.")
