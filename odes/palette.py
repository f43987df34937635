"""Okabe and Ito's colour-blind-safe colours, with one kept for each kind of person."""

import re

MALES = "#0072B2"
FEMALES = "#009E73"
SEX_WORKERS = "#D55E00"
CLIENTS = "#E69F00"
EVERYONE = "#CC79A7"
GENERAL = "#56B4E9"
SERIES = (MALES, SEX_WORKERS, FEMALES, EVERYONE, CLIENTS, GENERAL)

_BY_WORD = {
    "fsw|sex work": SEX_WORKERS,
    "client": CLIENTS,
    "female|women": FEMALES,
    "male|men": MALES,
    "everyone": EVERYONE,
}


def colour_for(group: str, position: int) -> str:
    """The kind's own, if the group's name says which it is."""
    own = (c for words, c in _BY_WORD.items() if re.fullmatch(f"({words})(er)?s?", group.lower()))
    return next(own, SERIES[position % len(SERIES)])
