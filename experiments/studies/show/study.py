"""List what happens to people in a scenario."""

from collections.abc import Iterator
from typing import Any, Unpack

from experiments.results.answer import Answer
from experiments.results.result import Result
from experiments.running.call import study_function
from experiments.running.options import Options
from experiments.running.study import Study
from experiments.studies.show.typeset import model_in_latex
from odes.declaration.roles import Part, Role
from odes.export.changes import structure
from odes.export.display import parameter_table
from odes.export.listing import event_lines, event_table
from odes.scenarios.scenario import Source
from odes.scenarios.spec import Spec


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
        case, spec = study.scenario, study.scenario.spec
        events = event_table(case.model).drop(columns="rate_in_words", errors="ignore")
        as_read = case.model.declaration.as_read
        start = ", ".join(f"{count:,} in {name}" for name, count in case.initial.items() if count)
        findings = [
            f"It starts with {spec.people:,} people: {start or 'nobody'}. The infected are those "
            f"in {', '.join(case.model.infected) or 'no compartment'}.",
            *(["Its equations were read as:"] if as_read else []),
            *(f"- {line}" for line in as_read),
            f"It has {len(events)} events. Their rates are per year.",
            *(f"- {line}" for line in event_lines(case.model)),
            *(f"It has {phrase}." for phrase in structure(spec)),
        ]
        roles = _roles(spec)
        findings += _of_roles(roles, is_pasted=bool(as_read))
        if (spec.scale, spec.transmission) != (1, 1):
            findings.append(
                f"These rates are before the population is multiplied by {spec.scale:g}, and "
                f"transmission by {spec.transmission:.4g}."
            )
        summary = {
            "events": events.to_dict("records"),
            "equations": as_read,
            "roles": roles,
            "people": spec.people,
            "initial": case.initial,
        }
        tables = {"events": events, "parameters": parameter_table(case)}
        return study.finish(Answer("Events", summary, findings, tables, latex=model_in_latex(case)))


def _roles(spec: Spec) -> list[dict[str, Any]]:
    """A compartment that may be a counter by its name is listed only if it is one."""
    roles, equations = spec.roles, spec.equations
    counters = {
        Part("compartment", c.name): Role.COUNTER for c in equations.compartments if c.counter
    }
    others = {part: role for part, role in roles.by_part.items() if role is not Role.COUNTER}
    return [
        part._asdict() | {"role": role.value, "guessed": part in roles.guessed}
        for part, role in sorted((others | counters).items())
    ]


def _of_roles(roles: list[dict[str, Any]], *, is_pasted: bool) -> Iterator[str]:
    for guessed, how in ((False, "Roles"), (True, "Roles, guessed from names")):
        if rows := [row for row in roles if row["guessed"] == guessed]:
            yield f"{how}:"
            yield from (f"- {row['kind']} {row['name']}: {row['role']}" for row in rows)
    if any(row["guessed"] for row in roles):
        key = 'a key such as `roles = { "sex work" = ["LAYER"], death = ["EVENT"] }`'
        yield f"To replace all those guesses, give {key if is_pasted else '`role=` in the model'}."
