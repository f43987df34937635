"""Generate the function that adds up every rate, since it runs before every event."""

import functools
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

from abm.agents.partnerships import NetworkLayer
from abm.shared.rates import indent, rate_code
from odes.declaration import codegen
from odes.declaration.equations import Equations


class _Kind(NamedTuple):
    """What the generated code needs to know of a layer."""

    name: str
    uneven: bool  # its casual contact goes by activity
    is_split: bool


def flow_order(equations: Equations, layers: Collection[str]) -> list[int]:
    """The flows in the order of their sums: those on a network come last."""
    return sorted(range(len(equations.flows)), key=lambda k: equations.flows[k].layer in layers)


@functools.cache
def _maker(equations: Equations, layers: tuple[_Kind, ...]) -> Callable[..., Any]:
    code, flows, names = rate_code(equations), equations.flows, [layer.name for layer in layers]
    plain = [k for k, flow in enumerate(flows) if flow.layer not in names]
    unpack = [f"[{', '.join(x.name for x in equations.state)}] = counts", *code.prelude]
    constants = ", ".join([*(f"c{k}" for k in range(len(flows))), *code.extra_names])
    setup = [f"[{constants}] = constants"]
    well_mixed = _added_up([code.rate(k) for k in plain])
    if not layers:
        return _defined(setup, [*unpack, "total = 0.0", f"return {well_mixed}"])

    # A partnership forming or ending changes no count, so what depends on counts alone is kept.
    kept = ["seen", "mixed"]
    by_counts = ["seen = counts[:]", *unpack, "total = 0.0", f"mixed = {well_mixed}"]
    body, rates, turnover = [], [], []
    for i in range(len(layers)):
        setup.append(f"layer{i} = layers[{i}]")
        layer_rates = f"casual{i}, partnered{i}, forming{i}, ending{i}"
        body.append(f"{layer_rates} = layer{i}.rates or layer{i}.work_out_rates()")
        turnover += [f"forming{i}", f"ending{i}"]
    for k in flow_order(equations, names)[len(plain) :]:
        flow, i = flows[k], names.index(flows[k].layer)
        setup.append(f"exposed{k} = layer{i}.exposed[{flow.source}][{flow.infector}]")
        kept.append(f"hazard{k}")
        by_counts.append(f"hazard{k} = {code.rate(k, '1.0')}")
        sizes = [
            f"layer{i}.casual[{c}].total" if layers[i].uneven else f"counts[{c}]"
            for c in flow.actors
        ]
        casual = " * ".join([f"casual{i}", *sizes])
        along = f"layer{i}.along{flow.actors}" if layers[i].is_split else f"partnered{i}"
        rates.append(f"hazard{k} * ({casual} + {along} * exposed{k}.total)")
    refresh = ["if counts != seen:", *(f"    {line}" for line in by_counts)]
    return _defined(
        [*setup, " = ".join([*kept, "None"])],
        [
            f"nonlocal {', '.join(kept)}",
            *refresh,
            *body,
            "total = mixed[-1]",
            f"return {'mixed + ' if plain else ''}{_added_up(rates + turnover)}",
        ],
    )


def _added_up(rates: list[str]) -> str:
    return f"[{', '.join(f'(total := total + {rate})' for rate in rates) or '0.0'}]"


def _defined(setup: list[str], body: list[str]) -> Callable[..., Any]:
    source = (
        f"def make(constants, layers):\n{indent(setup)}"
        f"    def sums(counts):\n{indent(body, 2)}    return sums\n"
    )
    return codegen.define(source, "make")


def cumulative_rates(
    equations: Equations, constants: list[float], layers: Mapping[str, NetworkLayer]
) -> Callable[[list[float]], list[float]]:
    """From the counts, to running sums in `flow_order`, then of forming and ending."""
    kinds = tuple(
        _Kind(name, layer.uneven, layer.mixing.is_split) for name, layer in layers.items()
    )
    return _maker(equations, kinds)(constants, list(layers.values()))
