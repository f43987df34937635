"""A large model's rates, read from tables: code for each flow would take too long to compile.

Flows that act on one compartment with one varying term share a channel. An event changes two
counts, so only the channels that read those, or that have a varying term, are worked out again,
and then their blocks. Nothing is updated by differences, so rounding never builds up.
"""

import re
from collections.abc import Collection
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from abm.compiling.compiler import inline
from abm.shared.rates import indent, rate_code
from odes.declaration.equations import Equations
from odes.declaration.parts import NOBODY
from odes.values import Array

MOST_UNROLLED = 120  # flows; a larger model uses these tables
_BLOCK = 16  # channels


class Channels(NamedTuple):
    """Where things are in one array of numbers, which starts with the counts."""

    flows: Array  # in order of channel
    constant_at: Array  # by place in `flows`
    partner_at: Array  # likewise: its infector's count, its exposure on a network, or a 1
    firsts: Array  # by channel: its first place in `flows`
    source_at: Array
    term_at: Array
    readers: Array  # channels, in order of the compartment that they read
    first_reader: Array  # by compartment
    restless: int  # the first channels, which any event may change
    exposed: int  # the first of those, which are on a network
    weights_at: int
    rates_at: int
    blocks_at: int


@inline
def _weigh(t: Channels, s: Array, channel: int) -> None:
    weight = 0.0
    for place in range(t.firsts[channel], t.firsts[channel + 1]):
        weight += s[t.constant_at[place]] * s[t.partner_at[place]]
    s[t.weights_at + channel] = weight


@inline
def _rate(t: Channels, s: Array, channel: int) -> None:
    each = max(s[t.term_at[channel]] * s[t.weights_at + channel], 0.0)
    s[t.rates_at + channel] = each * s[t.source_at[channel]]


@inline
def _add_block(t: Channels, s: Array, block: int) -> None:
    at, even, odd = t.rates_at + block * _BLOCK, 0.0, 0.0
    for i in range(0, _BLOCK, 2):
        even, odd = even + s[at + i], odd + s[at + i + 1]
    s[t.blocks_at + block] = even + odd


@inline
def touch(t: Channels, s: Array, compartment: int) -> None:
    """After its count has changed."""
    if compartment != NOBODY:
        for place in range(t.first_reader[compartment], t.first_reader[compartment + 1]):
            channel = t.readers[place]
            _weigh(t, s, channel)
            if channel >= t.restless:
                _rate(t, s, channel)
                _add_block(t, s, channel // _BLOCK)


@inline
def total(t: Channels, s: Array, afresh: bool) -> float:
    """Of all the rates, once the varying terms are up to date."""
    count = len(t.source_at)
    for channel in range(count if afresh else t.exposed):
        _weigh(t, s, channel)
    changed = count if afresh else t.restless
    for channel in range(changed):
        _rate(t, s, channel)
    for block in range(-(-changed // _BLOCK)):
        _add_block(t, s, block)
    result = 0.0
    for block in range(-(-count // _BLOCK)):
        result += s[t.blocks_at + block]
    return result


@inline
def _scan(s: Array, at: int, count: int, draw: float) -> tuple[int, float]:
    """The entry in which `draw` falls, and how far into it. Rounding never picks an empty one."""
    last = 0
    for i in range(count):
        if draw < s[at + i]:
            return i, draw
        draw -= s[at + i]
        last = i if s[at + i] > 0.0 else last
    return last, 0.0


@inline
def choose(t: Channels, s: Array, draw: float) -> int:
    """The flow at which the running total passes `draw`."""
    block, in_block = _scan(s, t.blocks_at, -(-len(t.source_at) // _BLOCK), draw)
    within, in_channel = _scan(s, t.rates_at + block * _BLOCK, _BLOCK, in_block)
    channel = block * _BLOCK + within
    left = in_channel * abs(s[t.weights_at + channel]) / s[t.rates_at + channel]
    chosen = t.firsts[channel]
    for place in range(t.firsts[channel], t.firsts[channel + 1]):
        weight = abs(s[t.constant_at[place]] * s[t.partner_at[place]])
        if weight > 0.0:
            chosen, left = place, left - weight
            if left < 0.0:
                break
    return t.flows[chosen]


class Tables:
    """For numbers laid out as counts, constants, extras and exposures, and from `free` as ours."""

    def __init__(self, equations: Equations, on_network: Collection[int], free: int) -> None:
        self._equations, self._code = equations, rate_code(equations)
        self._on_network, self._one = set(on_network), free
        self._members: dict[tuple[int, int | None, bool], list[int]] = {}
        for k, flow in enumerate(equations.flows):
            networked = k in self._on_network
            key = NOBODY if networked else flow.source, self._code.varying[k], networked
            self._members.setdefault(key, []).append(k)
        self.channels = self._channels()
        self.size = self.channels.blocks_at + len(self._members) // _BLOCK + 1

    def _channels(self) -> Channels:
        equations, one, size = self._equations, self._one, len(self._equations.names)
        keys = sorted(self._members, key=lambda key: (not key[2], key[1] is None))
        flows = np.array([k for key in keys for k in self._members[key]])
        exposures = size + len(flows) + len(self._code.extra_names) + flows
        partners = np.where(equations.infectors[flows] == NOBODY, one, equations.infectors[flows])
        readers: list[list[int]] = [[] for _ in equations.names]
        for channel, key in enumerate(keys):
            actors = {actor for k in self._members[key] for actor in equations.flows[k].actors}
            for actor in () if key[2] else sorted(actors):
                readers[actor].append(channel)
        weights_at, padded = one + 1 + self._code.term_count, len(keys) + _BLOCK
        return Channels(
            flows=flows,
            constant_at=size + flows,
            partner_at=np.where(np.isin(flows, list(self._on_network)), exposures, partners),
            firsts=np.array([0, *accumulate(len(self._members[key]) for key in keys)]),
            source_at=np.array([one if source == NOBODY else source for source, *_ in keys]),
            term_at=np.array([one if j is None else one + 1 + j for _, j, _ in keys]),
            readers=np.array([channel for reading in readers for channel in reading] + [0]),
            first_reader=np.array([0, *accumulate(map(len, readers))]),
            restless=sum(j is not None or networked for _, j, networked in keys),
            exposed=sum(networked for *_, networked in keys),
            weights_at=weights_at,
            rates_at=weights_at + padded,
            blocks_at=weights_at + 2 * padded,
        )

    def source(self) -> str:
        """Defines TABLES, each flow's SOURCES and TARGETS, and `terms(s)` for the varying terms."""
        equations, code = self._equations, self._code
        names = {x.name: i for i, x in enumerate(equations.state)}
        extras_at = len(names) + len(equations.flows)
        names |= {name: extras_at + i for i, name in enumerate(code.extra_names)}
        lines = [
            re.sub(r"\w+", lambda m: f"s[{names[m[0]]}]" if m[0] in names else m[0], line)
            for line in code.prelude
        ]
        lines += [f"s[{self._one + 1 + j}] = v{j}" for j in range(code.term_count)]
        return (
            "from abm.compiling.channels import Channels, choose, total, touch\n\n"
            f"TABLES = Channels({', '.join(map(literal, self.channels))})\n"
            f"SOURCES = {literal(equations.sources)}\nTARGETS = {literal(equations.targets)}\n\n"
            f"@inline\ndef terms(s):\n{indent([f's[{self._one}] = 1.0', *lines])}\n"
        )


def literal(value: Any) -> str:
    if not isinstance(value, np.ndarray):
        return str(value)
    # Numba checks a signed index for being negative.
    return f"array({value.tolist()}, '{'i4' if value.min(initial=0) < 0 else 'u4'}')"
