"""One thing that a study says: what kind of thing it is, how prominent, and its words."""

import enum
from typing import NamedTuple


class Level(enum.Enum):
    LEAD = enum.auto()  # a doubt about the whole answer, which is printed before it
    KEY = enum.auto()  # a part of the answer, as the first finding after those always is
    CAUTION = enum.auto()  # printed after the table, since the answer could mislead without it
    DETAIL = enum.auto()  # only with --verbose, and in the report


class Finding(NamedTuple):
    code: str  # which stays as it is when the words change
    level: Level
    words: str


def lead(code: str, words: str) -> Finding:
    return Finding(code, Level.LEAD, words)


def key(code: str, words: str) -> Finding:
    return Finding(code, Level.KEY, words)


def caution(code: str, words: str) -> Finding:
    return Finding(code, Level.CAUTION, words)


def detail(code: str, words: str) -> Finding:
    return Finding(code, Level.DETAIL, words)
