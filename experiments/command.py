"""`hivabm VERB SCENARIO`: each verb is a thin call of the function with its name."""

import atexit
import contextlib
import gc
import io
import json
import os
import sys
import threading
import warnings
from collections.abc import Sequence
from typing import Any, TextIO, cast

import experiments
from experiments.arguments import FLAG_OF, REPEATED, parser


def _pairs(flag: str, items: list[str]) -> dict[str, str]:
    from odes import InputError

    pairs: dict[str, str] = {}
    for item in items:
        name, equals, value = (part.strip() for part in item.partition("="))
        if not equals:
            raise InputError(f"--{flag} {item} must have the form NAME=VALUE.")
        if name in pairs:
            raise InputError(f"--{flag} gives {name} twice; keep one.")
        pairs[name] = value
    return pairs


def _alternatives(items: list[str]) -> dict[str, list[str]]:
    wanted: dict[str, list[str]] = {}
    for item in items:
        for header, value in _pairs("where", [item]).items():
            wanted.setdefault(header, []).append(value)
    return wanted


def _by_layer(pairs: dict[str, str]) -> dict[str, Any]:
    from odes import InputError

    layers: dict[str, Any] = {}
    for name, text in pairs.items():
        layer, dot, key = name.rpartition(".")
        value = None if text.lower() == "none" else text
        if dot and layers.get(layer, {}) is not None:
            layers.setdefault(layer, {})[key] = value
        elif not dot and value is None and name not in layers:
            layers[name] = None
        else:
            raise InputError(
                f"--network {name}={text} must be LAYER.KEY=VALUE, or LAYER=none with no other "
                "setting for that layer."
            )
    return layers


def _answer(verb: str, given: dict[str, Any]) -> str:
    as_json, verbose = given.pop("json", False), given.pop("verbose", False)
    as_latex = given.pop("latex", False)
    for flag in REPEATED:
        if flag in given:
            given[flag] = _pairs(flag, given[flag])
    if "network" in given:
        given["network"] = _by_layer(given["network"])
    if given.pop("no_network", False) and given.setdefault("network", False):
        from odes import InputError

        raise InputError("give --network or --no-network, and not both.")
    if "where" in given:
        given["where"] = _alternatives(given["where"])
    if verb == "list":
        from experiments.results.tables import as_text, readable

        table = experiments.list_scenarios()
        listed = {
            "scenarios": list(table.name),
            "details": table.set_index("name").to_dict("index"),
        }
        shown = table.drop(columns="source").rename(columns={"r0": "mean-field R0"})
        return json.dumps(listed, indent=2) if as_json else as_text(readable(shown))
    if verb == "sbml":
        from odes import to_sbml

        return to_sbml(experiments.scenario(given.pop("scenario"), **given)).rstrip()
    if verb == "explore":
        from experiments.explorer.serve import serve

        serve(**given)
        return ""
    for argument, flag in FLAG_OF.items():
        if flag in given:
            given[argument] = given.pop(flag)
    if verb in ("sweep", "fit", "bifurcation"):
        given["vary"] = {
            name: tuple(text.split(":")) for name, text in given.get("vary", {}).items()
        }
    if "scales" in given:
        given["scales"] = given["scales"].split(",")
    if given.pop("no_early_stop", False):
        given["early_stop"] = False
    given["progress"] = not given.pop("quiet", False)
    result = getattr(experiments, verb)(**given)
    if as_json:
        return json.dumps(result.summary, indent=2, allow_nan=False)
    if as_latex:
        return str(result.latex()).rstrip()
    text = result.text(verbose=verbose)
    if "out" in given:
        return f"{text}\n\nReport: {os.path.join(given['out'], 'report.html')}"
    if verb == "show":
        return text
    more = "" if verbose else "--verbose for the details, or "
    return f"{text}\n\nAdd {more}--out DIR for a report with all tables and figures."


def _say(message: object, *_: object, **__: object) -> None:
    kind = "warning: " if isinstance(message, Warning) else ""
    print(f"hivabm: {kind}{message}", file=sys.stderr, flush=True)


def _print(answer: str, *, as_utf8: bool) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    if as_utf8 and isinstance(sys.stdout, io.TextIOWrapper):  # as the XML declares itself to be
        sys.stdout.reconfigure(encoding=(encoding := "utf-8"))
    try:
        print(answer.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except BrokenPipeError:  # the work is done, and the reader, such as `head`, has seen enough
        _discard(sys.stdout)


def _discard(stream: TextIO) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


class _Unbreakable:
    """Standard error. If its reader goes away, the study goes on without its progress."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
            self._stream.flush()
        except BrokenPipeError:
            _discard(self._stream)
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def _run(verb: str, given: dict[str, Any]) -> int:
    from odes import InputError

    try:
        with warnings.catch_warnings():
            warnings.showwarning = _say
            answer = _answer(verb, given)
        _print(answer, as_utf8=verb == "sbml")
    except InputError as error:
        _say(f"error: {error}")
        return 2
    except (OSError, MemoryError) as error:
        _say(f"error: {str(error) or 'out of memory. Lower the scale, years or runs.'}")
        return 1
    return 0


def main(arguments: Sequence[str] | None = None) -> int:
    grammar = parser()
    parsed = vars(grammar.parse_args(arguments))
    if parsed.pop("version"):
        from importlib.metadata import version

        print(f"hivabm {version('hivabm')}")
        return 0
    verb = parsed.pop("verb") or grammar.error("a VERB is needed")
    given = {key: value for key, value in parsed.items() if value not in (None, False)}
    if given.get("json") and given.get("latex"):
        grammar.error("give --json or --latex, and not both")
    gc.set_threshold(50_000)  # at the usual 700, a fifth of the imports' time goes on collections
    atexit.register(gc.freeze)  # or the exit would first take the imports and agents apart
    try:
        with contextlib.redirect_stderr(cast(TextIO, _Unbreakable(sys.stderr))):
            return _run(verb, given)
    except KeyboardInterrupt:
        kept = " Finished batches are kept; add --resume to go on." if "out" in given else ""
        _say(f"interrupted.{kept}")
        # A compilation cannot be interrupted, and an orderly exit would wait for it.
        for thread in threading.enumerate():
            if thread.name.startswith("hivabm"):
                thread.join(0.5)
                if thread.is_alive():
                    os._exit(130)
        return 130
