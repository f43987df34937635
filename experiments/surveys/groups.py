"""From a file's names for groups and measures to the model's."""

import re

from experiments.surveys.headings import measure_in, words
from experiments.surveys.reading import EVENTS, STAGE
from odes import InputError
from odes.declaration.cumulative import cumulative_of
from odes.declaration.equations import Equations
from odes.declaration.roles import Role
from odes.errors import pick
from odes.scenario.scenario import Scenario

_WORKERS = r"(female |commercial )*sex workers?( fsws?)?|f ?sws?( female sex workers?)?|csws?|sws?"
_KINDS = {
    Role.SEX_WORKERS: rf"{_WORKERS}|women who sell sex",
    Role.CLIENTS: (
        rf"(male )?clients?( of ({_WORKERS}))?|(fsw|sex worker) clients"
        rf"|men who (buy|pay for) sex"
    ),
    Role.MEN: r"(adult |all )?(males?|men|m)( \d+ \d+)?",
    Role.WOMEN: r"(adult |all )?(females?|women|f)( \d+ \d+)?",
}
_ALSO_OF_THAT_SEX = {Role.MEN: Role.CLIENTS, Role.WOMEN: Role.SEX_WORKERS}
_TOTAL = (
    r"(grand |sub ?)?totals?( \d+ \d+)?|overall|combined|pooled|sum|both( sexes)?"
    r"|national|all (ages|regions|sites|areas|groups|sexes)"
)
_EVERYONE = r"all|everyone|(all )?adults( \d+ \d+)?|(general|total|whole) population( \d+ \d+)?"


def kind_of(label: str) -> Role | None:
    """Of a label in a file."""
    return next((kind for kind, form in _KINDS.items() if re.fullmatch(form, words(label))), None)


def is_total(label: str) -> bool:
    return bool(re.fullmatch(_TOTAL, words(label)))


def is_everyone(label: str) -> bool:
    return is_total(label) or bool(re.fullmatch(_EVERYONE, words(label)))


def key(name: str) -> str:
    return " ".join(name.casefold().split()).removesuffix("s")


def names_a_group(label: str, known: tuple[str, ...]) -> bool:
    return bool(kind_of(label)) or is_everyone(label) or key(label) in map(key, map(words, known))


def groups_of(label: str, scenario: Scenario, *, from_user: bool = False) -> tuple[str, ...]:
    """A group, by any usual name; several joined by +; or everyone."""
    known = scenario.equations.groups
    if label in known:
        return (label,)
    if "+" in label.strip("+"):
        parts = (groups_of(part.strip(), scenario, from_user=True) for part in label.split("+"))
        named = {group for part in parts for group in part}
        return tuple(group for group in known if group in named)
    # A guessed role is too loose to go by: "male sex workers" have one.
    declared = {
        p.name: r
        for p, r in scenario.roles.by_part.items()
        if p not in scenario.roles.guessed and p.kind == "group"
    }
    kind, kinds = kind_of(label), {group: declared.get(group) or kind_of(group) for group in known}
    alike = [g for g in known if key(words(g) or g) == key(words(label) or label)]
    alike = alike or [group for group in known if kind and kinds[group] == kind]
    also = [g for g in known if kind in _ALSO_OF_THAT_SEX and kinds[g] == _ALSO_OF_THAT_SEX[kind]]
    if len(alike) == 1 and also and not from_user:
        raise InputError(
            f"{label!r} may mean {alike[0]}+{also[0]}, which is likelier, or the model's "
            f"{alike[0]} alone, who leave out {also[0]}."
        )
    if len(alike) == 1:
        return (alike[0],)
    return known if is_everyone(label) else (pick(label, known, "group"),)


def measure_of(text: str, equations: Equations) -> str:
    stages = list(dict.fromkeys(c.stage for c in equations.compartments if c.infected))
    measure = measure_in(text)
    if measure is None:
        raise InputError(
            f"the measure {text!r} is not prevalence, incidence, stage:STAGE, people, "
            "infections or events:NAME. Keep the rows that you need with --where HEADER=VALUE."
        )
    if measure.startswith(STAGE):
        return STAGE + pick(measure.removeprefix(STAGE), stages, "stage")
    if measure.startswith(EVENTS):
        return EVENTS + pick(
            measure.removeprefix(EVENTS), cumulative_of(equations).event_names, "event"
        )
    return measure
