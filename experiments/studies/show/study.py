"""List what happens to people in a scenario."""

from typing import Unpack

from experiments.results.answer import Answer
from experiments.results.result import Result
from experiments.running.call import study_function
from experiments.running.options import Options
from experiments.running.study import Study
from odes.export.changes import structure
from odes.export.display import parameter_table
from odes.export.listing import event_lines, event_table
from odes.scenarios.scenario import Source


@study_function()
def show(scenario: Source, **options: Unpack[Options]) -> Result:
    """Every event in words, and every assumption that was made in deriving them from equations.

    Args:
        scenario: A built-in name, a file, a `Model` or a `Scenario`.
        **options: Those that every study takes, such as `set` and `scale`.

    Returns:
        The `events`, each with its `kind`, `name`, `from`, `to`, `by` and `rate` a year; pasted
        `equations` as they were read; and the `assumptions`, each with the key that changes it.

    Example:
        >>> import hivabm
        >>> first = hivabm.show("kaur-endemic")["events"][0]
        >>> first["kind"], first["to"], first["rate"]
        ('arrival', 'S_m', 'Lambda1')
    """
    with Study("show", scenario, options) as study:
        study.begin([])
        own, spec = study.scenario, study.scenario.spec
        events = event_table(own.model).drop(columns="rate_in_words", errors="ignore")
        as_read = own.model.declaration.as_read
        start = ", ".join(f"{count:,} in {name}" for name, count in own.initial.items() if count)
        findings = [
            f"It starts with {spec.people:,} people: {start or 'nobody'}. The infected are those "
            f"in {', '.join(own.model.infected) or 'no compartment'}.",
            *(["Its equations were read as:"] if as_read else []),
            *(f"- {line}" for line in as_read),
            f"It has {len(events)} events. Their rates are per year.",
            *(f"- {line}" for line in event_lines(own.model)),
            *(f"It has {phrase}." for phrase in structure(spec)),
        ]
        if (spec.scale, spec.transmission) != (1, 1):
            findings.append(
                f"These rates are before the population is multiplied by {spec.scale:g}, and "
                f"transmission by {spec.transmission:.4g}."
            )
        summary = {
            "events": events.to_dict("records"),
            "equations": as_read,
            "people": spec.people,
            "initial": own.initial,
        }
        tables = {"events": events, "parameters": parameter_table(own)}
        return study.finish(Answer("Events", summary, findings, tables))
