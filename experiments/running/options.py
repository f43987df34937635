"""The options that every study takes, and showing them in each study's help."""

import inspect
import os
import re
import textwrap
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypedDict

if TYPE_CHECKING:
    from abm import HIVModel


class Options(TypedDict, total=False):
    """Taken by every study. The first ten change the scenario, as in `Scenario.change`.

    Attributes:
        set: New values, by parameter.
        init: New starting counts, by compartment, after scaling.
        scale: Multiplies the population, keeping R0 and the ODE's prevalence.
        r0: Multiplies all transmission, to give this mean-field R0.
        years: How long to run.
        network: Partnerships by layer, as in `{"commercial": {"partners": 2, "duration": 1}}`.
            False takes the network away.
        durations: Laws by event, as in `{"progression": {"distribution": "gamma", "shape": 3}}`.
        interventions: Changes in time, as in `[{"year": 10, "set": {"epsilon": 0.9}}]`.
        start_year: The calendar year in which runs start.
        trends: Straight lines by parameter, as in `{"epsilon": {1985: 0.05, 1998: 0.55}}`.
        model_class: Your own subclass of `HIVModel`, to make the runs.
        engine: "mesa", "arrays", "counts", or the approximate "leaps" or "cases". By default, an
            exact one, unless that would be slow and the study can take another.
        seed: The random seed. By default one is drawn, and recorded.
        workers: Local processes. By default, long work gets all cores.
        scheduler: A Dask address or `Client`, to run on instead.
        out: A new folder for the runs, tables, figures and report.
        resume: Whether to finish or extend the study in `out`.
        progress: Whether to show a progress bar, as is the default.
    """

    set: Mapping[str, Any] | None
    init: Mapping[str, Any] | None
    scale: float | None
    r0: float | None
    years: float | None
    network: Mapping[str, Any] | Literal[False] | None
    durations: Mapping[str, Any] | None
    interventions: Sequence[Mapping[str, Any]] | None
    start_year: float | None
    trends: Mapping[str, Any] | None
    model_class: "type[HIVModel] | None"
    engine: str | None
    seed: int | None
    workers: int | None
    scheduler: Any
    out: str | os.PathLike[str] | None
    resume: bool
    progress: bool


def show_options(study: Callable[..., Any], without: Collection[str]) -> None:
    """Spell out `**options` in the function's signature and help, for notebooks and `help()`."""
    entries = re.findall(r"(?m)^    ((\w+): .*\n?)", inspect.getdoc(Options) or "")
    listed = textwrap.indent(
        "".join(line for line, name in entries if name not in without), " " * 4
    )
    study.__doc__ = re.sub(
        r"(?m)^    \*\*options: .*", listed.rstrip(), inspect.getdoc(study) or ""
    )
    *particular, rest = inspect.signature(study).parameters.values()
    defaults = dict.fromkeys(Options.__annotations__) | {"resume": False, "progress": True}
    shared = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
        for name, default in defaults.items()
        if name not in without
    ]
    vars(study)["__signature__"] = inspect.signature(study).replace(
        parameters=[*particular, *shared, rest]
    )
