"""List what happens to people in a scenario."""

from collections.abc import Iterator, Sequence
from typing import Any, Unpack

from experiments.results.answer import Answer
from experiments.results.finding import Finding, detail, key
from experiments.results.result import Result
from experiments.running.call import study_function
from experiments.running.options import Options
from experiments.running.study import Study
from experiments.studies.show.typeset import model_in_latex
from odes.declaration.roles import Part, Role
from odes.display.events import event_lines, event_table
from odes.scenario.description import partners_table, partners_words
from odes.scenario.scenario import Scenario
from odes.sources import Source


@study_function()
def show(scenario: Source, **options: Unpack[Options]) -> Result:
    """Every event in words, and every assumption that was made in deriving them from equations.

    Args:
        scenario: A built-in name, a file, a `Model` or a `Scenario`.
        **options: Those that every study takes, such as `set` and `scale`.

    Returns:
        The `events`, each with its `kind`, `name`, `from`, `to`, `by` and `rate` a year; pasted
        `equations` as they were read; the `roles`; and the `assumptions`, each with the
        key that changes it.

    Example:
        >>> import hivabm
        >>> first = hivabm.show("kaur-endemic")["events"][0]
        >>> first["kind"], first["to"], first["rate"]
        ('arrival', 'S_m', 'Lambda1')
    """
    with Study("show", scenario, options) as study:
        study.begin([])
        case = study.scenario
        events = event_table(case.model.declaration).drop(columns="rate_in_words", errors="ignore")
        as_read = case.model.declaration.as_read
        start = ", ".join(f"{count:,} in {name}" for name, count in case.initial.items() if count)
        infected = ", ".join(case.model.infected) or "no compartment"
        who = f"It starts with {case.people:,} people: {start or 'nobody'}."
        findings = [key("start", f"{who} The infected are those in {infected}.")]
        findings += _listed("equation", "Its equations were read as:", as_read)
        heading = f"It has {len(events)} events. Their rates are per year."
        findings += _listed("event", heading, event_lines(case.model.declaration))
        findings += [detail("structure", f"It has {phrase.words}.") for phrase in case.structure]
        partners = partners_table(case.network)
        findings += [key("partners", line) for line in partners_words(case.network)]
        roles = _roles(case)
        findings += _of_roles(roles, is_pasted=bool(as_read))
        if (case.scale, case.transmission) != (1, 1):
            findings.append(
                detail(
                    "before_factors",
                    f"These rates are before the population is multiplied by {case.scale:g}, and "
                    f"transmission by {case.transmission:.4g}.",
                )
            )
        summary = {
            "events": events.to_dict("records"),
            "equations": as_read,
            "roles": roles,
            "people": case.people,
            "initial": case.initial,
        }
        tables = {"events": events, "parameters": case.parameter_table()}
        if len(partners):
            summary["partners"], tables["partners"] = partners.to_dict("records"), partners
        return study.finish(Answer("Events", summary, findings, tables, latex=model_in_latex(case)))


def _listed(code: str, heading: str, lines: Sequence[str]) -> list[Finding]:
    items = [detail(code, f"- {line}") for line in lines]
    return [detail(f"{code}s", heading), *items] if items else []


def _roles(scenario: Scenario) -> list[dict[str, Any]]:
    """A compartment that may be a counter by its name is listed only if it is one."""
    roles, equations = scenario.roles, scenario.equations
    counters = {
        Part("compartment", c.name): Role.COUNTER for c in equations.compartments if c.counter
    }
    others = {part: role for part, role in roles.by_part.items() if role is not Role.COUNTER}
    return [
        part._asdict() | {"role": role.value, "guessed": part in roles.guessed}
        for part, role in sorted((others | counters).items())
    ]


def _of_roles(roles: list[dict[str, Any]], *, is_pasted: bool) -> Iterator[Finding]:
    for guessed, how in ((False, "Roles"), (True, "Roles, guessed from names")):
        rows = (row for row in roles if row["guessed"] == guessed)
        yield from _listed(
            "role", f"{how}:", [f"{r['kind']} {r['name']}: {r['role']}" for r in rows]
        )
    if any(row["guessed"] for row in roles):
        table = 'a key such as `roles = { "sex work" = ["LAYER"], death = ["EVENT"] }`'
        yield detail(
            "roles_guessed",
            f"To replace all those guesses, give {table if is_pasted else '`role=` in the model'}.",
        )
