"""Open an SBML file, and refuse what is unsafe, breaks the specification, or cannot be read."""

import json
import re
from pathlib import Path
from typing import Any
from xml.parsers import expat

from odes.errors import InputError

NAMESPACE = "urn:hivabm:export:1"  # of the note in which our own export says what SBML cannot
MOST_MEGABYTES, _MOST_DEPTH, _MOST_ELEMENTS = 20, 200, 400_000
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|nan)", re.IGNORECASE)
# libSBML's errors that leave the mathematics in no doubt: in annotations, notes and terms of
# ontologies; an empty list; a unit; and a species that a rate reads but that is no listed modifier.
_HARMLESS = {*range(10307, 10311), *range(10401, 10405), *range(10701, 10805), 20203, 21121, 21130}
_HARMLESS |= {10313, *range(20401, 20422), 21101, 21103, 21123, 99303}


def hivabm_note(data: bytes) -> dict[str, Any]:
    """Checks the XML first, since libSBML would expand entities and recurse without limit."""
    parser, elements = expat.ParserCreate(namespace_separator=" "), 0
    inside, note, digits = list[str](), list[str](), list[str]()

    def begin(tag: str, attributes: dict[str, str]) -> None:
        nonlocal elements
        _refuse_packages(attributes if not inside else {})
        read_number(tag)
        inside.append(tag)
        if (elements := elements + 1) > _MOST_ELEMENTS or len(inside) > _MOST_DEPTH:
            raise InputError(
                f"it is past the limit of {_MOST_ELEMENTS:,} elements, {_MOST_DEPTH} deep"
            )

    def refuse(*_: object) -> None:
        raise InputError("it has a DOCTYPE, which SBML never needs")

    def read_number(_: str) -> None:
        """libSBML would read 2,5 as 2."""
        text = "".join(digits).strip()
        digits.clear()
        if text and not _NUMBER.fullmatch(text):
            line = parser.CurrentLineNumber
            raise InputError(
                f"line {line}: {text[:30]!r} is not a number; use a point for decimals"
            )

    def end(tag: str) -> None:
        read_number(tag)
        inside.pop()

    def characters(text: str) -> None:
        if inside[-1].startswith(NAMESPACE):
            note.append(text)
        elif inside[-1].endswith("MathML cn"):
            digits.append(text)

    parser.StartElementHandler, parser.EndElementHandler = begin, end
    parser.CharacterDataHandler = characters
    parser.StartDoctypeDeclHandler = refuse
    try:
        parser.Parse(data, True)
    except (expat.ExpatError, LookupError) as error:
        raise InputError(f"it is not XML: {error}") from None
    try:
        return dict(json.loads("".join(note) or "{}"))
    except (ValueError, TypeError, RecursionError):
        raise InputError("the note that hivabm left in it is damaged") from None


def text_of(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MOST_MEGABYTES * 10**6 + 1)
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}") from None
    if len(data) > MOST_MEGABYTES * 10**6:
        raise InputError(f"it is past the limit of {MOST_MEGABYTES} MB")
    if data.startswith(b"PK"):
        raise InputError("it is an archive; unpack it, and give the model's own file")
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    return '<?xml version="1.0" encoding="UTF-8"?>' + re.sub(r"^\s*<\?xml[^>]*>", "", text)


def _refuse_packages(attributes: dict[str, str]) -> None:
    """Those that change what the model means. A submodel is looked for later."""
    for name, value in attributes.items():
        package = re.search(r"level3/version\d/(\w+)/version\d+ required$", name)
        if package and value.strip() in ("true", "1") and package[1] != "comp":
            raise InputError(f"it needs SBML's {package[1]} package, which is not read")


def refuse_errors(sbml: Any, document: Any) -> None:
    """By libSBML's consistency check."""
    document.getModel().unsetId()  # nothing refers to it, so it may clash
    for kind in ("UNITS_CONSISTENCY", "MODELING_PRACTICE", "SBO_CONSISTENCY"):
        document.setConsistencyChecks(getattr(sbml, f"LIBSBML_CAT_{kind}"), False)
    for is_first in (True, False):  # as it was read, and then as a whole, which needs a clean slate
        for error in map(document.getError, range(document.getNumErrors())):
            detail = " ".join(error.getMessage().split("\n")[-2].split())
            is_default = re.search("required attribute '\\w+' is missing", detail)
            if error.getSeverity() >= sbml.LIBSBML_SEV_ERROR and not (
                error.getErrorId() in _HARMLESS or is_default
            ):
                raise InputError(
                    f"line {error.getLine()} is not valid SBML: {error.getShortMessage()}. "
                    f"{detail[:200]}"
                )
        document.getErrorLog().clearLog()
        if is_first:
            document.checkConsistency()


def refuse_what_is_not_read(sbml: Any, document: Any, model: Any) -> None:
    errors = map(document.getError, range(document.getNumErrors()))
    if fatal := [e for e in errors if e.isFatal() or e.getCategory() == sbml.LIBSBML_CAT_XML]:
        raise InputError(f"line {fatal[0].getLine()}: {fatal[0].getShortMessage()}")
    parts = model.getPlugin("comp")
    references = [
        s
        for r in model.getListOfReactions()
        for s in (*r.getListOfReactants(), *r.getListOfProducts())
    ]
    unread = {
        "submodels": parts and parts.getNumSubmodels(),
        "an algebraic rule": any(rule.isAlgebraic() for rule in model.getListOfRules()),
        "a fast reaction": any(r.isSetFast() and r.getFast() for r in model.getListOfReactions()),
        "a conversion factor": any(
            part.isSetConversionFactor() for part in (model, *model.getListOfSpecies())
        ),
        "an event that changes a stoichiometry": any(
            s.getId() and event.getEventAssignment(s.getId())
            for event in model.getListOfEvents()
            for s in references
        ),
        "a formula for a stoichiometry": any(
            s.isSetStoichiometryMath()
            or (s.getId() and (model.getRule(s.getId()) or model.getInitialAssignment(s.getId())))
            for s in references
        ),
    }
    for what, present in unread.items():
        if present:
            raise InputError(f"it has {what}, which cannot be read as people and events")
