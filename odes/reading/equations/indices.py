"""Write out equations over groups: a line for each value of an index, and a term for each in a sum.

Everything else then reads them as if they had been typed in full.
"""

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from odes import values
from odes.declaration.expressions import FUNCTIONS, MOST_NESTING
from odes.declaration.parts import MOST_COMPARTMENTS
from odes.errors import InputError, pick, shown
from odes.reading.equations.keys import table
from odes.reading.equations.statements import Statement
from odes.reading.equations.system import at, listing
from odes.spelling import spelt, with_plain_names

_SIGMA = "\N{N-ARY SUMMATION}"
_BRACED = r"\{(?:[^{}]|\{[^{}]*\})*\}"
_WRITTEN_SUM = re.compile(
    rf"(?:[\N{{GREEK CAPITAL LETTER SIGMA}}{_SIGMA}]|\\(?:sum|Sigma)|(?<![A-Za-z])sum)"
    rf"\s*(?:\\(?:no)?limits)?\s*_\s*(?P<below>{_BRACED}|\([^()]*\)|[A-Za-z]+)"
    rf"(?:\s*\^\s*(?P<above>{_BRACED}|\([^()]*\)|\d+|\w))?"
)
_SUM = re.compile(rf"{_SIGMA}_([A-Za-z]+)(?:_but_([A-Za-z]+))?")
# Its subscripts stop at a capital, where LaTeX's S_iI_j goes on to another name.
_NAME = re.compile(r"([^\W\d_][^\W_]*)((?:_(?:[a-z0-9]+|[A-Z][A-Za-z0-9]*))+)")

Bound = Mapping[str, str]  # a value for each index


class _Name(NamedTuple):
    """Such as beta_m_i."""

    stem: str
    parts: tuple[str, ...]  # its subscripts
    indices: tuple[str, ...]  # those of them that are indices

    @property
    def family(self) -> str:
        """What a table of its values is called."""
        return spelt("_".join([self.stem, *(p for p in self.parts if p not in self.indices)]))

    def at(self, bound: Bound) -> str:
        return "_".join([self.stem, *(bound[p] if p in self.indices else p for p in self.parts)])


class _Sum(NamedTuple):
    over: str  # an index
    but: str  # an index whose own value is left out; or empty
    term: list["_Piece"]


_Piece = str | _Name | _Sum


def _read_values(name: str, given: Any) -> list[str]:
    field = f"indices.{name}"
    if isinstance(given, int):
        given = range(1, values.whole(given, field, low=1, high=MOST_COMPARTMENTS) + 1)
    form = 'a list such as ["high", "low"], a number of groups, or another index'
    labels = [spelt(str(label)) for label in values.listed(given, field, form)]
    if odd := [label for label in labels if not re.fullmatch(r"[A-Za-z0-9_]+", label)]:
        raise InputError(f"{field}: {odd[0]!r} goes into names, so use letters, digits and _.")
    if not 0 < len(labels) == len(set(labels)) <= MOST_COMPARTMENTS:
        raise InputError(f"{field} needs from 1 to {MOST_COMPARTMENTS} different values.")
    return labels


def _end_of_product(text: str, first: int) -> int:
    depth = 0
    for place in range(first, len(text)):
        character, before = text[place], text[first:place][-30:].rstrip()
        depth += (character in "([{") - (character in ")]}")
        is_a_sign = (
            re.search(r"^$|[*/^]$|(?<![\w.])[\d.]+[eE]$", before) if character in "+-" else 1
        )
        if depth < 0 or (not depth and (character in ",<>" or not is_a_sign)):
            return place
    return len(text)


class Indices:
    """`given` is the key `indices`, and `parameters` may hold tables."""

    def __init__(self, given: Any, parameters: Mapping[str, Any]) -> None:
        entries = table(given, "indices")
        if odd := [name for name in entries if not re.fullmatch("[a-z]+", name) or name == "t"]:
            raise InputError(f"{odd[0]!r} cannot be an index: use small letters, and not t.")
        self.values = {n: _read_values(n, v) for n, v in entries.items() if not isinstance(v, str)}
        for name, other in entries.items():
            if isinstance(other, str):
                self.values[name] = self.values[
                    pick(other, list(self.values), f"index for {name},")
                ]
        self._plain = {spelt(n) for n, value in parameters.items() if not _is_table(value)}
        self._used: dict[_Name, int] = {}  # with the first line that has each

    def marked(self, text: str) -> str:
        """With one way to write a sum and a list of subscripts, which is safe to cut into lines."""
        lines = []
        for number, line in enumerate(text.split("\n"), start=1):
            with at(f"line {number}"):
                lines.append(self._marked(line))
        return "\n".join(lines)

    def _marked(self, line: str) -> str:
        def subscripts(match: re.Match[str]) -> str:
            parts = re.findall(r"[^\s,]+", match[1])
            if self.values.keys().isdisjoint(re.findall("[a-z]+", match[1])):
                return match[0]
            if not all(part.isalnum() for part in parts):
                raise InputError(
                    f"`{match[0]}` has arithmetic in its subscript. Write that line out for each "
                    "group"
                )
            return "".join(f"_{part}" for part in parts) + " "

        # Unicode's own subscripts, as in a pasted sum.
        line = re.sub(rf"(?<=[\u03a3{_SIGMA}])[\u1d62-\u1d6a\u2090-\u209c\u2c7c]+", _lowered, line)
        line = _WRITTEN_SUM.sub(self._sum_sign, line)
        return re.sub(r"_\s*\{([^{}]*)\}", subscripts, line) if self.values else line

    def _sum_sign(self, match: re.Match[str]) -> str:
        below, above = ((part or "").strip("{}() ") for part in match.groups())
        below = re.sub(r"\\neq?(?![a-z])|!=", "\u2260", below).replace(" ", "")
        form = re.fullmatch(r"([a-z,]+?)(=1|(?:\\in|\u2208).+)?(?:,?\1?\u2260([a-z]+))?", below)
        names = self._as_indices(form[1].replace(",", "_").split("_")) if form else ()
        if not (form and names and set(names) <= self.values.keys()):
            if not (self.values or match[0][0] in ("\\", _SIGMA)) or match[0].startswith("\\Sigma"):
                return match[0]  # a name, such as Sigma_1
            raise InputError(
                f"`{match[0]}` must sum over all the values of an index in `indices`, as in "
                'indices = { i = ["high", "low"], j = "i" }'
            )
        count = len(self.values[names[0]])
        is_size = re.fullmatch(r"[A-Za-z]\w*(\{\w+\})?", above) and above not in self.values
        if above not in ("", str(count)) and not is_size:
            raise InputError(f"`{match[0]}` must go up to the last of the {count} groups")
        but = f"_but_{form[3]}" if form[3] else ""
        return "".join(f" {_SIGMA}_{name}{but} " for name in names)

    def _as_indices(self, parts: list[str]) -> tuple[str, ...]:
        """With ij as i and j, and 1i as 1 and i."""
        split: list[str] = []
        for part in parts:
            pieces = re.findall(r"\d+|.", part)
            is_run = all(piece.isdigit() or piece in self.values for piece in pieces)
            split += pieces if is_run and part not in self.values else [part]
        return tuple(split)

    def _name(self, match: re.Match[str]) -> _Name | str:
        parts = self._as_indices(match[2][1:].split("_"))
        indices = tuple(part for part in parts if part in self.values)
        is_plain = not indices or spelt(match[0]) in self._plain
        return match[0] if is_plain else _Name(match[1], parts, indices)

    def _pieces(self, text: str, depth: int = 0) -> list[_Piece]:
        if depth > MOST_NESTING:
            raise InputError(f"it is nested past the limit of {MOST_NESTING} levels")
        pieces: list[_Piece] = []
        place = 0
        while place < len(text):
            if match := _SUM.match(text, place):
                place = _end_of_product(text, match.end())
                if not text[match.end() : place].strip():
                    raise InputError(f"the sum over {match[1]} has nothing after it")
                before = text[: match.start()].rstrip()
                if re.search(r"[\w)\]}]$", before) and not before.endswith(FUNCTIONS):
                    pieces.append("* ")
                term = self._pieces(text[match.end() : place], depth + 1)
                pieces.append(_Sum(match[1], match[2] or "", term))
            elif match := _NAME.match(text, place):
                pieces.append(self._name(match))
                place = match.end()
            else:
                plain = re.compile(r"[^\W_]+|.", re.DOTALL).match(text, place)
                assert plain
                # A number may run into a name, as in 2S_i.
                piece = re.findall(r"^\d+|.+", plain[0], re.DOTALL)[0]
                pieces.append(piece)
                place += len(piece)
        return pieces

    def _length(self, pieces: list[_Piece]) -> int:
        """About the letters that they will take."""
        length = 0
        for piece in pieces:
            if isinstance(piece, _Sum):
                length += len(self.values[piece.over]) * (self._length(piece.term) + 3)
            elif isinstance(piece, _Name):
                length += len(piece.at({index: self.values[index][0] for index in piece.indices}))
            else:
                length += len(piece)
        return length

    def _written(self, pieces: list[_Piece], bound: Bound, line: int) -> Iterator[str]:
        for piece in pieces:
            if isinstance(piece, str):
                yield piece
                continue
            needed = piece.indices if isinstance(piece, _Name) else filter(None, [piece.but])
            if unbound := [index for index in needed if index not in bound]:
                raise InputError(
                    f"the index {unbound[0]} is not on the left of this line, and no sum is over "
                    "it. A sum covers the product after it, so use brackets for more"
                )
            if isinstance(piece, _Name):
                self._used.setdefault(piece, line)
                yield piece.at(bound) + " "
                continue
            kept = (v for v in self.values[piece.over] if v != bound.get(piece.but))
            terms = (self._written(piece.term, {**bound, piece.over: v}, line) for v in kept)
            total = " + ".join("".join(term).strip() for term in terms).replace("+ -", "- ")
            yield f"({total or 0}) "

    def _each(self, indices: tuple[str, ...]) -> Iterator[Bound]:
        names = tuple(dict.fromkeys(indices))
        for chosen in itertools.product(*(self.values[name] for name in names)):
            yield dict(zip(names, chosen, strict=True))

    def written_out(self, parsed: list[Statement], most: int, letters: int) -> list[Statement]:
        """They may come to the `most` statements, of so many `letters` in all."""
        if not self.values:
            return parsed
        sides, count, length = [], 0, 0
        for line, left, right in parsed:
            with at(f"line {line}"):
                before, after = self._pieces(left), self._pieces(right)
                indices = tuple(i for p in before if isinstance(p, _Name) for i in p.indices)
                copies = math.prod(len(self.values[index]) for index in set(indices))
                count, length = count + copies, length + copies * self._length(before + after)
                if count > most or length > letters:
                    raise InputError(
                        f"written out, the equations would pass the limit of {most:,} lines or "
                        f"{letters:,} characters. Use fewer groups, or define a sum once"
                    )
            sides.append((line, before, after, indices))
        lines = []
        for line, before, after, indices in sides:
            with at(f"line {line}"):
                for bound in self._each(indices):
                    left, right = ("".join(self._written(s, bound, line)) for s in (before, after))
                    lines.append(Statement(line, left, right))
        return lines

    def _use_of(self, key: str) -> _Name | None:
        """A name in the equations whose values go under this key, as `c` or `c_i`."""
        match = _NAME.fullmatch(with_plain_names(key).strip())
        keyed = match and self._name(match)
        family = keyed.family if isinstance(keyed, _Name) else spelt(key)
        # A stem may have other names run into it, as in dS_i or βc_i.
        for cut in (False, True):
            for name in self._used:
                for first in range(1, len(name.stem)) if cut else [0]:
                    if (shorter := name._replace(stem=name.stem[first:])).family == family:
                        self._used.setdefault(shorter, self._used[name])
                        return shorter
        return None

    def spread(self, given: Any, field: str) -> dict[str, Any]:
        """`parameters` or `initial`, with each entry of a table under its own name."""
        entries: dict[str, Any] = {}
        for key, value in table(given, field).items():
            if not _is_table(value):
                spread = {key: value}
            elif not self.values:
                raise InputError(f"{key} in {field} is a table of values, which needs `indices`.")
            elif (name := self._use_of(key)) is None:
                raise InputError(
                    f"{key} in {field} is a table of values, but has an index in no equation."
                )
            else:
                with at(f"line {self._used[name]}"):
                    spread = dict(self._entries(name, value, (), f"{key} in {field}"))
            if twice := entries.keys() & spread.keys():
                raise InputError(f"{field} gives {min(twice)} twice; keep one.")
            entries |= spread
        return entries

    def _entries(
        self, name: _Name, given: Any, chosen: tuple[str, ...], field: str
    ) -> Iterator[tuple[str, Any]]:
        """By position, since rho_ii and rho_ij are of one table."""
        if len(chosen) == len(name.indices):
            if _is_table(given):
                raise InputError(f"{field} has more levels than {name.family} has indices")
            labels = iter(chosen)
            parts = (next(labels) if part in name.indices else part for part in name.parts)
            yield "_".join([name.stem, *parts]), given
            return
        index = name.indices[len(chosen)]
        labels_of_index = self.values[index]
        given = given.T if hasattr(given, "columns") else given  # a DataFrame goes by its rows
        if hasattr(given, "items"):
            by_label = {spelt(str(label)): value for label, value in given.items()}
            is_whole = by_label.keys() == set(labels_of_index)
            given = [by_label[label] for label in labels_of_index] if is_whole else None
        if not _is_table(given) or len(given) != len(labels_of_index):
            raise InputError(
                f"{field} needs {len(labels_of_index)} values for {index}, one for each of "
                f"{listing(labels_of_index)}"
                + (f", and not {shown(given)}" if given is not None else "")
            )
        for label, value in zip(labels_of_index, given, strict=True):
            yield from self._entries(name, value, (*chosen, label), field)

    def names_in(self, given: Any) -> Any:
        """A key such as `infected` or `stages`, with I_i as each of those names."""
        if hasattr(given, "items"):
            return {label: self.names_in(item) for label, item in given.items()}
        if isinstance(given, str):
            names = self._spelt_out(given)
            return given if names == [given] else names
        if isinstance(given, list | tuple):
            return [
                name
                for item in given
                for name in (
                    self._spelt_out(item) if isinstance(item, str) else [self.names_in(item)]
                )
            ]
        return given

    def _spelt_out(self, text: str) -> list[str]:
        pieces = self._pieces(with_plain_names(text)) if self.values else []
        indices = tuple(i for piece in pieces if isinstance(piece, _Name) for i in piece.indices)
        if not indices:
            return [text]
        return [
            "".join(p.at(bound) if isinstance(p, _Name) else str(p) for p in pieces).strip()
            for bound in self._each(indices)
        ]

    def groups(self, states: list[str]) -> dict[str, list[str]]:
        """The states by the values of their indices; empty unless some have indices."""
        label_of = {}
        for name in self._used:
            # Without the d of a derivative too.
            for stem in (name.stem, name.stem.removeprefix("d")):
                for bound in self._each(name.indices):
                    label_of[spelt(name._replace(stem=stem).at(bound))] = "_".join(bound.values())
        groups: dict[str, list[str]] = {}
        for state in states:
            if state in label_of:
                groups.setdefault(label_of[state], []).append(state)
        return groups


def _lowered(match: re.Match[str]) -> str:
    return with_plain_names(match[0])


def _is_table(value: Any) -> bool:
    return (
        not isinstance(value, str) and hasattr(value, "__len__") and getattr(value, "ndim", 1) > 0
    )
