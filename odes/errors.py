"""The errors users see, and the lookup that suggests the nearest name."""

import difflib
from collections.abc import Iterable

from odes.spelling import loosely, spelt


class InputError(ValueError):
    """The request cannot be carried out. The message names the cause and the mend.

    Example:
        >>> import hivabm
        >>> try:
        ...     hivabm.scenario("bridge", years=-1)
        ... except hivabm.InputError as error:
        ...     print(error)
        years = -1 is negative: it must be above 0.
    """


class NoTheory(InputError):
    """The input is valid, but the quantity asked for is not defined for it."""


class TooLarge(NoTheory):
    """The theory exists, but is too large to compute in this much detail."""


def shown(value: object) -> str:
    """A value for a message: its repr, or its type where that would be long."""
    text = repr(value)
    return text if len(text) <= 80 and "\n" not in text else f"<{type(value).__name__}>"


def pick(name: object, known: Iterable[str], what: str) -> str:
    """Return the known name meant by `name`, forgiving spaces and unambiguous letter case."""
    options = list(known)
    text = str(name).strip()
    if text in options:
        return text
    if not text.isascii() or text.startswith("\\"):
        alike = [option for option in options if loosely(option) == loosely(text)]
        if spelt(text) in options or len(alike) == 1:
            return spelt(text) if spelt(text) in options else alike[0]
    matches = [option for option in options if option.casefold() == text.casefold()]
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise InputError(f"{what} {text!r} could mean {' or '.join(matches)}; use its exact case.")
    folded = {option.casefold(): option for option in options}
    nearest = difflib.get_close_matches(text.casefold(), folded, n=1, cutoff=0.5)
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    raise InputError(f"unknown {what} {text!r}.{hint} Choose from: {', '.join(options) or 'none'}.")
