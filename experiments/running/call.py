"""Note how a study was called, so that its result can say how to repeat it."""

import functools
import inspect
import os
import re
import shlex
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

from experiments.arguments import FLAG_OF
from experiments.results.answer import plain
from experiments.running.options import show_options

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

_ARGUMENTS: ContextVar[dict[str, Any]] = ContextVar("arguments")
_WITHOUT_EFFECT = ("out", "resume", "progress", "workers", "scheduler")
_POSITIONAL = ("scenario", "paper", "data")
_ONLY_IN_PYTHON = ("durations", "interventions", "start_year", "trends", "model_class")


def study_function(
    without: Collection[str] = (),
) -> Callable[[Callable[Arguments, Returned]], Callable[Arguments, Returned]]:
    """For a study's public function. `without` names the shared options that it refuses."""

    def decorate(study: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
        @functools.wraps(study)
        def noted(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
            named = dict(zip(inspect.signature(study).parameters, arguments, strict=False))
            token = _ARGUMENTS.set(named | keywords)
            try:
                return study(*arguments, **keywords)
            finally:
                _ARGUMENTS.reset(token)

        show_options(noted, without)
        return noted

    return decorate


def _is_literal(value: Any) -> bool:
    if isinstance(value, dict | list | tuple):
        return all(map(_is_literal, value.values() if isinstance(value, dict) else value))
    return isinstance(value, str | int | float | None)


def _network_pairs(network: Any) -> Iterator[tuple[str, Any]]:
    for layer, entry in network.items() if isinstance(network, dict) else ():
        if entry is None:
            yield layer, None
        else:
            yield from ((f"{layer}.{key}", item) for key, item in entry.items())


def _suits_a_shell(given: dict[str, Any]) -> bool:
    if not _is_literal(given) or not given.keys().isdisjoint(_ONLY_IN_PYTHON):
        return False
    settings = _network_pairs(given.get("network"))
    return not any(isinstance(item, dict | list | tuple | bool) for _, item in settings)


def _flags(name: str, value: Any, *, lists_values: bool) -> Iterator[str]:
    flag = f"--{FLAG_OF.get(name, name).replace('_', '-')}"
    if name in _POSITIONAL:
        yield value
    elif name == "network" and value is not False:
        for setting, item in _network_pairs(value):
            yield from (flag, f"{setting}={'none' if item is None else item}")
    elif name in ("early_stop", "network"):
        yield from [] if value else [f"--no-{flag[2:]}"]
    elif name in ("extra_variance", "preview"):
        yield from [flag] if value else []
    elif name == "where":
        for header, wanted in value.items():
            for item in wanted if isinstance(wanted, list | tuple) else [wanted]:
                yield from (flag, f"{header}={item}")
    elif isinstance(value, dict):
        for key, item in value.items():
            mark = "," if lists_values and isinstance(item, list) else ":"
            text = mark.join(map(str, item)) if isinstance(item, list | tuple) else item
            if mark == "," and len(item) == 1:
                text = f"{text},{text}"
            yield from (flag, f"{key}={'' if text is None else text}")
    else:
        yield from (
            flag,
            ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value),
        )


def _literal(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _literal(item) for key, item in value.items()}
    if isinstance(value, tuple):  # which is a range, where a list is its values
        return tuple(map(_literal, value))
    if isinstance(value, range):
        return list(value)
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    return "inf" if isinstance(value, float) and value == float("inf") else plain(value)


def _for_windows(word: str) -> str:
    """cmd.exe knows no single quotes. Double ones also keep PowerShell from splitting at commas."""
    if re.fullmatch(r"[\w=:./\\+-]+", word):
        return word
    escaped = re.sub(r'(\\*)("|$)', lambda end: 2 * end[1] + '\\"' * len(end[2]), word)
    return f'"{escaped}"'


def command(verb: str, settled: Mapping[str, Any]) -> str:
    """For the shell where that can say it, or else in Python, naming what is not plain data."""
    given = {name: value for name, value in _ARGUMENTS.get({}).items() if value is not None}
    given |= {name: value for name, value in settled.items() if value is not None}
    given = {name: _literal(v) for name, v in given.items() if name not in _WITHOUT_EFFECT}
    if _suits_a_shell(given):
        is_grid = verb == "sweep" and "samples" not in given
        words = [w for name, v in given.items() for w in _flags(name, v, lists_values=is_grid)]
        quote = _for_windows if sys.platform == "win32" else shlex.quote
        return " ".join(map(quote, ["hivabm", verb, *words]))
    texts = (
        f"{name}={value!r}" if _is_literal(value) else f"{name}={name}"
        for name, value in given.items()
    )
    return f"hivabm.{verb}({', '.join(texts)})"
