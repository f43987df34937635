"""Equations as MATLAB and odin have them, rewritten as a paper would. Lines keep their numbers."""

import re
from collections.abc import Collection

from odes.errors import InputError
from odes.spelling import loosely

_INDEXED = r"\b({})(?:\( *(\d+) *(?:, *[1:] *)?\)|\[ *(\d+) *\])"
_DERIVATIVE = r"d\w+|\w+(?:dot|prime)"
_HEADER = re.compile(r"^ *function +\[?(\w+)\]? *= *\w+ *\( *[\w~]+ *, *(\w+).*$", re.M)
_IDLE = re.compile(r"^ *(?:(?:global|return)\b[\w ]*|\w+ *= *zeros *\(.*\)) *;? *$", re.M)
_DEFAULT = re.compile(r"^( *)(\w+) *(?:<-|=) *(?:user|parameter) *\((.*)\) *;? *$", re.M)
_CONTINUED = re.compile(r"\.\.\.\n(?:[^\n=]*\.\.\.\n)*[^\n=]*$", re.M)


def _joined(lines: re.Match[str]) -> str:
    return re.sub(r"\.\.\.\n", " ", lines[0]) + "\n" * lines[0].count("\n")


def as_in_a_paper(text: str, parameters: Collection[str]) -> str:
    lines = (re.split(r"#|(?<!\d)(?<!\d )%", line)[0].rstrip() for line in text.splitlines())
    text = re.sub(r"(?<=[\w)\] ])\.([*/^])", r"\1", "\n".join(lines))
    text = _CONTINUED.sub(_joined, text.replace("\t", "  "))
    text = re.sub(r"\.\.\.+$", "", text, flags=re.M)
    return _without_blocks(_without_vectors(_without_odin(text, parameters), parameters))


def _without_odin(text: str, parameters: Collection[str]) -> str:
    given = set(map(loosely, parameters))

    def default(match: re.Match[str]) -> str:
        value = re.sub(r"(^|,) *(?!default)\w+ *=.*", "", match[3]).split("=")[-1].strip()
        return f"{match[2]} = {value}" if value and loosely(match[2]) not in given else ""

    if match := re.search(r"^ *(update|dim) *\(|^ *deriv *\( *\w+ *\[", text, re.M):
        line = text.count("\n", 0, match.end()) + 1
        raise InputError(
            f"line {line}: odin's arrays and discrete steps are not read. Give a `deriv` for each "
            "state, or add strata with `stratify`."
        )
    text = re.sub(r"^ *(output|config) *\(.*$", "", _DEFAULT.sub(default, text), flags=re.M)
    text = re.sub(r"\bderiv *\( *(\w+) *\)", r"d\1/dt", text)
    return re.sub(r"\binitial *\( *(\w+) *\)", r"\1(0)", text)


def _without_vectors(text: str, parameters: Collection[str]) -> str:
    """dy(1) = -b y(1) y(2). A state is called y1, or what a line such as S = y(1) calls it."""
    header = _HEADER.search(text)
    slopes = header[1] if header else _DERIVATIVE
    text = _IDLE.sub("", _HEADER.sub("", text))

    def by_element(match: re.Match[str]) -> str:
        rows = re.split(r"([;\n]|,(?![^(]*\)))", match[2])
        numbers = iter(range(1, len(rows) + 1))
        return "".join(
            f"{match[1]}({next(numbers)}) = {row}" if re.match(r" *[^;,\s]", row) else row
            for row in rows
        )

    text = re.sub(
        rf"^ *({slopes}) *= *\[([^\[\]]*[;\n,][^\[\]]*)\]'?", by_element, text, flags=re.M
    )
    left = re.compile(rf"(?:^|(?<=[;,])) *{_INDEXED.format(slopes)} *=", re.M)
    first = next((match for match in left.finditer(text) if match[2] != "0"), None)
    if not first:
        return text
    stem = re.sub(r"^d|_?dt$|_?dot$|_?prime$", "", first[1])
    used = {match[1] for match in re.finditer(_INDEXED.format(r"\w+"), text)}
    vector = header[2] if header else next((v for v in (stem, *"yxuY") if v in used), stem)
    element, names = _INDEXED.format(vector), dict[str, str]()

    def alias(match: re.Match[str]) -> str:
        names[match[3] or match[4]] = match[1]
        return ""

    def state(match: re.Match[str]) -> str:
        index = match[2] or match[3]
        return names.get(index, f"{vector}{index}")

    def parameter(match: re.Match[str]) -> str:
        name = f"{match[1]}{match[2] or match[3]}"
        return name if loosely(name) in map(loosely, parameters) else match[0]

    text = re.sub(rf"(?:^|(?<=[;,])) *(\w+) *= *{element}(?= *(?:[;,]|$))", alias, text, flags=re.M)
    text = re.sub(element, state, left.sub(lambda match: f"d{state(match)}/dt =", text))
    text = re.sub(r"\bd(\w+)/dt = *d\1(?:_?dt)? *(?=[;,]|$)", "", text, flags=re.M)
    text = re.sub(_INDEXED.format(r"\w+"), parameter, text)
    if match := re.search(_INDEXED.format(r"p|pars?|params?|theta"), text):
        line = text.count("\n", 0, match.start()) + 1
        raise InputError(
            f"line {line}: {match[0]} has no value. Give its name one in `parameters`."
        )
    return text


def _without_blocks(text: str) -> str:
    """if ... elseif ... else ... end, where each branch gives the same names a value."""
    lines, opened = text.split("\n"), None
    branches: list[tuple[str, dict[str, str]]] = []
    for number, line in enumerate(lines):
        word, rest = re.findall(r"^ *(\w*)(.*?)[ ;,]*$", line)[0]
        if word == "if" and opened is None and not re.search(r"\belse\b", rest):
            opened, branches = number, [(rest, {})]
        elif word == "end" and not rest:
            if opened is not None:
                lines[opened], opened = _as_choices(branches, opened + 1), None
        elif opened is None:
            continue
        elif word in ("elseif", "else"):
            branches.append((rest, {}))
        else:
            for statement in filter(str.strip, line.split(";")):
                name, _, value = statement.partition("=")
                branches[-1][1][name.strip()] = value
        lines[number] = lines[number] if lines[number] != line else ""
    if opened is not None:
        raise InputError(
            f"line {opened + 1}: `if{branches[0][0][:60]}` is not an equation or a definition. "
            "Take it out; or if it is MATLAB's, give it its `end`."
        )
    return "\n".join(lines)


def _as_choices(branches: list[tuple[str, dict[str, str]]], line: int) -> str:
    *choices, (last_condition, otherwise) = branches
    if last_condition or any(values.keys() != otherwise.keys() for _, values in choices):
        raise InputError(f"line {line}: give this `if` an `else`, and set the same names in each.")
    statements = []
    for name, value in otherwise.items():
        for condition, values in reversed(choices):
            value = f"ifelse({condition}, {values[name]}, {value})"
        statements.append(f"{name} = {value}")
    return "; ".join(statements)
