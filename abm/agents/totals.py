"""Generate the function that adds up every rate, since it runs before every event."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

from abm.agents.partnerships import NetworkLayer
from abm.shared.rates import indent, rate_code
from odes.declaration import codegen
from odes.declaration.equations import Equations


@functools.cache
def _maker(equations: Equations, layers: tuple[tuple[str, bool], ...]) -> Callable[..., Any]:
    """`layers` has each name, and whether its casual contact goes by activity."""
    code, flows = rate_code(equations), list(enumerate(equations.flows))
    setup, body, turnover = [], [f"[{', '.join(x.name for x in equations.state)}] = counts"], []
    for i, (name, weighted) in enumerate(layers):
        setup.append(f"layer{i} = layers[{i}]")
        rates = f"casual{i}, partnered{i}, forming{i}, ending{i}"
        body.append(f"{rates} = layer{i}.rates or layer{i}.work_out_rates()")
        turnover += [f"(total := total + {rate}{i})" for rate in ("forming", "ending")]
        for k, flow in flows:
            if flow.layer == name:
                setup.append(f"exposed{k} = layer{i}.exposed[{flow.source}, {flow.infector}].items")
                sizes = [
                    f"layer{i}.casual[{c}].total" if weighted else f"x{c}" for c in flow.actors
                ]
                casual = " * ".join([f"casual{i}", *sizes])
                body.append(f"pairs{k} = {casual} + partnered{i} * len(exposed{k})")
    on_network = [k for k, flow in flows if flow.layer in dict(layers)]
    totals = code.running_totals(on_network)
    body += ["total = 0.0", f"return [{', '.join(totals + turnover) or '0.0'}]"]
    constants = ", ".join([*(f"c{k}" for k, _ in flows), *code.extra_names])
    source = (
        f"def make(constants, layers):\n{indent([f'[{constants}] = constants', *setup])}"
        f"    def totals(counts):\n{indent(body, 2)}    return totals\n"
    )
    return codegen.define(source, "make")


def running_totals(
    equations: Equations, constants: list[float], layers: Mapping[str, NetworkLayer]
) -> Callable[[list[float]], list[float]]:
    """From the counts, to running totals of the flows' rates, then of forming and ending."""
    kinds = tuple((name, layer.uneven) for name, layer in layers.items())
    return _maker(equations, kinds)(constants, list(layers.values()))
